"""Poles that the model still lacks, from a bank of resonance filters run over its residual."""

import numpy as np

from processing.modes.evidence import threshold
from processing.modes.refine import Fit
from vibid.arrays import Complexes


def missing_poles(fit: Fit, tried: Complexes, most: int) -> tuple[Complexes, Complexes]:
    """At most `most` starting poles, apart from each other and from those `tried`, and their participation."""
    lines = fit.lines
    widths, score = _scan(fit)
    poles = lines.decay - widths[:, None] * lines.spacing(lines.x) + 1j * lines.x
    score[lines.decay - poles.real > 0.5 * lines.x] = 0
    decay = lines.decay - poles.real
    for pole in tried:
        width = lines.decay - pole.real
        score[np.abs(poles - pole) < 0.8 * np.minimum(decay, width) + 1.5 * lines.spacing(pole.imag)] = 0
    found: list[complex] = []
    floor = max(1.0, 0.02 * score.max())
    while len(found) < most and score.max() > floor:
        best = np.unravel_index(score.argmax(), score.shape)
        found.append(poles[best])
        score[np.abs(lines.x - poles[best].imag) < 3 * (decay + decay[best]) + 2 * lines.spacing(poles[best].imag)] = 0
    return np.array(found, complex), participation_at(fit, np.array(found, complex))


def participation_at(fit: Fit, poles: Complexes) -> Complexes:
    """The (column, pole) participation with which each of `poles` would best fit the residual."""
    found = np.ones((fit.weights.shape[1], poles.size), complex)
    for index, pole in enumerate(poles if len(found) > 1 else ()):
        term = 1 / (fit.lines.laplace - pole)
        precision = fit.weights @ np.abs(term) ** 2 + 1e-300
        residues = (fit.weights * fit.residual) @ term.conj() / precision
        rows = np.sqrt(precision.mean(axis=1, keepdims=True))
        found[:, index] = np.linalg.svd(residues * rows, full_matrices=False)[2][0]
    return found


def _scan(fit: Fit) -> tuple[np.ndarray, np.ndarray]:
    """Half-widths in lines, and for each (width, line) the gain of a pole there over what it would need."""
    from scipy import fft

    count = fit.lines.x.size
    length = fft.next_fast_len(count + count // 2)
    white = (np.sqrt(2 * fit.weights) * fit.residual)[fit.weights.any(axis=-1)]
    transform = fft.fft(white.astype(np.complex64), length)
    offsets = fft.fftfreq(length, 1 / length)
    widths = 0.7 * 3.0 ** np.arange(max(int(np.log(count / 4) / np.log(3)) + 1, 1))
    score = np.empty((widths.size, count))
    surplus = 2 * len(white) - 2 * (sum(fit.weights.shape[:2]) - 1)
    needed = 0.8 * threshold(fit) + max(surplus, 0)
    for row, width in enumerate(widths):
        kernel = 1 / (width + 1j * offsets)
        matched = fft.ifft(transform * fft.fft(kernel).conj().astype(np.complex64))[:, :count]
        energy = (
            np.arctan((np.arange(count) + 0.5) / width) + np.arctan((np.arange(count, 0, -1) - 0.5) / width)
        ) / np.pi
        gain = np.sum(matched.real**2 + matched.imag**2, axis=0) / (energy * np.sum(np.abs(kernel) ** 2))
        score[row] = gain / needed
    return widths, score
