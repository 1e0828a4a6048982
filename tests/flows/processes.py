"""The `vibid` command as a process of its own."""

import json
import subprocess
import sys
import time
from contextlib import contextmanager

import psutil

COMMAND = (sys.executable, "-P", "-m", "flows")


def eventually(probe, seconds=150):
    deadline = time.monotonic() + seconds
    while not (found := probe()):
        assert time.monotonic() < deadline, "it did not happen in time"
        time.sleep(0.1)
    return found


def command(*arguments, status=0):
    done = subprocess.run([*COMMAND, *map(str, arguments), "--json"], capture_output=True, text=True, timeout=300)
    assert (done.returncode, "Traceback" in done.stderr) == (status, False), done.stderr
    return json.loads(done.stdout)


@contextmanager
def running(*arguments):
    """A `vibid` in the background, its output in vibid.log."""
    with open("vibid.log", "w") as output:  # noqa: PTH123
        process = psutil.Popen([*COMMAND, *map(str, arguments)], stdout=output, stderr=output)
    try:
        yield process
    finally:
        if process.poll() is None:
            process.terminate()
        process.wait(90)


def family(process):
    return process.children(recursive=True)


def all_gone(processes):
    def alive(process):
        try:
            return process.status() != psutil.STATUS_ZOMBIE
        except psutil.NoSuchProcess:
            return False

    return eventually(lambda: not any(map(alive, processes)), 40)
