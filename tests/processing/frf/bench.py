"""A three-mode structure with a closed-form FRF, and signals to drive it with."""

from dataclasses import replace

import numpy as np

from vibid import Recording
from vibid.records.recording import Excitation

RATE = 1024.0
MODES = ((41.3, 0.02), (117.7, 0.012), (233.1, 0.01))
SHAPES = np.array([[1.0, 0.8, 0.5], [0.6, -0.7, 1.0], [0.3, 1.0, -0.8]])


def exact(s, responses=(0, 1, 2), references=(0,), power=2):
    """s^power times the receptance, as (response, reference, line)."""
    omega, zeta = 2 * np.pi * np.array(MODES)[:, :1], np.array(MODES)[:, 1:]
    modal = s**power / (s**2 + 2 * zeta * omega * s + omega**2)
    return np.einsum("om,rm,ml->orl", SHAPES[list(responses)], SHAPES[list(references)], modal)


def respond(force, *, periodic=False, **where):
    """The response from rest, or the steady one to a force that repeats."""
    force = np.atleast_2d(force)
    size = force.shape[1] + (0 if periodic else 8192)
    frf = exact(2j * np.pi * np.fft.rfftfreq(size, 1 / RATE), **where)
    return np.fft.irfft(np.einsum("orl,rl->ol", frf, np.fft.rfft(force, size)), size)[:, : force.shape[1]]


def multisine(rng, period, lines=None):
    spectrum = np.zeros(period // 2 + 1, dtype=complex)
    lines = np.arange(1, int(0.4 * period)) if lines is None else lines
    spectrum[lines] = np.exp(2j * np.pi * rng.random(len(lines)))
    signal = np.fft.irfft(spectrum, period)
    return signal / signal.std()


def hits(length, times, heights=None, width=1.2):
    samples = np.arange(length)
    heights = np.full(len(times), 100.0) if heights is None else heights
    return sum(h * np.exp(-0.5 * ((samples - t) / width) ** 2) for t, h in zip(times, heights, strict=True))


def record(force, acceleration=None, *, noise=0.0, seed=0, stated=None, **keys):
    rng = np.random.default_rng(seed)
    acceleration = respond(force) if acceleration is None else acceleration
    acceleration = acceleration + noise * rng.standard_normal(acceleration.shape) if noise else acceleration
    recording = Recording.from_arrays(force=force, acceleration=acceleration, sample_rate=RATE, **keys)
    return replace(recording, excitation=Excitation(**stated)) if stated else recording


def error(frf, band=(10, 300), **where):
    """The rms error over the rms value, in a band."""
    lines = (frf.frequencies >= band[0]) & (frf.frequencies <= band[1])
    truth = exact(frf.laplace[lines], **where)
    return np.linalg.norm(frf.values[..., lines] - truth) / np.linalg.norm(truth)


def codes(record):
    return {notice.code for notice in record.warnings}
