"""A user's own drive signal."""

import math
from pathlib import Path

import numpy as np

from acquisition.excitation.signal import Signal, interpolate, rise
from acquisition.excitation.waveform_file import read_waveform
from acquisition.settings import ShakeSettings
from vibid.arrays import Floats
from vibid.errors import InputError

_MOST_OFFSET = 0.2  # of the rms
_FINE = 8  # points a sample, on which peaks are sought


class Waveform:
    """The file of a test: `volts` as (shaker, sample), scaled to the level and faded in and out."""

    def __init__(self, settings: ShakeSettings, shakers: int) -> None:
        assert settings.waveform is not None
        assert settings.waveform_rate is not None
        self.rate = settings.waveform_rate
        volts = read_waveform(Path(settings.waveform), rescaled=bool(settings.level))
        _check(volts, settings.waveform, shakers, math.ceil(2 * settings.ramp_time * self.rate))
        if settings.level:
            volts = volts * settings.level / _rms(volts).max()
        self.level = float(_rms(volts).max())
        ramps = np.arange(volts.shape[1]) / (settings.ramp_time * self.rate)
        self.volts = volts * rise(ramps) * rise(ramps[::-1])
        self.duration = volts.shape[1] / self.rate
        self.peak = 1.02 * max(_peak_between_samples(self.volts, first) for first in range(0, volts.shape[1], 2**16))

    def signal(self, rate: float) -> tuple[Signal, int]:
        """One play at the output's real `rate`, silent before and after, and its length in samples."""
        length = math.ceil(self.duration * rate)
        positions = np.arange(length) * (self.rate / rate)
        played = np.pad(self.volts if rate == self.rate else interpolate(self.volts, positions), ((0, 0), (1, 1)))
        return Signal(lambda n: played.take(n + 1, axis=1, mode="clip"), self.peak), length


def _peak_between_samples(volts: Floats, first: int) -> float:
    positions = np.arange(first * _FINE, min(first + 2**16, volts.shape[1]) * _FINE) / _FINE
    return float(np.abs(interpolate(volts, positions)).max())


def _rms(volts: Floats) -> Floats:
    return np.sqrt(np.mean(volts**2, axis=1))


def _check(volts: Floats, name: str, shakers: int, shortest: int) -> None:
    if volts.size and len(volts) != shakers:
        raise InputError(
            f"waveform {name} has {len(volts)} columns for {shakers} shakers. Give one column of volts for each, "
            "with decimal points and no time column."
        )
    if volts.shape[1] < shortest:
        raise InputError(f"waveform {name} has {volts.shape[1]} samples, and its ramps need {shortest}. Pad it.")
    if not np.isfinite(volts).all():
        row = np.flatnonzero(~np.isfinite(volts).all(axis=0))[0] + 1
        raise InputError(f"waveform {name} has no finite number at sample {row}. Mend that row.")
    if not volts.any():
        raise InputError(f"waveform {name} is all zeros. Give the drive in volts.")
    if np.any(np.abs(volts.mean(axis=1)) > _MOST_OFFSET * _rms(volts)):
        raise InputError(f"waveform {name} has a DC offset, which heats a shaker and shifts it. Take out its mean.")
