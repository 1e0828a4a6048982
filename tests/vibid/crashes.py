"""Writers that are killed at random or race each other. Run as a module, it is one such writer."""

import subprocess
import sys
import time
from dataclasses import replace
from pathlib import Path

import numpy as np

from tests.vibid import records
from vibid import Store
from vibid.store.entry import Derivation

BLOCK, BLOCKS = 2000, 10


def signal(seed):
    return replace(records.recording(seed, BLOCK * BLOCKS), metadata={"seed": seed})


def write(folder, first, count):
    """Streams recordings and derives a record from each, and says what it has finished."""
    store = Store(folder)
    for seed in range(first, first + count):
        whole, recorder = signal(seed), store.recorder()
        recorder.begin(whole)
        for number, block in enumerate(whole.samples.blocks(BLOCK), 1):
            recorder.append(block)
            print("block", seed, number, flush=True)
        recorder.finish(whole)
        print(
            "published", store.put(records.estimate(seed), Derivation("test", 1, tuple(recorder.ids), {})), flush=True
        )


def start(folder, first, count):
    command = [sys.executable, "-m", "tests.vibid.crashes", str(folder), str(first), str(count)]
    return subprocess.Popen(command, stdout=subprocess.PIPE, text=True, cwd=Path(__file__).parents[2])


def kill_at_random(folder, kills, seed=0):
    """Returns what the writers said that they had finished."""
    said = []
    for kill, delay in enumerate(np.random.default_rng(seed).uniform(0, 0.08, kills)):
        writer = start(folder, 1000 * kill, 1000)
        while (line := writer.stdout.readline().split())[0] != "published":  # past the slow first time round
            said.append(line)
        said.append(line)
        time.sleep(delay)
        writer.kill()
        with writer:
            said += [line.split() for line in writer.stdout if line.endswith("\n")]
    return said


def race(folder, writers, count):
    """All write the same records at once."""
    started = [start(folder, 0, count) for _ in range(writers)]
    said = [line.split() for writer in started for line in writer.communicate()[0].splitlines()]
    assert [writer.returncode for writer in started] == [0] * writers
    return said


def losses(folder, said):
    """After `recover`: all that is damaged, or was finished and is not there."""
    store = Store(folder)
    store.recover()
    found = [f"{problem.id}: {problem.fault}" for problem in store.verify()]
    found += [f"{line[1]} is lost" for line in said if line[0] == "published" and store.fault(line[1])]
    kept = {}
    for entry in store.entries("recording"):
        recording = store.load(entry.id)
        seed = recording.metadata["seed"]
        kept[seed] = max(kept.get(seed, 0), recording.length)
        if not np.array_equal(recording.values, signal(seed).values[:, : recording.length]):
            found.append(f"{entry.id} has wrong samples")
        if recording.length < BLOCK * BLOCKS and not recording.incomplete:
            found.append(f"{entry.id} is short and not marked")
    blocks = [(int(line[1]), int(line[2])) for line in said if line[0] == "block"]
    return found + [f"block {n} of {seed} is lost" for seed, n in blocks if kept.get(seed, 0) < n * BLOCK]


if __name__ == "__main__":
    write(sys.argv[1], int(sys.argv[2]), int(sys.argv[3]))
