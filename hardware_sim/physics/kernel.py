"""The low-pass filter of a delta-sigma converter."""

import numpy as np

from vibid.arrays import Floats


def lowpass(time: Floats, *, cutoff: float, reach: float, beta: float) -> Floats:
    """Impulse response of unit area about time 0, zero beyond `reach`: a Kaiser-windowed sinc."""
    inside = np.clip(1 - (time / reach) ** 2, 0, None)
    window = (np.i0(beta * np.sqrt(inside)) - 1) / (np.i0(beta) - 1)
    return 2 * cutoff * np.sinc(2 * cutoff * time) * window
