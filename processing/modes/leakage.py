"""What a Hann window does to a resonance under random excitation, so that the model leaks as the FRFs did.

On average such an FRF is that of the impulse response times the window's autocorrelation, which looks like added
damping. Over the lag t in frames, that autocorrelation is (1 - t) (2 + cos 2 pi t) / 3 + sin(2 pi t) / 2 pi.
"""

from functools import cache

import numpy as np

from processing.modes.lines import Lines
from vibid.arrays import Complexes, Floats

REACH = 100
"""In lines from a pole. Beyond them the window changes its response by less than 5e-5."""
TURN = 2j * np.pi


def fractions(lines: Lines, poles: Complexes) -> tuple[Complexes, Complexes]:
    """1 / (s - pole) as the FRFs' window leaves it, and its slope with the pole; each (pole, line)."""
    plain = np.reciprocal(lines.laplace - poles[:, None])
    slope = plain * plain
    if lines.source.smoothing == "none":
        return plain, slope
    start, step, number = lines.grid
    frame = 2 * np.pi / step
    first = np.rint((poles.imag - start) / step).astype(int) - REACH
    grid = start + step * (first[:, None] + np.arange(2 * REACH + 1))
    nudge = 1e-4 * np.array([0, 1, -1])[:, None, None]
    leaked = frame * _hann_transform(frame * (1j * grid - poles[:, None]) + nudge)
    if lines.source.smoothing == "hann-corrected":
        leaked = leaked @ _unsmoothing(leaked.shape[-1])
    place = number - first[:, None]
    pole, line = np.nonzero(np.abs(place - REACH) <= REACH - 15)
    value, above, below = leaked[:, pole, place[pole, line]]
    ringing = (poles[pole] / lines.laplace[line]) ** 2  # it is the acceleration at the pole that leaks
    plain[pole, line] += ringing * (value - plain[pole, line])
    slope[pole, line] += ringing * (frame * (below - above) / 2e-4 - slope[pole, line])
    return plain, slope


def _hann_transform(rate: Complexes) -> Complexes:
    """The integral over one frame of the window's autocorrelation times exp(-rate t)."""
    decayed = -np.expm1(-rate)

    def ramp(shifted: Complexes) -> Complexes:
        return (1 - decayed / shifted) / shifted

    up, down = rate - TURN, rate + TURN
    return (4 * ramp(rate) + ramp(up) + ramp(down)) / 6 + decayed * (1 / up - 1 / down) / (2 * TURN)


@cache
def _unsmoothing(size: int) -> Floats:
    """The matrix that undoes the smoothing (1/6, 2/3, 1/6) over neighbouring lines."""
    return np.linalg.inv((4 * np.eye(size) + np.eye(size, k=1) + np.eye(size, k=-1)) / 6)
