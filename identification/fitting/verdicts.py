"""From an interval to a verdict."""

import math

from vibid.records.estimate import Parameter, Verdict

Z95 = 1.959963984540054
"""Half a 95 % interval, in standard deviations."""
_QUARTER = 0.25


def verdict(value: float, low: float, high: float, bounds: tuple[float, float] = (-math.inf, math.inf)) -> Verdict:
    """`undetermined` where the interval reaches a bound; `identified` where it is within a quarter of the value."""
    if not (bounds[0] < low and high < bounds[1] and math.isfinite(value)):
        return "undetermined"
    return "identified" if max(value - low, high - value) <= _QUARTER * abs(value) else "weak"


def normal_parameter(
    value: float,
    std: float,
    unit: str,
    *,
    quantile: float = Z95,
    bounds: tuple[float, float] = (-math.inf, math.inf),
    advice: str = "",
) -> Parameter:
    """A parameter whose error is normal, its interval cut at `bounds`. `advice` is kept unless it is identified."""
    half = quantile * std if math.isfinite(quantile * std) else math.inf
    low, high = float(max(value - half, bounds[0])), float(min(value + half, bounds[1]))
    found = verdict(value, low, high, bounds)
    return Parameter(
        value=float(value),
        std=float(std) if half < math.inf else math.nan,
        interval=(low, high),
        unit=unit,
        verdict=found,
        advice="" if found == "identified" else advice,
    )
