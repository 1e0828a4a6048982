"""A second process that resets the rig's devices if the one that runs a test dies without closing it.

Run as a script, this file is that process. It imports nothing but the standard library until it is needed.
"""

import json
import subprocess
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path


@contextmanager
def sentry(address: str | None, units: list[str], devices: list[str]) -> Iterator[None]:
    """Have `devices` reset, in turn and under the locks of `units`, should this process end inside the block."""
    process = subprocess.Popen(
        [sys.executable, "-P", __file__, json.dumps([address, units, devices])],
        stdin=subprocess.PIPE,
        stdout=subprocess.DEVNULL,
        stderr=subprocess.DEVNULL,
        start_new_session=True,  # out of reach of what is sent to the terminal or the process group
        creationflags=getattr(subprocess, "DETACHED_PROCESS", 0),
    )
    try:
        yield
    finally:
        process.communicate(b".")


def _reset(address: str | None, units: list[str], devices: list[str]) -> None:
    """A reset also ends the tasks that a gRPC server keeps for a client that is gone."""
    from acquisition.daq.driver import Driver
    from acquisition.daq.lock import rig_lock

    system = Driver(address).system()
    with rig_lock(address, units, wait=-1):  # a campaign that was queued has the rig first, and is not disturbed
        for name in devices:
            with suppress(Exception):
                system.devices[name].reset_device()


if __name__ == "__main__" and not sys.stdin.buffer.read(1):
    sys.path.insert(0, str(Path(__file__).parents[2]))
    _reset(*json.loads(sys.argv[1]))
