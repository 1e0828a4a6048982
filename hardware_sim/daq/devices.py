"""The device models, and the devices that a wiring implies."""

import math
import re
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Literal

from hardware_sim.daq.errors import bad_value
from hardware_sim.settings import Simulation
from hardware_sim.wiring import Wiring, terminal_key
from vibid.errors import InputError, suggest

Direction = Literal["ai", "ao"]

_NEAR = 1 - 1e-9  # a rate that was read back gives itself again


@dataclass(frozen=True)
class Converter:
    """The inputs or the outputs of a model."""

    channels: int
    peak: float
    bits: int
    rates: tuple[float, float]
    grid: Callable[[float], float]
    """The next rate at or above the one asked for."""
    timebase: float
    delta_sigma: bool = True
    """Such a converter has a filter delay, and cannot work without a sample clock."""
    delay: tuple[float, float] = (38.4, 0.0)
    """Of an input: samples, plus seconds."""
    corner: float = 0.0
    """Of an input: the corner of its AC coupling in Hz."""
    current: float = 0.0
    """Of an input: its IEPE current in A."""

    def coerce(self, rate: float) -> float:
        if not 0 < rate * _NEAR <= self.rates[1]:
            raise bad_value("The sample clock rate", f"{rate:g}", f"up to {self.rates[1]:g}")
        return self.grid(max(rate, self.rates[0]) * _NEAR)

    def delay_at(self, rate: float) -> float:
        return self.delay[0] / rate + self.delay[1]

    @property
    def step(self) -> float:
        """Volts in the least significant bit."""
        return self.peak / 2 ** (self.bits - 1)


def _divided(clock: float) -> Callable[[float], float]:
    return lambda rate: clock / math.floor(clock / rate)


def _usb_output_rate(rate: float) -> float:
    return min(found for top in (51200, 80000, 96000) for n in range(7) if (found := top / 2**n) >= rate)


_DSA_RATES, _DSA_CLOCK = (51200 / 31, 51200.0), 13.1072e6
_MODELS: dict[str, dict[Direction, Converter]] = {
    "9234": {
        "ai": Converter(4, 5.0, 24, _DSA_RATES, _divided(51200), _DSA_CLOCK, True, (38.4, 3.2e-6), 0.5, 0.002),
    },
    "9260": {"ao": Converter(2, 3 * math.sqrt(2), 24, _DSA_RATES, _divided(51200), _DSA_CLOCK)},
    "9263": {"ao": Converter(4, 10.0, 16, (0.02, 1e5), _divided(80e6), 80e6, delta_sigma=False)},
    "USB-4431": {
        "ai": Converter(
            4, 10.0, 24, (1e3, 102400.0), lambda rate: math.ceil(rate * 1e3) / 1e3, 24.576e6, True, (39, 0), 0.8, 0.0021
        ),
        "ao": Converter(1, 3.5, 24, (800.0, 96000.0), _usb_output_rate, 24.576e6),
    },
}


@dataclass
class Device:
    """A module, a USB device, or a chassis, which has no converters."""

    name: str
    product: str
    serial: int
    converters: dict[Direction, Converter]
    chassis: str | None = None
    slot: int = 0
    plugged: bool = True

    @property
    def host(self) -> str:
        """The device whose timing engines and trigger lines serve this one."""
        return self.chassis or self.name

    def terminals(self, direction: Direction) -> list[str]:
        count = self.converters[direction].channels if direction in self.converters else 0
        return [f"{self.name}/{direction}{index}" for index in range(count)]


def find_devices(simulation: Simulation, wiring: Wiring) -> dict[str, Device]:
    """By lower-case name: each device that is wired or stated, and the chassis of each module."""
    used: dict[str, list[str]] = {}
    names = {terminal_key(name): name for name in simulation.devices}
    wired = [(shaker.output, "ao") for shaker in wiring.shakers] + [(sensor.input, "ai") for sensor in wiring.sensors]
    for terminal, direction in wired:
        match = re.fullmatch(rf"/?([\w-]+)/({direction}\d+)", terminal.strip(), re.IGNORECASE)
        if not match:
            raise InputError(f'{terminal!r} is not one terminal. Write a device and a channel: "Dev1/{direction}0".')
        names.setdefault(match[1].lower(), match[1])
        used.setdefault(match[1].lower(), []).append(match[2].lower())
    devices = {}
    for serial, (key, name) in enumerate(sorted(names.items()), 0x1000001):
        device = devices[key] = _device(simulation, name, serial, used.get(key, []))
        if device.chassis:
            chassis = Device(device.chassis, "cDAQ-9179", serial + 0x1000, {})
            device.chassis = devices.setdefault(device.chassis.lower(), chassis).name
    sensors = [terminal_key(sensor.input) for sensor in wiring.sensors]
    for name in simulation.sensors:
        if terminal_key(name) not in sensors:
            raise InputError(f"simulation.sensors names {name!r}, where no sensor is wired. {suggest(name, sensors)}")
    return dict(sorted(devices.items()))


def _device(simulation: Simulation, name: str, serial: int, channels: list[str]) -> Device:
    module = re.fullmatch(r"(.+)Mod(\d+)", name, re.IGNORECASE)
    stated = simulation.devices.get(name)
    if stated:
        model: str = stated.model
    elif not module:
        model = "USB-4431"
    elif any(channel.startswith("ai") for channel in channels):
        model = "9234"
    else:
        model = "9260" if set(channels) <= {"ao0", "ao1"} else "9263"
    converters = dict(_MODELS[model])
    if stated and stated.filter_delay and "ai" in converters:
        converters["ai"] = replace(converters["ai"], delay=(stated.filter_delay, 0.0))
    device = Device(name, model, serial, converters)
    if model != "USB-4431":
        device.product = f"NI {model}"
        device.chassis, device.slot = (module[1], int(module[2])) if module else ("cDAQ1", serial & 0xFF)
    offered = device.terminals("ai") + device.terminals("ao")
    for channel in channels:
        if f"{name}/{channel}" not in offered:
            raise InputError(
                f"The simulated {name} is a {model}, which has no {channel}. Choose from: {', '.join(offered)}; "
                f"or give another model in simulation.devices.{name}."
            )
    return device
