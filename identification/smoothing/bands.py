"""Curves with their 95 % bands and a verdict."""

import numpy as np

from vibid.arrays import Floats
from vibid.records.estimate import Curve, Verdict

_Z95 = 1.959964
_MOST = 0.9
"""The part of a curve that must be well known for the whole to count as identified: its ends seldom are."""


def band_curve(
    x: Floats, value: Floats, std: Floats, *, unit: str, x_name: str, x_unit: str, log: bool = False, advice: str = ""
) -> Curve:
    """A curve from its pointwise mean and standard deviation, or with `log` from those of its logarithm."""
    parts = np.array([value, value - _Z95 * std, value + _Z95 * std])
    with np.errstate(over="ignore"):
        middle, low, high = np.exp(parts) if log else parts
    return judged_curve(x, middle, low, high, unit=unit, x_name=x_name, x_unit=x_unit, advice=advice)


def judged_curve(
    x: Floats, value: Floats, low: Floats, high: Floats, *, unit: str, x_name: str, x_unit: str, advice: str = ""
) -> Curve:
    """`identified` where nine tenths of the band lie within a quarter of the value either way.

    It is `undetermined` where over half of the band reaches zero or spans a factor of ten. `advice` goes with both
    lesser verdicts.
    """
    with np.errstate(invalid="ignore"):
        narrow = np.maximum(high - value, value - low) <= np.abs(value) / 4
        bounded = ((low > 0) & (high < 10 * low)) | ((high < 0) & (low > 10 * high))
    verdict: Verdict = "identified" if narrow.mean() >= _MOST else "weak" if bounded.mean() >= 0.5 else "undetermined"
    return Curve(
        x=x,
        value=value,
        low=low,
        high=high,
        unit=unit,
        x_name=x_name,
        x_unit=x_unit,
        verdict=verdict,
        advice="" if verdict == "identified" else advice,
    )
