"""The modal model: poles with rank-one residues, and smooth terms for the modes outside the band.

A pole p with shape u and participation v adds s^2 (u v / (s - p) + conj(u v) / (s - conj(p))) to the accelerance.
"""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from processing.modes.leakage import fractions
from processing.modes.lines import Lines
from vibid.arrays import Array, Complexes, Floats


@dataclass(frozen=True, eq=False)
class Model:
    """What the FRFs depend on in a nonlinear way. Shapes and outer terms follow from it by linear least squares."""

    poles: Complexes
    participation: Complexes
    """As (column, pole)."""
    pins: Floats
    """The frequency that each pole is pinned near, or NaN."""
    below: int = 0
    """Terms for modes below the band, beyond the mass line."""
    above: int = 0
    """Terms for modes above the band, beyond the stiffness line."""

    def keeping(self, kept: Array) -> Self:
        return replace(self, poles=self.poles[kept], participation=self.participation[:, kept], pins=self.pins[kept])

    def adding(self, poles: Complexes, participation: Complexes) -> Self:
        return replace(
            self,
            poles=np.concatenate([self.poles, poles]),
            participation=np.concatenate([self.participation, participation], axis=1),
            pins=np.concatenate([self.pins, np.full(poles.size, np.nan)]),
        )

    @property
    def terms(self) -> int:
        """The complex unknowns of one FRF."""
        return self.poles.size + 3 + self.below + self.above


def resonances(lines: Lines, poles: Complexes) -> Complexes:
    """The response to a unit residue at each pole, without its mirror image, as (pole, line)."""
    return lines.laplace**2 * fractions(lines, poles)[0]


def pole_terms(lines: Lines, poles: Complexes, spare: int = 0) -> Complexes:
    """As (term, line): the responses to the real and imaginary part of each residue, then their slopes with the pole.

    `spare` rows at the end are left for the caller to fill, which saves copying the largest array of the fit.
    """
    s, square = lines.laplace, lines.laplace**2
    terms = np.empty((4 * poles.size + spare, s.size), complex)
    paired = terms[: 4 * poles.size].reshape(2, poles.size, 2, s.size)
    batch = max(8192 // s.size, 1)
    for start in range(0, poles.size, batch):
        some = slice(start, start + batch)
        mirror = np.reciprocal(s - poles[some, None].conj())
        for order, direct in enumerate(fractions(lines, poles[some])):
            image = mirror if order == 0 else mirror * mirror
            np.multiply(direct + image, square, out=paired[order, some, 0])
            np.multiply(direct - image, 1j * square, out=paired[order, some, 1])
    return terms


def outer_terms(lines: Lines, model: Model, weights: Floats) -> Complexes:
    """Smooth (term, line) functions for all that lies outside the band, orthonormal under the typical weight.

    Beyond the mass and stiffness lines they are series about a pole at zero and a pole above the band, which
    converge far faster on the skirts of real modes than a polynomial does.
    """
    from numpy.polynomial.chebyshev import chebvander

    def series(variable: Floats, count: int) -> Floats:
        return chebvander(2 * (variable - variable.min()) / np.ptp(variable) - 1, count)[:, 1:]

    x, span = lines.x, lines.x[-1] - lines.x[0]
    above = x[:, None] ** 2 * series(1 / (x[-1] + 0.6 * span - x), model.above)
    below = series(1 / (x - max(x[0] - 0.6 * span, 0)), model.below)
    typical = np.sum(weights / (np.median(weights, axis=-1, keepdims=True) + weights.mean() * 1e-12), axis=(0, 1))
    root = np.sqrt(typical + 1e-9 * np.median(typical) + 1e-300)[:, None]
    terms = (np.linalg.qr(np.column_stack([np.vander(x, 3, increasing=True), above, below]) * root)[0] / root).T
    return np.concatenate([terms, 1j * terms])


def multiplier(factors: Complexes) -> Floats:
    """For (..., pole) factors, the real matrices that multiply (real, imaginary) pairs by them."""
    count = factors.shape[-1]
    matrix = np.zeros((*factors.shape[:-1], 2 * count, 2 * count))
    real, imaginary = np.arange(0, 2 * count, 2), np.arange(1, 2 * count, 2)
    matrix[..., real, real] = matrix[..., imaginary, imaginary] = factors.real
    matrix[..., imaginary, real], matrix[..., real, imaginary] = factors.imag, -factors.imag
    return matrix
