"""Which poles leave the model, and which of those that stay are not modes. Each rule gives its reason."""

import numpy as np

from processing.modes.evidence import Misfit, gains, skirt_gain, threshold
from processing.modes.refine import Fit
from vibid.arrays import Array, Floats
from vibid.records.modes import mac

MOST_DAMPING = 0.3
MAINS = (50.0, 60.0)
SPIKE = "a spike on a few lines, without the skirts of a resonance: mains or another steady tone"


def core_lines(fit: Fit, pole: int) -> Array:
    """The lines that a steady tone at this pole's frequency would cover, under a Hann window."""
    frequency = fit.model.poles[pole].imag
    return np.abs(fit.lines.x - frequency) < 2 * fit.lines.spacing(frequency)


def unsupported(fit: Fit, misfit: Misfit) -> dict[int, str]:
    """The poles to drop now, with reasons. Of poles that overlap only the weakest goes, as the rest may then stand."""
    poles, needed = fit.model.poles, threshold(fit)
    spacing = fit.lines.spacing(poles.imag)
    gain = gains(fit)
    support = gain / (needed * misfit.poles)
    overlap = np.abs(poles.imag - poles.imag[:, None]) < 2 * (fit.widths + fit.widths[:, None] + spacing)
    dropped: dict[int, str] = {}
    for pole in np.argsort(support):
        if np.isfinite(fit.model.pins[pole]) or (overlap[pole, list(dropped)].any() and gain[pole] > 0.5 * needed):
            continue
        if np.any(np.abs(poles[list(dropped)] - poles[pole]) < fit.widths[pole] + spacing[pole]):
            continue
        narrow = fit.widths[pole] < 1.5 * spacing[pole]
        if narrow and support[pole] > 1 and skirt_gain(fit, pole, core_lines(fit, pole)) < 0.3 * needed:
            dropped[pole] = SPIKE
        elif support[pole] < 1:
            against = "noise" if gain[pole] < needed else "the misfit around it"
            dropped[pole] = f"too little evidence against {against}: {max(support[pole], 0):.0%} of what a mode needs"
        elif (parent := _parent(fit, misfit, pole, overlap[pole])) is not None and parent not in dropped:
            dropped[pole] = (
                f"a distortion of the peak at {abs(poles[parent]) * fit.lines.hertz:.5g} Hz, whose shape it has: "
                "leakage, nonlinearity or drift"
            )
    return dropped


def _parent(fit: Fit, misfit: Misfit, pole: int, overlapping: Array) -> int | None:
    """The stronger pole whose peak this one only reshapes."""
    poles = fit.model.poles
    line = np.abs(fit.lines.x - poles[pole].imag).argmin()
    precision = np.sqrt(fit.weights @ np.abs(fit.resonances[pole]) ** 2)
    residues = (fit.residues * precision[..., None]).reshape(-1, poles.size)
    sizes = np.linalg.norm(residues, axis=0)
    heights = sizes / np.sqrt(fit.widths + 0.3 * fit.lines.spacing(poles.imag))
    here = sizes * np.abs(fit.resonances[:, line])
    alike = mac(residues[:, [pole]], residues)[0] > 0.95
    for other in np.flatnonzero(overlapping & alike & (heights > heights[pole])):
        coarse = fit.widths[other] < 2 * fit.lines.spacing(poles[other].imag)
        if coarse or here[pole] < 0.2 * here[other] or misfit.serial[other] > 3 or fit.lines.channels > 5:
            return int(other)
    return None


def not_a_mode(fit: Fit, pole: int, decay_std: Floats) -> str | None:
    """Why a pole that the fit needs is not reported, or None if it is a mode."""
    value, lines = fit.model.poles[pole], fit.lines
    if np.isfinite(fit.model.pins[pole]):
        return None
    if not lines.holds(value):
        return "outside the band; it is fitted only for its skirt"
    if -value.real > MOST_DAMPING * abs(value):
        return f"damped over {MOST_DAMPING:.0%}: a trend in the FRFs, not a resonance"
    spacing, frequency = float(lines.spacing(value.imag)), value.imag * lines.hertz
    if -value.real < min(3 * decay_std[pole] + 0.01 * spacing, 0.5 * spacing + 0.2 * lines.decay):
        for mains in MAINS:
            harmonic = round(frequency / mains)
            if 0 < harmonic <= 20 and abs(frequency - harmonic * mains) < min(0.004 * frequency, 0.5):
                return f"undamped, and at a multiple of {mains:g} Hz: mains"
    if value.real >= 0:
        return "it does not decay once the window's damping is taken out: a steady tone"
    return None
