"""The global search on FRFs: a few lines, and the logarithm of the response, which a misplaced peak cannot swamp."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache, partial

import numpy as np

from identification.beam import FrfData
from identification.fitting import Unknown, fit_nonlinear
from identification.fractional.model import Expansion
from identification.fractional.settings import BEAM_UNITS
from identification.fractional.start import candidates, modulus_steps, restarted
from identification.fractional.structure import Structure
from vibid.arrays import Array, Complexes, Floats

_LINES = 60
_TRUSTED = 20.0
"""The signal-to-noise ratio above which all values count alike."""


@dataclass(frozen=True)
class Sample:
    """Some lines of the data, and the weight of each value."""

    structure: Structure
    laplace: Complexes
    values: Complexes
    weights: Floats

    @classmethod
    def of(cls, structure: Structure, data: FrfData) -> "Sample":
        lines = np.unique(np.linspace(0, len(data.laplace) - 1, _LINES).round().astype(int))
        weights = np.minimum(np.abs(data.values) / data.noise, _TRUSTED)[..., lines]
        return cls(structure, data.laplace[lines], np.where(weights > 0, data.values[..., lines], 1), weights)

    def misfit(self, values: Floats, derivatives: int = 1, signs: Array | int = 1) -> Expansion:
        """The weighted log of model over data, flat, with the responses multiplied by `signs`."""
        value, first, none = self.structure.frf(values, self.laplace, derivatives)
        value = np.where(value == 0, self.values, value)  # where the model has no path from the force
        logs = self.weights * np.log(value / self.values * np.reshape(signs, (-1, 1, 1)))
        return Expansion(
            logs.ravel(), (self.weights * first / value).reshape(len(first), -1) if derivatives else none, none
        )

    def signs(self, values: Floats) -> Floats:
        """-1 for each response that mostly opposes the model, else 1."""
        agreement = np.cos(np.angle(self.structure.frf(values, self.laplace).value / self.values))
        return np.where((agreement * self.weights).sum(axis=(1, 2)) < 0, -1.0, 1.0)

    def cost(self, values: Floats, signs: Floats) -> float:
        """Turning a sensor over must make the fit several times better."""
        return float(np.sum(np.abs(self.misfit(values, 0, signs).value) ** 2) * (1 + 3 * (signs < 0).any()))


def search(
    structure: Structure, data: FrfData, unknowns: Sequence[Unknown], centre: float
) -> tuple[list[Floats], Floats]:
    """Values from which to fit, the best first, and the sign with which each response fits the best."""
    sample, trials = Sample.of(structure, data), candidates(structure.model, unknowns)
    trials = trials[np.argsort([np.sum(sample.misfit(trial, 0).value.real ** 2) for trial in trials])]
    material = structure.model.names == tuple(BEAM_UNITS)
    ends = []
    for trial in trials[: 3 if material else 10]:
        start = trial if material else _by_magnitude(sample, unknowns, trial)
        for signs in sorted({tuple(sample.signs(start)), (1.0,) * len(data.responses)}):
            misfit = partial(sample.misfit, signs=np.array(signs))
            end = modulus_steps(misfit, start, centre).values if material else start
            ends.append((sample.cost(end, np.array(signs)), signs, end))
    ends.sort(key=lambda found: found[0])
    best, best_signs, _ = ends[0]
    starts: list[Floats] = []
    for cost, signs, end in ends:
        if signs == best_signs and cost <= 3 * best and not any(np.allclose(end, other, 0.02, 0) for other in starts):
            starts.append(end)
    return starts[:4], np.array(best_signs)


def _by_magnitude(sample: Sample, unknowns: Sequence[Unknown], start: Floats) -> Floats:
    """Magnitudes have no phase to wrap, and do not mind a sensor that is upside down."""
    misfit = lru_cache(1)(lambda *values: sample.misfit(np.array(values)))
    return fit_nonlinear(
        lambda values: misfit(*values).value.real,
        restarted(unknowns, sample.structure.model, start),
        jacobian=lambda values: misfit(*values).first.real.T,
        tolerance=1e-2,
        iterations=40,
    ).values
