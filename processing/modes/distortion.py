"""Peaks that one pole cannot fit. Leakage, nonlinearity and drift each surround a mode with poles of its own shape."""

from dataclasses import dataclass, replace

import numpy as np

from processing.modes.model import pole_terms
from processing.modes.refine import Fit, solve
from vibid.arrays import Array, Complexes, Floats
from vibid.records.modes import mac

Dropped = list[tuple[complex, str]]


@dataclass(frozen=True, eq=False)
class Merged:
    """A fit with one pole for each peak."""

    fit: Fit
    departure: Floats
    """The part of each peak that its one pole misses."""
    absorbed: Dropped


def merge_peaks(fit: Fit) -> Merged:
    """Replace each mode and the poles that only reshape its peak by the one pole that best matches their sum."""
    lines, poles = fit.lines, fit.model.poles.copy()
    parents = _parents(fit)
    kept = parents == np.arange(poles.size)
    departure, residues, absorbed = np.zeros(poles.size), fit.residues * kept, []
    if kept.all():
        return Merged(fit, departure, [])
    for parent in np.unique(parents[~kept]):
        family = np.flatnonzero(parents == parent)
        alike = _as_seen(fit, parent)
        amounts = alike[:, parent].conj() @ alike[:, family] / np.sum(np.abs(alike[:, parent]) ** 2)
        poles[parent], amount, departure[parent] = _one_pole(fit, parent, family, amounts)
        residues[..., parent] *= amount
        reason = (
            f"a distortion of the peak at {abs(poles[parent]) * lines.hertz:.5g} Hz, whose shape it has: "
            "leakage, nonlinearity or drift"
        )
        absorbed += [(complex(poles[pole]), reason) for pole in family if pole != parent]
    values = lines.values + _response(fit, poles, residues) - _response(fit, fit.model.poles, fit.residues)
    model = replace(fit.model, poles=poles).keeping(kept)
    return Merged(solve(replace(lines, values=values), fit.weights, model), departure[kept], absorbed)


def _response(fit: Fit, poles: Complexes, residues: Complexes) -> Complexes:
    return np.ascontiguousarray(residues).view(float) @ pole_terms(fit.lines, poles)[: 2 * poles.size]


def _as_seen(fit: Fit, pole: int) -> Complexes:
    """All (FRF, pole) residues, in units of the noise at one pole."""
    precision = np.sqrt(fit.weights @ np.abs(fit.resonances[pole]) ** 2)
    return (fit.residues * precision[..., None]).reshape(-1, fit.model.poles.size)


def _parents(fit: Fit) -> Array:
    """For each pole, the taller one whose peak it only reshapes, or itself."""
    poles, widths = fit.model.poles, fit.widths
    spacing = fit.lines.spacing(poles.imag)
    parents = np.arange(poles.size)
    balanced = (fit.residues * fit.lines.balance[..., None])[fit.lines.valid.any(axis=-1)]
    for pole in np.flatnonzero(np.isnan(fit.model.pins)):
        residues = _as_seen(fit, pole)
        sizes = np.linalg.norm(residues, axis=0) + 1e-150
        alike = np.abs(residues[:, pole].conj() @ residues) > 0.97 * sizes * sizes[pole]
        alike &= mac(balanced[:, [pole]], balanced)[0] > 0.85
        distance = np.abs(poles.imag - poles[pole].imag)
        here = sizes / np.hypot(widths + 0.3 * spacing, np.maximum(distance, widths[pole] - widths))
        leakage = (widths < 2 * spacing) & (distance + widths[pole] < 5 * spacing) & (here[pole] < 2 * here)
        dwarfed = (here[pole] < 0.25 * here) & (distance < 5 * (widths + spacing) + widths[pole])
        inseparable = np.abs(poles - poles[pole]) < 0.5 * np.minimum(widths, widths[pole])
        rivals = alike & (fit.heights > fit.heights[pole]) & (leakage | dwarfed | inseparable)
        if rivals.any():
            parents[pole] = np.where(rivals, here, 0).argmax()
    while np.any(parents[parents] != parents):
        parents = parents[parents]
    return parents


def _one_pole(fit: Fit, parent: int, family: Array, amounts: Complexes) -> tuple[complex, complex, float]:
    """The pole and amount that best match a family's sum across the peak, and the part of the peak that they miss."""
    lines, pole = fit.lines, fit.model.poles[parent]
    reach = 5 * fit.widths[parent] + 4 * lines.spacing(pole.imag)
    nearest = np.argsort(np.abs(lines.x - pole.imag))
    s = lines.laplace[nearest[: max(np.sum(np.abs(lines.x - pole.imag) < reach), 6)]]
    peak, amount = (amounts / (s[:, None] - fit.model.poles[family])).sum(axis=1), 1.0
    for _ in range(20):
        design = np.column_stack([1 / (s - pole), amount / (s - pole) ** 2, np.ones_like(s)])
        solution = np.linalg.lstsq(design, peak)[0]
        amount, step, _ = solution
        step /= max(1, 2 * abs(step) / (lines.decay - pole.real))
        pole = pole + step
    missed = np.linalg.norm(peak - design @ solution) / np.linalg.norm(amount * design[:, 0])
    return complex(pole), complex(amount), float(missed)
