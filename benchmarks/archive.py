"""Reprocessing whole archives: python benchmarks/archive.py [RUNS...]

Each run is a CSV file of five channels that goes through FRFs, POD, modes and the boundary solver.
Times are of whole processes; start-up is that of the same command on an archive of one finished run.
A shared machine's speed drifts within minutes, so the ways that are compared take turns of a second or two, each
suspended during the others'.
"""

import json
import math
import os
import subprocess
import sys
import tempfile
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from itertools import compress
from pathlib import Path
from unittest.mock import patch

import psutil

sys.path.append(str(Path(__file__).parents[1]))

from flows.orchestration.server import local_server
from tests.flows import rod

TURN = 2.0


class Reprocessing:
    """One command, which runs only during its turns. `seconds` is their sum, and `peak` its memory in MiB."""

    def __init__(self, folder, size, store, *flags, server=()):
        self.size, self.server, self.output = size, list(server), folder / f"{store}.json"
        self.command = [sys.executable, "-m", "flows", "reprocess", folder / "rod.toml", "--json", *flags]
        self.command += ["--from", folder / f"archive-{size}", "--store", folder / store]
        self.process, self.family, self.seconds, self.peak = None, self.server, 0.0, 0.0

    def turn(self, seconds):
        """Whether it is still unfinished afterwards. This process sleeps meanwhile: it has no core of its own."""
        start = time.perf_counter()
        tell(self.family, "resume")
        if self.process is None:
            with self.output.open("w") as output:
                self.process = psutil.Popen(self.command, stdout=output, stderr=subprocess.DEVNULL)
            self.waiter = threading.Thread(target=self.process.wait)
            self.waiter.start()
        while self.waiter.is_alive() and (left := start + seconds - time.perf_counter()) > 0:
            with suppress(psutil.NoSuchProcess):
                self.peak = max(self.peak, self.process.memory_info().rss / 2**20)
            self.waiter.join(min(left, 0.25))
        unfinished = self.waiter.is_alive()
        with suppress(psutil.NoSuchProcess):
            self.family = [self.process, *self.process.children(recursive=True), *self.server]
        tell(self.family, "suspend")
        self.seconds += time.perf_counter() - start
        assert unfinished or len(json.loads(self.output.read_text())["runs"]) == self.size
        assert not self.process.returncode
        return unfinished


def tell(processes, action):
    for process in processes:
        with suppress(psutil.NoSuchProcess):
            getattr(process, action)()


class SideBySide:
    """The floor for two workers: two separate commands at once, each with half as many runs."""

    def __init__(self, folder, size):
        self.halves = [Reprocessing(folder, size // 2, f"{half}-{size}", "--direct") for half in ("left", "right")]
        self.unfinished = list(self.halves)

    def turn(self, seconds):
        with ThreadPoolExecutor(2) as threads:
            going = list(threads.map(lambda half: half.turn(seconds), self.unfinished))
        self.unfinished = list(compress(self.unfinished, going))
        return any(going)

    @property
    def seconds(self):
        return max(half.seconds for half in self.halves)


def least_of_three(*arguments):
    runs = [Reprocessing(*arguments) for _ in range(3)]
    for run in runs:
        run.turn(math.inf)
    return min(run.seconds for run in runs)


def measure(folder, size, server):
    idle, flow_idle = least_of_three(folder, 1, "one", "--direct"), least_of_three(folder, 1, "one")
    direct = Reprocessing(folder, size, f"direct-{size}", "--direct")
    two = Reprocessing(folder, size, f"two-{size}", "--direct", "--workers", "2")
    flow = Reprocessing(folder, size, f"flow-{size}", server=server)
    floor = SideBySide(folder, size)
    turns = {two: TURN / 2, floor: TURN / 2, flow: TURN, direct: TURN}
    psutil.cpu_times_percent()
    try:
        tell(server, "suspend")
        while turns := {run: seconds for run, seconds in turns.items() if run.turn(seconds)}:
            pass
    finally:
        tell(psutil.Process().children(recursive=True), "resume")  # or a failure would leave them suspended
    stolen = getattr(psutil.cpu_times_percent(), "steal", 0)
    again = least_of_three(folder, size, f"direct-{size}", "--direct")
    cost = (flow.seconds - flow_idle) / (direct.seconds - idle) - 1
    each = 1000 * (direct.seconds - idle) / size
    print(f"{size} runs: {each:.0f} ms a run, start-up ({idle:.2f} s) apart; {direct.peak:.0f} MiB")
    print(f"  processor time that the host kept from this machine: {stolen:.0f} %")
    print(f"  two workers: {direct.seconds / two.seconds:.2f} times as fast")
    print(f"  two separate commands, on half each: {direct.seconds / floor.seconds:.2f} times")
    print(f"  rerun: {again / direct.seconds:.1%} of the first")
    print(f"  through Prefect: {cost:+.1%}, start-up ({flow_idle:.1f} s) apart; {flow.peak:.0f} MiB", flush=True)


def main(folder, *sizes):
    os.environ["PREFECT_HOME"] = str(folder / "prefect")
    (folder / "rod.toml").write_text(rod.FROM_FILES)
    for size in {1, *sizes, *(size // 2 for size in sizes)}:
        for run in range(size):
            rod.write_record(folder / f"archive-{size}" / f"run-{run}", 5000 + 7 * run, seed=run)
    with local_server() as url, patch.dict(os.environ, PREFECT_API_URL=url):
        server = psutil.Process().children(recursive=True)
        for size in dict.fromkeys(sizes):  # a second pass would find its stores filled
            measure(folder, size, server)


if __name__ == "__main__":
    os.environ.pop("PYTHONDONTWRITEBYTECODE", None)  # an installed vibid is not compiled anew at each start
    os.environ.update(OMP_NUM_THREADS="1", OPENBLAS_NUM_THREADS="1")
    with tempfile.TemporaryDirectory() as name:
        main(Path(name), *map(int, sys.argv[1:] or (100, 1000)))
