"""Things that go wrong on a rig, on demand."""

from typing import Annotated, Literal

from vibid.settings import Frequency, Settings, Si, Voltage

FaultKind = Literal[
    "overflow",
    "underflow",
    "overload",
    "cable-off",
    "unplugged",
    "stalled-read",
    "clock-drift",
    "mains-hum",
    "amplifier-off",
]


class Fault(Settings):
    """One fault. An overflow, an underflow and a stalled read strike one task; the others last."""

    kind: FaultKind
    """What goes wrong."""
    after: Annotated[float, Si("s", "non-negative")] = 0.0
    """Rig time until it does, from the simulator's start or from the call of `inject`."""
    driven: bool = False
    """Count only the time in which an output is not zero, so that the fault strikes a moving shaker."""
    where: str | None = None
    """The terminal, or the device to unplug. By default the first; mains hum and a dead amplifier strike all."""
    amplitude: Voltage | None = None
    """Peak of the hum (5 mV by default), or of the tone that overloads an input (1.5 times its range)."""
    frequency: Frequency = 50.0
    """Frequency of that hum or tone."""
    drift: Annotated[float, Si("", "any")] = 50e-6
    """How much faster the output's clock runs than the input's, such as "50 ppm"."""
