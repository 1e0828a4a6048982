"""Memory and time to bring large files into a store, as channels are added, beside loading each file whole.

Every figure comes from a process of its own. Memory is its peak resident set above that after the imports.
"""

import json
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import h5py
import nptdms
import numpy as np
import pyuff

import vibid
from vibid.formats import hdf5, table, tdms  # noqa: F401  (loaded before the measurement)
from vibid.formats.uff import reader  # noqa: F401

CHANNELS = (8, 64)
SAMPLES = {"binary.uff": 500_000, "ascii.uff": 100_000, "a.tdms": 500_000, "a.h5": 500_000, "a.csv": 100_000}


def make(path, channels):
    values = np.random.default_rng(0).normal(size=SAMPLES[path.name])
    if path.suffix == ".tdms":
        stated = {"unit_string": "N", "wf_increment": 1 / 51200}
        with nptdms.TdmsWriter(path) as writer:
            for part in np.split(values, 10):
                writer.write_segment([nptdms.ChannelObject("run", str(i), part, stated) for i in range(channels)])
    elif path.suffix == ".h5":
        with h5py.File(path, "w") as file:
            for i in range(channels):
                file.create_dataset(str(i), data=values).attrs.update({"unit": "N", "sample_rate": 51200})
    else:
        force = np.broadcast_to(values, (channels, len(values)))
        vibid.write(vibid.Recording.from_arrays(force=force, sample_rate=51200), path, binary="binary" in path.name)


def load_whole(path):
    if path.suffix == ".uff":
        return pyuff.UFF(str(path)).read_sets()
    if path.suffix == ".tdms":
        return nptdms.TdmsFile.read(path)
    if path.suffix == ".csv":
        return np.loadtxt(path, delimiter=",", skiprows=1)
    with h5py.File(path) as file:
        return [dataset[()] for dataset in file.values()]


def peak_megabytes():
    if sys.platform == "win32":
        return float("nan")
    import resource

    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / (1e6 if sys.platform == "darwin" else 1e3)


def measure(how, path):
    with tempfile.TemporaryDirectory() as folder:
        store = vibid.Store(folder)
        vibid.units.classify("g")
        before, started = peak_megabytes(), time.process_time()
        loaded = load_whole(path) if how == "whole" else vibid.read(path)
        seconds = time.process_time() - started
        for record in loaded if how == "vibid" else ():
            store.put(record)
        print(json.dumps([peak_megabytes() - before, seconds]))


def apart(*arguments):
    output = subprocess.run([sys.executable, __file__, *map(str, arguments)], check=True, stdout=subprocess.PIPE).stdout
    return json.loads(output or "null")


def main():
    print(f"{'file':11}{'channels':>9}{'size':>9}{'vibid':>9}{'whole':>9}{'reading':>9}{'of whole':>9}")
    for name in SAMPLES:
        for channels in CHANNELS:
            with tempfile.TemporaryDirectory() as folder:
                apart("make", path := Path(folder) / name, channels)
                (ours, seconds), (theirs, floor) = apart("vibid", path), apart("whole", path)
                sizes = "".join(f"{size:6.0f} MB" for size in (path.stat().st_size / 1e6, ours, theirs))
            print(f"{name:11}{channels:9}{sizes}{seconds:7.2f} s{seconds / floor:8.2f}x", flush=True)


if __name__ == "__main__":
    if len(sys.argv) == 1:
        main()
    elif sys.argv[1] == "make":
        make(Path(sys.argv[2]), int(sys.argv[3]))
    else:
        measure(sys.argv[1], Path(sys.argv[2]))
