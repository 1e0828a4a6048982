"""From rounded steps and time stamps to the sample rate that was meant."""

import math
from collections.abc import Callable
from decimal import Decimal

import numpy as np

from vibid.arrays import Floats
from vibid.errors import InputError

_JITTER = 0.2  # of a step; one missing row moves some stamp by at least 0.3 of a step from the best line


def evident_rate(step: float, error: float) -> float:
    """The simplest rate whose step lies within `error` of `step`: 1.95312e-5 s was 51.2 kHz."""
    if not 1e-15 < step < 1e15:
        raise InputError(f'the step between samples is {step:g}. Give the rate instead: sample_rate = "1 kHz".')
    error, rate = error * (1 + 1e-6) + 1e-15 * step, 1 / step
    for digits in range(1, 16):
        candidates = [float(f"{rate:.{digits}g}"), 1 / float(f"{step:.{digits}g}")]
        if digits == 3:  # what analysers and delta-sigma converters divide their clocks to
            candidates += [2.0 ** round(math.log2(rate)), 102400 / max(round(102400 / rate), 1)][: 1 + (rate > 1600)]
        for candidate in candidates:
            if abs(1 / candidate - step) <= error:
                return candidate
    return rate


def last_digit(number: str) -> float:
    """What one in the last digit of a written number is worth."""
    return float(f"1e{Decimal(number).as_tuple().exponent}")


def stamped_rate(stamps: Floats, place: Callable[[int], str]) -> tuple[float, float]:
    """The rate of evenly spaced time stamps, and the relative error that their rounding leaves in it.

    Gaps are refused; `place` names the row of an index.
    """
    count = len(stamps)
    if not (finite := np.isfinite(stamps)).all():
        raise InputError(f"{place(int(finite.argmin()))} has no time. Fill it in, or remove the row.")
    if count < 2 or stamps[-1] <= stamps[0]:
        raise InputError(
            'the time does not rise from the first row to the last. Mend it, or add sample_rate = "1 kHz".'
        )
    index, elapsed = np.arange(count) - (count - 1) / 2, stamps - stamps[0]
    step = float(index @ elapsed / (index @ index))
    off = float(np.abs(elapsed - elapsed.mean() - step * index).max())
    steps = np.diff(stamps)
    usual = float(np.median(steps))
    odd = np.flatnonzero(np.abs(steps - usual) > 0.5 * abs(usual))
    # Rounding as coarse as the step looks like missing rows, except that it recurs all along one straight line.
    rounded = off <= 0.75 * _rounding(stamps) and len(odd) >= 4
    if step <= 0 or (not rounded and (off > _JITTER * step or (len(odd) and off > 0.6 * _rounding(stamps)))):
        at = int(odd[0] if len(odd) else np.abs(steps - usual).argmax())
        more = f", and {len(odd) - 1} more steps are uneven" if len(odd) > 1 else ""
        raise InputError(
            f"the time goes from {stamps[at]:.10g} to {stamps[at + 1]:.10g} s at {place(at + 1)}, where the usual step "
            f"is {usual:.6g} s{more}. Cut the record at the gap; or, if no sample is missing and only the stamps are "
            f'off, add sample_rate = "{(count - 1) / (stamps[-1] - stamps[0]):.6g} Hz".'
        )
    error = (2 * off + 4 * float(np.spacing(np.abs(stamps).max()))) / (count - 1)
    return evident_rate(step, error), error / step


def _rounding(stamps: Floats) -> float:
    """The coarsest grid, decimal or of single precision, that the largest stamps lie on."""
    largest = float(np.abs(stamps).max())
    top = stamps[np.abs(stamps) >= 10 ** math.floor(math.log10(largest))] if largest > 1e-300 else stamps
    top = top if len(top) >= 8 else stamps
    single = float(np.spacing(np.float32(largest))) if np.array_equal(top, top.astype(np.float32)) else 0.0
    for decimals in range(13):
        if np.abs(top - np.round(top, decimals)).max() <= 2 * np.spacing(largest):
            return max(10.0**-decimals, single)
    return single
