"""Stage 1: the rig, the excitations, the NI-DAQmx backend and shaker safety."""

from typing import TYPE_CHECKING

from vibid.lazy import lazy_exports

if TYPE_CHECKING:
    from acquisition.daq.connection import Connection, connect
    from acquisition.daq.devices import DeviceInfo, list_devices
    from acquisition.errors import SafetyAbort
    from acquisition.plan import TestPlan, plan_test
    from acquisition.rig import Rig
    from acquisition.run import acquire
    from acquisition.settings import ShakeSettings

VERSION = 1

__all__ = [
    "VERSION",
    "Connection",
    "DeviceInfo",
    "Rig",
    "SafetyAbort",
    "ShakeSettings",
    "TestPlan",
    "acquire",
    "connect",
    "list_devices",
    "plan_test",
]

__getattr__ = lazy_exports(
    __name__,
    {
        "Connection": "daq.connection",
        "DeviceInfo": "daq.devices",
        "Rig": "rig",
        "SafetyAbort": "errors",
        "ShakeSettings": "settings",
        "TestPlan": "plan",
        "acquire": "run",
        "connect": "daq.connection",
        "list_devices": "daq.devices",
        "plan_test": "plan",
    },
)
