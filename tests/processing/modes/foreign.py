"""FRFs as an analyser exports them: computed here from time records, and stating nothing of how."""

import numpy as np
from scipy.signal import csd, welch

from tests.processing.modes.synthetic import Truth
from vibid import Frf

RATE = 2048
FREQUENCIES = np.array([34.6, 79.6, 137.3, 206.5, 275.0, 391.0])
SHAPES = np.sin(np.outer([0.08, 0.03, 0.23, 0.37, 0.62, 0.81, 0.95], np.arange(1, 7)) * np.pi) / np.sqrt(3.4)


def beam(rng, damping, responses=7):
    return Truth(FREQUENCIES * (1 + 0.02 * rng.normal(size=6)), np.full(6, damping), SHAPES[:responses])


def _responses(truth, force):
    exact = truth.accelerance(np.fft.rfftfreq(force.size, 1 / RATE))[:, 0]
    return np.fft.irfft(exact * np.fft.rfft(force))


def _exported(values):
    lines = np.linspace(0, RATE / 2, values.shape[-1])
    kept = (lines >= 12) & (lines <= 450)
    return Frf.from_arrays(lines[kept], values[..., kept], form="accelerance")


def hit(rng, truth, *, force_noise=0.0, force_window=0.02, window_end=1.0, roving=False, count=8192):
    """H1 of four hits of 100 N. `force_noise` is in N, and `force_window` is a part of the record."""
    pulse = 100 * np.exp(-0.5 * ((np.arange(4 * count) - 20) / 1.2) ** 2)
    responses = _responses(truth, pulse)[:, :count]
    time = np.arange(count) / count
    force = pulse[:count] + force_noise * rng.normal(size=(4, len(responses) if roving else 1, count))
    force = np.fft.rfft(force * (time < force_window) * window_end**time)
    motion = np.fft.rfft((responses + 0.02 * rng.normal(size=(4, *responses.shape))) * window_end**time)
    values = np.mean(motion * force.conj(), axis=0) / np.mean(np.abs(force) ** 2, axis=0)
    return _exported(values[None] if roving else values)


def shaken(rng, truth, *, frame=2048, noise=0.03):
    """H1 of a random force of 1 N over 24 frames, by Welch's method with a Hann window."""
    force = rng.normal(size=48 * frame)
    responses = _responses(truth, force)[:, : 24 * frame]
    responses, force = responses + noise * rng.normal(size=responses.shape), force[: 24 * frame]
    return _exported(csd(force, responses, nperseg=frame)[1] / welch(force, nperseg=frame)[1])


def scores(modes, truth):
    """The errors of frequency and damping in their standard deviations, for the mode nearest each true one."""
    at = np.abs(modes.frequencies[:, None] - truth.frequencies).argmin(axis=0)
    frequency = (modes.frequencies[at] - truth.frequencies) / modes.frequency_std[at]
    return np.array([frequency, (modes.damping[at] - truth.damping) / modes.damping_std[at]])
