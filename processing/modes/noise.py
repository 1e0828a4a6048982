"""The variance of every value, learnt from what the model leaves over."""

import numpy as np

from processing.modes.lines import Lines
from vibid.arrays import Array, Complexes, Floats

RESOLUTION = 1e-5
"""No value is trusted beyond this part of the response around it, so that data without noise have an end too."""
OUTLIER = 12.0
"""A squared residual of this many variances, which noise reaches once in 160,000, is a disturbance."""


def running_mean(values: Array, counts: Array, width: int) -> Floats:
    """The mean along the last axis over about `width` lines, each counted `counts` times."""
    from scipy.ndimage import uniform_filter1d

    total, count = (
        uniform_filter1d(np.asarray(a, float), width | 1, mode="reflect") for a in (values * counts, counts)
    )
    return np.maximum(total, 1e-14 * total.max(axis=-1, keepdims=True)) / np.maximum(count, 1e-9)


def first_weights(lines: Lines) -> Floats:
    """Weights before there is a model: the roughness from line to line, and 3 % of each value."""
    from scipy.ndimage import median_filter

    weights = np.zeros(lines.values.shape)
    for channel in zip(*np.nonzero(lines.valid.sum(axis=-1) > 2), strict=True):
        valid = lines.valid[channel]
        values = lines.values[channel][valid]
        roughness = np.pad(np.abs(np.diff(values, 2)) ** 2 / (6 * np.log(2)), 1, mode="edge")
        noise = median_filter(roughness, min(65, values.size), mode="mirror")
        spikes = np.where(roughness > OUTLIER * noise, roughness, 0)
        weights[channel][valid] = 1 / (noise + spikes + 1e-3 * np.abs(values) ** 2)
    return weights


def learn_weights(lines: Lines, fitted: Complexes, weights: Floats, leverage: Floats) -> Floats:
    """One over the variance of each value.

    A mix of additive, multiplicative and stated noise is fitted to each FRF's residual. What that misses over a
    stretch of lines, as misfit or a weak force does, is then corrected, and lone disturbances are weighted down.
    """
    valid = lines.valid & (lines.valid.sum(axis=-1, keepdims=True) > 2)
    squares = np.abs(lines.values - fitted) ** 2 / (1 - np.minimum(leverage, 0.9)) * valid
    power = np.abs(fitted) ** 2
    variance = np.ones(squares.shape)
    for channel in zip(*np.nonzero(valid.any(axis=-1)), strict=True):
        kept = valid[channel]
        stated = None if lines.variance is None else lines.variance[channel]
        sources = _sources(lines, power[channel], stated)[:, kept]
        variance[channel][kept] = _mix(sources, squares[channel][kept], weights[channel][kept])
    counts = valid.sum(axis=(0, 1))
    for _ in range(2):
        ratio = np.minimum(squares / variance, OUTLIER)
        variance *= np.maximum(running_mean(ratio, valid, 257), 1e-3)
        ratio = np.minimum(squares / variance, OUTLIER).sum(axis=(0, 1)) / np.maximum(counts, 1)
        variance *= np.maximum(running_mean(ratio, counts, max(41, 128 // lines.channels)), 1e-3)
    variance += RESOLUTION**2 * (power + running_mean(np.abs(lines.values) ** 2, valid, 9)) + 1e-100
    ratio = squares / variance
    by_line = ratio.sum(axis=(0, 1)) / np.maximum(counts, 1)
    excess = np.maximum(np.where(ratio > OUTLIER, ratio, 1), np.where(by_line > 0.75 * OUTLIER, by_line, 1))
    return valid / (variance * excess)


def _sources(lines: Lines, power: Floats, stated: Floats | None) -> Floats:
    """The shapes that noise can have, as (source, line). Few lines can tell only few apart."""
    sources = [np.ones_like(power), power]
    if stated is not None and stated.any():
        sources.append(np.convolve(np.pad(stated, 2, mode="edge"), [1.0, 2.0, 3.0, 2.0, 1.0], mode="valid"))
    if power.size >= 100:
        sources += [lines.x**2, lines.x**4, lines.x**-2.0]
        if lines.force is not None and np.all(lines.force > 0):
            weakness = lines.force.min() / lines.force
            sources += [weakness, power * weakness]
    return np.array(sources)


def _mix(sources: Floats, squares: Floats, weights: Floats) -> Floats:
    """The non-negative mix of `sources` that is the likeliest variance of residuals with these `squares`."""
    from scipy.optimize import nnls

    weights = np.where(weights > 0, weights, weights[weights > 0].min(initial=1.0))
    variance = (np.median(squares * weights) / np.log(2) + 1e-30) / weights
    for _ in range(3):
        design = sources / variance
        norms = np.sqrt(np.einsum("ij,ij->i", design, design)) + 1e-300
        design /= norms[:, None]
        factor = np.linalg.cholesky(design @ design.T + 1e-9 * np.eye(len(design)))
        target = np.linalg.solve(factor, design @ np.minimum(squares / variance, OUTLIER))
        variance = np.maximum((nnls(factor.T, target)[0] / norms) @ sources, 0.05 * variance)
    return variance
