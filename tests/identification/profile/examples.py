"""The four examples of Banks and Rosen, with data from another method: Legendre terms and matrix exponentials."""

from dataclasses import dataclass, field, replace
from functools import cache

import numpy as np
from numpy.polynomial import Legendre
from numpy.polynomial.legendre import leggauss
from scipy.linalg import expm

from identification.profile import Cantilever, Gauge, Loads, Sought, fit_transient

TIP = {"tip_mass": 1.5, "tip_inertia": 0.52, "tip_offset": 0.1}
LOADS = Loads(
    distributed=lambda t, x: np.exp(x) * np.sin(2 * np.pi * t),
    tip_force=lambda t: 2 * np.exp(-t),
    tip_moment=lambda t: np.exp(-2 * t),
    base_acceleration=lambda t: 1.0 * (t <= 1.5),
    breaks=(1.5,),
)


def falling(size, steepness=3):
    return lambda x: size * (1.5 - np.tanh(steepness * (x - 0.5)))


@dataclass(frozen=True, eq=False)
class Example:
    stiffness: object
    damping: object
    start: tuple
    cells: tuple
    positions: tuple = (0.5, 0.75, 1.0)
    times: np.ndarray = field(default_factory=lambda: 0.2 * np.arange(1, 6))

    @property
    def beam(self):
        return Cantilever(
            length=1, mass_per_length=lambda x: 3 - x, stiffness=self.stiffness, damping=self.damping, **TIP
        )

    @property
    def gauges(self):
        return [Gauge("displacement", x) for x in self.positions]

    def fit(self, cells=None, degree=1, observations=None, **options):
        """The estimate, with None among `cells` for a function that is held at the truth."""
        sought = {n: Sought(m, degree) for n, m in zip(("stiffness", "damping"), cells or self.cells, strict=True) if m}
        start = replace(
            self.beam, **{n: s for n, s in zip(("stiffness", "damping"), self.start, strict=True) if n in sought}
        )
        data = observe(self) if observations is None else observations
        return fit_transient(start, LOADS, options.pop("gauges", self.gauges), self.times, data, **sought, **options)

    def errors(self, estimate):
        """The relative L2 error of each curve."""
        truths = {"flexural_stiffness": self.stiffness, "flexural_damping": self.damping}
        pairs = [(curve.value, truths[name](curve.x)) for name, curve in estimate.curves.items()]
        return np.array([np.linalg.norm(value - truth) / np.linalg.norm(truth) for value, truth in pairs])


EXAMPLES = {
    "5.1": Example(lambda x: 0.15 + 0 * x, falling(0.01), (0.1, 0.015), (1, 3)),
    "5.2": Example(lambda x: 0.15 + 0 * x, falling(0.01, 20), (0.1, 0.015), (1, 3)),
    "5.3": Example(falling(1), lambda x: 0 * x, (1.0, 0.0), (4, None), (0.75, 1.0), 0.5 * np.arange(1, 11)),
    "5.4": Example(lambda x: 0.5 + 4 * x * (1 - x), falling(0.1), (1.0, 0.15), (3, 3)),
}


@cache
def observe(example, order=0, rate=0):
    """(position, time) of the deflection, differentiated `order` times along the beam and `rate` times in time."""
    shapes = [Legendre.basis(k, domain=[0, 1]).integ(2, lbnd=0) for k in range(22)]
    nodes, weights = leggauss(120)
    x, weights, size = (nodes + 1) / 2, weights / 2, len(shapes)

    def rows(at, derivative):
        return np.array([shape.deriv(derivative)(np.array(at)) for shape in shapes])

    def integral(function, derivative):
        return (rows(x, derivative) * weights * function) @ rows(x, derivative).T

    tip, turn = rows(1.0, 0), rows(1.0, 1)
    mass = integral(3 - x, 0) + 1.5 * np.outer(tip + 0.1 * turn, tip + 0.1 * turn) + 0.52 * np.outer(turn, turn)
    axial = integral(4 - 3 * x + x**2 / 2, 1) + 0.1 * 1.5 * np.outer(turn, turn)
    forces = np.column_stack([rows(x, 0) @ (weights * np.exp(x)), 0 * tip, 2 * tip, turn])

    def system(base):
        """The state is deflection, velocity, and the loads' own sin, cos, exp(-t) and exp(-2t)."""
        matrix = np.zeros((2 * size + 4, 2 * size + 4))
        matrix[:size, size:-4] = np.eye(size)
        right = [base * axial - integral(example.stiffness(x), 2), -integral(example.damping(x), 2), forces]
        matrix[size:-4] = np.linalg.solve(mass, np.hstack(right))
        matrix[-4:, -4:] = [[0, 2 * np.pi, 0, 0], [-2 * np.pi, 0, 0, 0], [0, 0, -1, 0], [0, 0, 0, -2]]
        return matrix

    pressed, released, start = system(1), system(0), np.append(np.zeros(2 * size), [0, 1, 1, 1])
    states = []
    for t in example.times:
        state = expm(released * max(t - 1.5, 0)) @ expm(pressed * min(t, 1.5)) @ start
        states.append((pressed if t <= 1.5 else released) @ state if rate == 2 else state)
    return rows(example.positions, order).T @ np.array(states).T[size * (rate > 0) :][:size]
