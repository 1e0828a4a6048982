"""32 channels at 51.2 kS/s from the simulated rig to the store: speed, memory, and no sample lost.

    python benchmarks/recording.py [SECONDS_OF_RIG_TIME]

The default, 600, writes 4 GB twice over to a temporary folder, which is then deleted. The simulator runs in a process
of its own, as a chassis would. The floor is a bare nidaqmx loop that reads the same blocks and keeps nothing.
"""

import multiprocessing
import os
import sys
import tempfile
import time
import tracemalloc
from pathlib import Path

import numpy as np

from acquisition import Rig, ShakeSettings, acquire, connect
from acquisition.daq.stream import Stream
from vibid import Specimen, Store
from vibid.store.recorder import Recorder

RATE, LOOPBACK_ROW, FLOOR_SECONDS = 51200, 31, 20
SENSITIVITIES = ["22.4 mV/N", *["100 mV/g"] * 30, "1 V/V"]
RIG = Rig.parse(
    {
        "shaker": {"output": "cDAQ1Mod9/ao0", "at": "1Z+", "max_drive": "1 V"},
        "channels": [
            {"input": f"cDAQ1Mod{row // 4 + 1}/ai{row % 4}", "at": "1Z+", "sensitivity": text}
            for row, text in enumerate(SENSITIVITIES)
        ],
    }
)


def serve(pipe):
    from hardware_sim import SensorWire, ShakerWire, Simulation, Wiring, simulate

    wiring = Wiring(
        tuple(ShakerWire(each.output, each.at) for each in RIG.shakers),
        tuple(SensorWire(each.input, each.at, each.quantity, each.volts_per_unit, each.iepe) for each in RIG.channels),
    )
    with simulate(
        Simulation.parse({"stiffness": 2e5, "damping": 40}), Specimen.parse({"mass": 2}), wiring
    ) as simulator:
        pipe.send(simulator.address)
        while pipe.recv():
            pipe.send((simulator.time, time.process_time()))


class TimedRecorder(Recorder):
    def finish(self, header):
        start = time.perf_counter()
        recording = super().finish(header)
        self.publishing = time.perf_counter() - start
        return recording


def timed(pipe, work):
    """The result of `work`, and the rig time, wall time, own CPU time and simulator's CPU time that it took."""

    def now():
        pipe.send(True)
        rig, simulator = pipe.recv()
        return np.array([rig, time.perf_counter(), time.process_time(), simulator])

    before = now()
    return work(), now() - before


def bare_reads(connection):
    stream = Stream(connection)
    stream.open(RATE, 0, drive=False)
    stream.start()
    for _ in range(10 * FLOOR_SECONDS):
        stream.inputs.read(stream.block, 10.0)
    stream.close()


def worst_period(recording):
    """How far the input that is wired to the output ever is from its first period. A lost sample makes this large."""
    excitation, worst, first = recording.excitation, 0.0, None
    for block in recording.samples.blocks(excitation.period, excitation.start, excitation.stop):
        first = block[LOOPBACK_ROW].copy() if first is None else first
        worst = max(worst, float((block[LOOPBACK_ROW] - first).std() / first.std()))
    return worst, float((np.roll(first, 1) - first).std() / first.std())


def peak_mib():
    if sys.platform == "win32":
        return tracemalloc.get_traced_memory()[1] / 2**20  # Python's and numpy's allocations only
    import resource

    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / (2**20 if sys.platform == "darwin" else 2**10)


def main(seconds):
    if sys.platform == "win32":
        tracemalloc.start()
    os.environ.update(OMP_NUM_THREADS="1", OPENBLAS_NUM_THREADS="1")  # or the simulator's idle threads take a core
    context = multiprocessing.get_context("spawn")
    pipe, other_end = context.Pipe()
    server = context.Process(target=serve, args=(other_end,), daemon=True)
    server.start()
    settings = ShakeSettings.parse({"band": (10, 20000), "level": 0.15, "sample_rate": RATE, "duration": seconds})
    with tempfile.TemporaryDirectory() as folder, connect(RIG, pipe.recv()) as connection:
        _, floor = timed(pipe, lambda: bare_reads(connection))
        recorder = TimedRecorder(Store(Path(folder)))
        [recording], took = timed(pipe, lambda: acquire(connection, settings, recorder))
        worst, shifted = worst_period(recording)
        counted = recording.excitation.stop - recording.excitation.start
    pipe.send(False)
    server.join()
    for name, (rig, wall, own, simulator) in (("bare reads", floor), ("to the store", took)):
        print(
            f"{name:13}{rig:5.0f} s of rig time; times real time: {rig / wall:.1f} by the clock, "
            f"{rig / own:.1f} by its own CPU time, {rig / (own + simulator):.1f} with the simulator's"
        )
    print(f"of {took[1]:.0f} s by the clock, {recorder.publishing:.0f} s went on writing the HDF5 file after the test")
    print(f"CPU time over that of bare reads: {took[2] / took[0] / (floor[2] / floor[0]):.2f}")
    print(f"peak memory: {peak_mib():.0f} MiB")
    print(f"{counted} of {seconds * RATE} samples; worst period off by {worst:.2%} (one lost sample: {shifted:.0%})")
    return counted != seconds * RATE or worst > shifted / 10


if __name__ == "__main__":
    sys.exit(main(int(sys.argv[1]) if sys.argv[1:] else 600))
