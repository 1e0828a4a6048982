"""Beams solved by transfer matrices: no mesh, no modes and no time steps."""

import numpy as np
from scipy.linalg import expm


def receptance(frequency, pieces, drive, places, *, tension=0.0, left=(0, 0), right=(0, 0), masses=(), tip=(0, 0, 0)):
    """Deflection at `places` for a unit force at `drive`.

    `pieces` are uniform stretches (end, EI, mass per length, shear stiffness, rotary inertia), and the supports are
    (translational, rotational) dynamic stiffnesses. The state is deflection, rotation, moment and transverse force.
    """
    square = (2 * np.pi * frequency) ** 2
    marks = [0.0, drive, *places, *(piece[0] for piece in pieces), *(x for x, _ in masses)]
    nodes = np.unique(np.round(np.r_[marks, np.linspace(0, pieces[-1][0], 9)], 12))
    index = {x: 2 * int(np.abs(nodes - x).argmin()) for x in marks}
    dynamic = np.zeros((2 * len(nodes),) * 2, dtype=complex)
    for i, length in enumerate(np.diff(nodes)):
        _, bending, mass, shear, rotary = next(piece for piece in pieces if piece[0] > nodes[i] + length / 2)
        share = 1 / (1 + tension / shear)
        system = [
            [0, share, 0, share / shear],
            [0, 0, 1 / bending, 0],
            [0, tension * share - rotary * square, 0, -share],
            [-mass * square, 0, 0, 0],
        ]
        transfer = expm(np.array(system, dtype=complex) * length)
        near = np.linalg.solve(transfer[:2, 2:], np.hstack([-transfer[:2, :2], np.eye(2)]))
        far = transfer[2:, 2:] @ near + np.hstack([transfer[2:, :2], np.zeros((2, 2))])
        dynamic[2 * i : 2 * i + 4, 2 * i : 2 * i + 4] += np.vstack([-near[::-1], far[::-1]])
    dynamic[:2, :2] += np.diag(left)
    mass, inertia, offset = tip
    dynamic[-2:, -2:] += np.diag(right) - square * (mass * np.outer([1, offset], [1, offset]) + np.diag([0, inertia]))
    for x, mass in masses:
        dynamic[index[x], index[x]] -= square * mass
    return np.linalg.solve(dynamic, np.eye(len(dynamic))[index[drive]])[[index[x] for x in places]]
