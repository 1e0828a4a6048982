"""The warnings that a modal fit can give."""

from collections.abc import Iterator

import numpy as np

from processing.modes.distortion import Merged
from processing.modes.evidence import Misfit, decay_deviations, gains, threshold
from processing.modes.hidden import unseen
from processing.modes.lines import Lines
from processing.modes.refine import Fit
from vibid.arrays import Array
from vibid.records.base import Notice

WIDENING = 3.0
"""The factor on a standard deviation, from a residual that is not white, at which a warning is given."""
DEPARTURE = 0.03
"""The part of a peak that its pole may miss without a warning."""
UNEXPLAINED = 0.1
"""The part of the FRFs' energy that the model may miss without a warning, noise apart."""


def fit_warnings(merged: Merged, excess: Misfit, kept: Array) -> Iterator[Notice]:
    """What the user should know of the modes `kept`, which index the poles of the fit."""
    fit, lines = merged.fit, merged.fit.lines

    def listed(chosen: Array) -> str:
        return ", ".join(f"{abs(pole) * lines.hertz:.5g}" for pole in fit.model.poles[kept[chosen[kept]]]) + " Hz"

    if kept.size == 0:
        yield Notice(
            "no-modes",
            f"No mode stands out from the noise between {lines.x[0] * lines.hertz:g} and {lines.hertz:g} Hz. "
            "If you expect one, widen the band, raise the level, or pin its frequency.",
        )
    if (missed := _unexplained(fit)) > UNEXPLAINED:
        yield Notice(
            "unexplained-response",
            f"The modal model misses {min(missed, 1):.0%} of the FRFs' energy, noise apart, so modes may be missing or "
            "wrong. Narrow the band to where the data are good.",
        )
    if _phase_rises(lines):
        yield Notice(
            "rising-phase",
            "The phase rises through the peaks, where that of a structure falls, so no mode found here can be trusted. "
            "The FRFs are conjugated, or force and response are swapped.",
        )
    if (vague := -fit.model.poles.real < 2 * decay_deviations(fit, excess))[kept].any():
        yield Notice(
            "unresolved-damping",
            f"The damping at {listed(vague)} cannot be told from zero. "
            "Measure at a finer resolution, or with less noise.",
        )
    if (poor := (excess.serial > WIDENING**2 * lines.correlation) | (merged.departure > DEPARTURE))[kept].any():
        yield Notice(
            "modal-misfit",
            f"Near {listed(poor)} the FRFs depart from a sum of modes by more than noise, and the standard deviations "
            "are widened to match. Look for leakage, nonlinearity or a specimen that changed during the test.",
        )
    if (narrow := unseen(fit))[kept].any():
        yield Notice(
            "unseen-noise",
            f"One or two lines hold the peak at {listed(narrow)}, and the FRFs state no variance, so its error bars "
            "may be several times too narrow. Give the time records, or measure at a finer resolution.",
        )
    pinned = np.isfinite(fit.model.pins)
    if pinned.any() and (weak := pinned & (gains(fit) < threshold(fit) * excess.poles)).any():
        yield Notice(
            "unsupported-pin",
            f"Only the pin keeps the mode at {listed(weak)}: the data do not show it, and its values may be noise. "
            "Excite it better, or take the pin out.",
        )


def _phase_rises(lines: Lines) -> bool:
    values = lines.values * lines.valid * lines.balance[..., None]
    turns = np.sum(values[..., 1:] * values[..., :-1].conj(), axis=(0, 1))
    peaks = np.abs(turns) > 20 * np.median(np.abs(turns))
    clear = peaks.sum() >= 4 and np.abs(turns[peaks]).sum() > 0.5 * np.abs(turns).sum()
    return bool(clear and np.mean(turns[peaks].imag > 0) > 0.9)


def _unexplained(fit: Fit) -> float:
    """The part of the energy that is left in the residual and alike on neighbouring lines, as noise is not."""
    lines = fit.lines
    residual, values = (part * lines.valid * lines.balance[..., None] for part in (fit.residual, lines.values))
    lag = int(np.ceil(2 * lines.correlation - 1))
    products = np.sum(residual[..., lag:] * residual[..., :-lag].conj(), axis=(0, 1)).real
    return float((products.sum() - 2 * np.linalg.norm(products)) / np.sum(np.abs(values) ** 2))
