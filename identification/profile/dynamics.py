"""The beam's response on many frequency lines at once, through a small basis and its complex modes."""

from dataclasses import dataclass

import numpy as np

from identification.beam.model import normal_modes
from vibid.arrays import Complexes, Floats

_STIFFEST = 300.0
"""A static shape is given mass enough to bring its frequency down to this many times the highest line."""


@dataclass(frozen=True, eq=False)
class Basis:
    """The lowest modes, and the static shapes that the other modes add at the sensors. All have unit modal mass."""

    shapes: Floats
    omega: Floats

    @classmethod
    def of(cls, stiffness: Floats, mass: Floats, rows: Floats, modes: int, laplace: Complexes) -> "Basis":
        squares, shapes = normal_modes(stiffness, mass)
        rest = shapes[:, modes:] / np.sqrt(squares[modes:])  # of unit stiffness
        reach = rows @ rest
        left, sizes, _ = np.linalg.svd(reach.T / (np.linalg.norm(reach, axis=1) + 1e-300), full_matrices=False)
        left = left[:, sizes > 1e-6]
        masses, mixes = np.linalg.eigh((left.T / squares[modes:]) @ left)
        masses = np.maximum(masses, (_STIFFEST * np.abs(laplace).max()) ** -2)
        omega = np.sqrt(np.concatenate([squares[:modes], 1 / masses]))
        shapes = np.hstack([shapes[:, :modes], rest @ left @ mixes / np.sqrt(masses)])
        return cls(shapes, np.maximum(omega, 1e-4 * np.abs(laplace).min()))

    def reduce(self, matrix: Floats) -> Floats:
        return self.shapes.T @ matrix @ self.shapes


class Resolvent:
    """Solves (s^2 + s C + (1 + i loss_factor) omega^2) y = load for every line s."""

    def __init__(self, omega: Floats, damping: Floats, loss_factor: float, laplace: Complexes) -> None:
        size, spring = len(omega), np.diag(omega)
        state = np.block([[0 * spring, spring], [-(1 + 1j * loss_factor) * spring, -damping]])
        poles, vectors = np.linalg.eig(state)
        self._out, self._into = vectors[size:], np.linalg.inv(vectors)[:, size:]
        self._gains = 1 / (laplace[:, None] * (laplace[:, None] - poles))

    def __call__(self, loads: np.ndarray) -> Complexes:
        """From loads as (line or 1, case, coordinate) to motions as (line, case, coordinate)."""
        modal = (loads @ self._into.T) * self._gains[:, None]
        return (modal.reshape(-1, modal.shape[2]) @ self._out.T).reshape(*modal.shape[:2], -1)
