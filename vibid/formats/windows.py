"""The window that another program used for a file's FRFs, as the user states it."""

from dataclasses import replace

import numpy as np

from vibid.errors import InputError
from vibid.formats.settings import ImportSettings
from vibid.records.frf import HANN_CORRELATION, Frf, exponential_correlation


def with_window(frf: Frf, settings: ImportSettings) -> Frf:
    """`frf` under `frf_window`, which replaces what its file says."""
    if settings.frf_window is None:
        return frf
    frf = replace(frf, window_stated=True, smoothing="none", added_decay=0.0, line_correlation=1.0)
    if settings.frf_window == "none":
        return frf
    spacing = _spacing(frf)
    if settings.frf_window == "hann":
        return replace(frf, smoothing="hann", line_correlation=HANN_CORRELATION)
    assert settings.frf_window_end is not None
    fall = -float(np.log(settings.frf_window_end))
    return replace(frf, added_decay=fall * spacing, line_correlation=exponential_correlation(fall))


def _spacing(frf: Frf) -> float:
    """One over the length of the window. Lines may be missing, but must otherwise be even."""
    steps = np.diff(frf.frequencies)
    multiples = steps / np.median(steps) if steps.size else np.zeros(1)
    if multiples.min() < 0.8 or np.abs(multiples - np.rint(multiples)).max() > 0.2:
        raise InputError(
            "frf_window needs FRFs on the even lines of an FFT, and these have none. "
            "Export them without resampling, or take frf_window out."
        )
    return float(steps.sum() / np.rint(multiples).sum())
