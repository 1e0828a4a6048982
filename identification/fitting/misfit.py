"""Whether residuals look like the noise, and how much wider the intervals must be where they do not."""

import math
from dataclasses import dataclass

import numpy as np

from identification.fitting.problem import real_rows
from identification.fitting.verdicts import Z95
from vibid.arrays import Array, Floats
from vibid.records.base import Notice

_FALSE_ALARMS = 1e-3
_FAR_ABOVE = 2.0
"""Noise levels are themselves estimates, so a residual under this many times the noise proves nothing."""
_PATTERN = 9.0
"""Windows and filters correlate a few neighbours. More than this many is a pattern that the model has missed."""


@dataclass(frozen=True)
class Misfit:
    """The outcome of the misfit test. A 95 % half interval is `quantile * widening * std`."""

    ratio: float | None
    """The rms residual over what noise would leave; None where the noise is unknown or no data are to spare."""
    correlation: float
    """How many neighbouring residuals count as one."""
    widening: float
    """What standard deviations that assume the stated noise must be multiplied by."""
    quantile: float
    """1.96, or Student's where the residuals themselves had to give the noise level."""
    warnings: tuple[Notice, ...] = ()


def judge_misfit(
    residuals: Array, fitted: float, *, series: Array | int | None = None, noise_known: bool = True, causes: str = ""
) -> Misfit:
    """Test whitened `residuals`, left by a fit of `fitted` (effective) unknowns.

    `series` labels the residuals, or is one label for all: those with the same label are, in their order, neighbours
    in time or frequency, and are tested for correlation. Without `noise_known` the weights are only relative.
    `causes` lists for the warning what is most often wrong, such as "a soft clamp or a sensor's mass".
    """
    from scipy.special import chdtrc, stdtrit

    rows = real_rows(residuals)
    spare = len(rows) - fitted
    if spare < 0.5:
        message = (
            "The data are no more than the unknowns, so any model would fit them and a wrong one cannot show. "
            "Add measurements, or state some of the unknowns."
        )
        return Misfit(None, 1.0, 1.0, Z95 if noise_known else math.inf, (Notice("no-redundancy", message),))
    ratio = math.sqrt(float(rows @ rows) / spare)
    correlation = 1.0 if series is None else correlation_length(residuals, series)
    independent = max(spare / correlation, 1.0)
    too_large = noise_known and ratio > _FAR_ABOVE and chdtrc(independent, independent * ratio**2) < _FALSE_ALARMS
    widening = max(ratio * math.sqrt(correlation), 1.0 if noise_known else 1e-100)
    patterned = correlation > _PATTERN and (not noise_known or widening**2 > _PATTERN)
    quantile = float(stdtrit(independent, 0.975)) if too_large or patterned or not noise_known else Z95
    warnings = []
    if too_large or patterned:
        seen = f"is {times(ratio)} the noise" if too_large else f"follows a pattern over {correlation:.0f} points"
        by = f" {times(widening * quantile / Z95)}" if noise_known else ""
        mend = f"Look for {causes}." if causes else "Check the specimen's description and the sensors."
        message = (
            f"The residual {seen}, so the model does not describe this test. The intervals are widened{by}, "
            f"but an error that the fit can absorb may be larger still. {mend}"
        )
        warnings.append(Notice("misfit", message))
    return Misfit(ratio if noise_known else None, correlation, widening, quantile, tuple(warnings))


def times(factor: float) -> str:
    """A factor in words."""
    return f"{factor:.1f} times" if factor < 10 else f"{factor:.0f} times"


def correlation_length(residuals: Array, series: Array | int) -> float:
    """The integrated autocorrelation of residuals, pooled over the series, and at least 1.

    It is summed while pairs of lags stay significantly positive, after Geyer (1992).
    """
    labels = np.broadcast_to(series, np.shape(residuals)).ravel()
    order = np.argsort(labels, kind="stable")
    runs = np.split(np.ravel(residuals)[order], np.flatnonzero(labels[order][1:] != labels[order][:-1]) + 1)
    products: Floats = np.zeros(max(map(len, runs)) + 2)
    for run in runs:
        power = np.abs(np.fft.fft(run, 1 << (2 * len(run)).bit_length())) ** 2
        products[: len(run)] += np.fft.ifft(power)[: len(run)].real
    if products[0] <= 0:
        return 1.0
    pairs = (products[1:-1:2] + products[2::2]) / products[0]
    significant = np.append(pairs > 2 * math.sqrt(2 / len(labels)), False)
    return 1 + 2 * float(np.sum(pairs[: np.argmin(significant)]))
