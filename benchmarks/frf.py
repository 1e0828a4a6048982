"""H1 with coherence: time beside the FFT floor and the peers, and memory above the input.

Run as `python benchmarks/frf.py`. scipy and pyFRF each need about 5 GiB, and the long record 4 GiB of disk.
"""

import argparse
import tempfile
import time
import tracemalloc
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np
from scipy import fft, optimize, signal

import vibid
from processing import decompose, estimate_frf
from vibid.records.samples import Samples

RATE, FRAME, RESPONSES = 51200.0, 8192, 32
h1 = partial(estimate_frf, frame=FRAME, overlap=0.5, window="hann", threads=1)


class Repeated(Samples):
    """A record said over and over, to fill the store without filling the memory."""

    def __init__(self, data: np.ndarray, times: int) -> None:
        self.data, self.times = data, times

    @property
    def shape(self) -> tuple[int, int]:
        return len(self.data), self.times * self.data.shape[1]

    def read(self, start: int, stop: int) -> np.ndarray:
        return self.data.take(np.arange(start, stop) % self.data.shape[1], axis=1)


def floor(data: np.ndarray) -> None:
    window, buffer = signal.get_window("hann", FRAME), np.empty((len(data), FRAME))
    for start in range(0, data.shape[1] - FRAME + 1, FRAME // 2):
        fft.rfft(np.multiply(data[:, start : start + FRAME], window, out=buffer))


def with_scipy(data: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    cross = signal.csd(data[0], data[1:], nperseg=FRAME)[1]
    power = signal.welch(data, nperseg=FRAME)[1]
    return cross / power[0], np.abs(cross) ** 2 / (power[0] * power[1:])


def with_pyfrf(data: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    from pyFRF import FRF

    frf = FRF(
        int(RATE), data[None, :1], data[None, 1:], window="hann", fft_len=FRAME, nperseg=FRAME, noverlap=FRAME // 2
    )
    return frf.get_H1(), frf.get_coherence()


def seconds(work: Callable[[], object], repeats: int = 3, clock: Callable[[], float] = time.process_time) -> float:
    taken = []
    for _ in range(repeats):
        start = clock()
        work()
        taken.append(clock() - start)
    return min(taken)


def mebibytes(work: Callable[[], object]) -> float:
    tracemalloc.start()
    work()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak / 2**20


def row(name: str, work: Callable[[], object], base: float, repeats: int = 3) -> None:
    taken = seconds(work, repeats)
    print(f"{name:<44}{taken:8.2f} s{taken / base:8.2f} x floor{mebibytes(work):9.0f} MiB", flush=True)


def leakage() -> None:
    """The damping that a least-squares fit finds in one mode at 40 Hz with 2 %, as the lines get finer."""
    force = np.random.default_rng(0).standard_normal(1 << 19)
    pole = 2 * np.pi * 40 * complex(-0.02, np.sqrt(1 - 0.02**2))

    def mode(s: np.ndarray, pole: complex) -> np.ndarray:
        return s**2 / ((s - pole) * (s - pole.conjugate()))

    def misfit(parts: np.ndarray, frf: vibid.Frf) -> np.ndarray:
        return (parts[2] * mode(frf.laplace, complex(*parts[:2])) - frf.values[0, 0]).view(float)

    motion = fft.irfft(fft.rfft(force) * mode(2j * np.pi * fft.rfftfreq(len(force), 1 / 1024), pole))
    recording = vibid.Recording.from_arrays(force=force, acceleration=motion, sample_rate=1024.0)
    for width in (2, 3, 5, 10):
        frfs = (h1(recording, frame=640 * width, band=(30, 50), leakage_correction=on) for on in (False, True))
        fits = (optimize.least_squares(misfit, [pole.real, pole.imag, 1], args=(frf,)) for frf in frfs)
        plain, corrected = (fit.x[0] / pole.real - 1 for fit in fits)
        print(f"a mode {width} lines wide: damping {plain:+.1%} with plain Hann, {corrected:+.2%} corrected")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seconds", type=float, default=60.0, help="length of the record")
    parser.add_argument("--skip", nargs="*", default=[], choices=["peers", "store"])
    options = parser.parse_args()
    leakage()
    data = np.random.default_rng(0).standard_normal((1 + RESPONSES, round(options.seconds * RATE)))
    for response in data[1:]:
        response += 10 * data[0]
    recording = vibid.Recording.from_arrays(force=data[:1], acceleration=data[1:], sample_rate=RATE)
    base = seconds(lambda: floor(data), 5)
    print(f"{RESPONSES} responses, {options.seconds:g} s at {RATE:g} Hz; CPU time. The floor takes {base:.2f} s.")
    row("vibid", lambda: h1(recording), base, 5)
    ratios = [seconds(lambda: h1(recording), 1) / seconds(lambda: floor(data), 1) for _ in range(7)]
    print(f"{'vibid, taking turns with the floor':<54}{np.median(ratios):8.2f} x floor, median of 7")
    one, two = (seconds(partial(h1, recording, threads=count), 5, time.perf_counter) for count in (1, 2))
    print(f"{'vibid, two threads':<44}{two:8.2f} s on the clock, against {one:.2f} s on one")
    paired = vibid.Recording.from_arrays(force=data[:2], acceleration=data[2:], sample_rate=RATE)
    row("vibid, two of the channels as forces", lambda: h1(paired), base)
    row("vibid, no settings", lambda: estimate_frf(recording, threads=1), base, 1)
    row("vibid, POD", lambda: decompose(recording), base, 1)
    if "peers" not in options.skip:
        row("scipy csd and welch", lambda: with_scipy(data), base, 1)
        try:
            row("pyFRF", lambda: with_pyfrf(data), base, 1)
        except ImportError:
            print("pyFRF is absent: pip install '.[peers]'")
    if "store" not in options.skip:
        with tempfile.TemporaryDirectory() as folder:
            store, single = vibid.Store(Path(folder)), data.astype(np.float32)
            for times in (1, 10):
                stored = store.load(store.put(replace(recording, samples=Repeated(single, times))))
                row(f"vibid, {times} x the length from the store", partial(h1, stored), times * base, 1)
            row("vibid, POD of that", lambda: decompose(stored), 10 * base, 1)


if __name__ == "__main__":
    main()
