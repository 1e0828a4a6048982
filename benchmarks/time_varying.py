"""The time-varying solver: its cost at ten times the data, its errors, and how often its bands hold.

Run as `python benchmarks/time_varying.py`. The records come from the tests' Runge-Kutta oscillator.
"""

import argparse
import sys
import time
import tracemalloc
from pathlib import Path

import numpy as np

sys.path.insert(0, str(Path(__file__).parents[1]))

from tests.identification.time_varying.oscillators import Mount, coverage, errors, record, track


class Drifting:
    """The 15 Hz mount with a drop of random size, time and speed, and a damping that swings at random."""

    mass = Mount.mass

    def __init__(self, seed: int) -> None:
        low, high = (0.02, 3, 1, 0.1, 6, 0), (0.15, 7, 3, 0.4, 20, 2 * np.pi)
        self.drop, self.when, self.span, self.swing, self.period, self.phase = np.random.default_rng(seed).uniform(
            low, high
        )

    def stiffness(self, t: np.ndarray) -> np.ndarray:
        return 16000 * (1 - self.drop * np.tanh((t - self.when) / self.span))

    def damping(self, t: np.ndarray) -> np.ndarray:
        return 7.5 * (1 + self.swing * np.sin(2 * np.pi * t / self.period + self.phase))


def cost(recording: object) -> tuple[float, float, int]:
    start = time.process_time()
    estimate = track(recording)
    taken = time.process_time() - start
    tracemalloc.start()
    track(recording)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return taken, peak / 2**20, int(estimate.details["segments"])


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--truths", type=int, default=24, help="random truths for the bands")
    truths = parser.parse_args().truths
    track(record())  # pays for the imports
    usual = cost(record())
    longer, faster = record(seconds=100, fine=3), record(rate=5000, fine=1)
    for name, found in (("10 s at 500 Hz", usual), ("100 s at 500 Hz", cost(longer)), ("10 s at 5 kHz", cost(faster))):
        print(
            f"{name:<18}{found[0]:6.2f} s of CPU ({found[0] / usual[0]:4.1f} x){found[1]:6.0f} MiB{found[2]:5} segments"
        )
    for noise in ((0, 0.01), (0.01, 0.01), (0, 0.05)):
        k, c = np.median([errors(track(record(seed, *noise))) for seed in range(3)], axis=0)
        print(
            f"noise {noise[0]:.0%} on force, {noise[1]:.0%} on acceleration: error {k:.3%} in k, {c:.2%} in c",
            flush=True,
        )
    held = []
    for seed in range(truths):
        truth, noise = Drifting(seed), 10 ** np.random.default_rng([seed, 1]).uniform(-2.5, -1.3, 2)
        held.append(coverage(track(record(seed, *noise, truth=truth, fine=4)), truth))
    k, c = np.mean(held, axis=0)
    print(f"over {truths} truths with 0.3 to 5 % noise on each channel, the bands hold {k:.1%} of k and {c:.1%} of c")


if __name__ == "__main__":
    main()
