"""Reprocessing whole archives: python benchmarks/archive.py [RUNS...]

Each run is a CSV file of five channels that goes through FRFs, POD, modes and the boundary solver.
Times are of whole processes; start-up is that of the same command on an archive of one finished run.
"""

import json
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from unittest.mock import patch

import psutil

sys.path.append(str(Path(__file__).parents[1]))

from flows.orchestration.server import local_server
from tests.flows import rod


def reprocess(folder, size, store, *flags):
    """Seconds, and the peak memory in MiB of the largest process."""
    command = [sys.executable, "-m", "flows", "reprocess", folder / "rod.toml", "--from", folder / f"archive-{size}"]
    with tempfile.TemporaryFile() as output:
        start, peak = time.perf_counter(), 0
        process = psutil.Popen(
            [*command, "--store", folder / store, "--json", *flags], stdout=output, stderr=subprocess.DEVNULL
        )
        while process.poll() is None:
            peak = max(peak, process.memory_info().rss)
            time.sleep(0.02)
        elapsed = time.perf_counter() - start
        output.seek(0)
        assert len(json.load(output)["runs"]) == size
        assert process.returncode == 0
    return elapsed, peak / 2**20


def start_up(folder, *flags):
    return min(reprocess(folder, 1, "one", *flags)[0] for _ in range(3))


def measure(folder, size, idle):
    first, memory = reprocess(folder, size, f"direct-{size}", "--direct")
    again, _ = reprocess(folder, size, f"direct-{size}", "--direct")
    two, _ = reprocess(folder, size, f"two-{size}", "--direct", "--workers", "2")
    print(f"{size} runs: {first:.1f} s, {1000 * (first - idle) / size:.0f} ms a run, {memory:.0f} MiB")
    print(f"  two workers: {first / two:.2f} times as fast")
    print(
        f"  rerun: {again / first:.1%} of the first; {(again - idle) / (first - idle):.1%} start-up apart", flush=True
    )
    with local_server() as url, patch.dict(os.environ, PREFECT_API_URL=url):
        flow_idle = start_up(folder)
        flow, memory = reprocess(folder, size, f"flow-{size}")
    cost = (flow - flow_idle) / (first - idle) - 1
    print(f"  through Prefect: {cost:+.1%}, start-up ({flow_idle:.1f} s) apart; {memory:.0f} MiB", flush=True)


def main(folder, *sizes):
    os.environ["PREFECT_HOME"] = str(folder / "prefect")
    (folder / "rod.toml").write_text(rod.FROM_FILES)
    for size in (1, *sizes):
        for run in range(size):
            rod.write_record(folder / f"archive-{size}" / f"run-{run}", 5000 + 7 * run, seed=run)
    print(f"start-up: {(idle := start_up(folder, '--direct')):.2f} s")
    for size in sizes:
        measure(folder, size, idle)


if __name__ == "__main__":
    os.environ.update(OMP_NUM_THREADS="1", OPENBLAS_NUM_THREADS="1")
    with tempfile.TemporaryDirectory() as name:
        main(Path(name), *map(int, sys.argv[1:] or (100, 1000)))
