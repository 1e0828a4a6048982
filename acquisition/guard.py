"""What is watched in every block while a shaker is driven."""

from collections import deque

import numpy as np

from acquisition.errors import SafetyAbort
from acquisition.rig import Sensor
from vibid.arrays import Array, Floats
from vibid.records.recording import Channel

CLIPPED = 0.999
"""The share of the full scale at which a sample counts as clipped."""

_SHORTEST_WINDOW = 0.04


def peaks(block: Floats) -> Floats:
    """The largest magnitude in each row; NaN where the row has one."""
    return np.maximum(block.max(axis=1), -block.min(axis=1))


class Limits:
    """The channels' limits and full scales."""

    def __init__(self, sensors: tuple[Sensor, ...], channels: tuple[Channel, ...]) -> None:
        self.sensors, self.channels = sensors, channels
        self.limits = np.array([sensor.limit or np.inf for sensor in sensors])
        self.full_scales = np.array([channel.full_scale for channel in channels], float)

    def breach(self, block: Floats, flagged: list[int]) -> str | None:
        """What in `block` is over a limit or overloaded, if anything. `flagged` are the device's own findings."""
        found = peaks(block[: len(self.sensors)])
        for row in np.flatnonzero(~(found <= self.limits)):
            unit = self.channels[row].unit
            return (
                f"{self.sensors[row].label} reached {found[row]:.4g} {unit}, "
                f"over its limit of {self.limits[row]:.4g} {unit}"
            )
        for row in (*flagged, *np.flatnonzero(found >= CLIPPED * self.full_scales)):
            scale = f"{self.full_scales[row]:.4g} {self.channels[row].unit}"
            return f"{self.sensors[row].label} was overloaded (its range is {scale})"
        return None


class SignalWatch:
    """Trips when a channel falls silent while the drive goes on.

    Force also drops at a resonance, but over many cycles. So the reading is judged against what the same channel
    gave for each volt of drive a moment before.
    """

    def __init__(
        self, sensor: Sensor, rows: tuple[int, int], noise: float, rate: float, *, window: float, latency: float
    ) -> None:
        self._sensor, self._rows, self._noise = sensor, list(rows), noise
        self._window = round(max(window, _SHORTEST_WINDOW) * rate)
        self._lag = round(latency * rate)
        self._recent: Array = np.zeros((2, 2 * self._window + self._lag))
        self._gains = deque([0.0], maxlen=2 + int(window / _SHORTEST_WINDOW))

    def check(self, block: Floats) -> None:
        self._recent = np.concatenate((self._recent, block[self._rows]), axis=1)[:, block.shape[1] :]
        reading = float(self._recent[0, -self._window :].std())
        before, now = self._recent[1, : 2 * self._window].reshape(2, -1).std(axis=1)
        expected = min(before, now) * float(np.median(self._gains))
        if expected > 10 * self._noise and reading < max(1.5 * self._noise, 0.005 * expected):
            raise SafetyAbort(
                f"The signal of {self._sensor.label} was lost while the shaker was driven. "
                "Check its cable, the stinger and the amplifier."
            )
        if min(before, now) > 0.5 * max(before, now):
            self._gains.append(reading / now)
