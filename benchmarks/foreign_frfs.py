"""Modes from FRFs that another program computed, which state neither their window nor the noise of their force.

python benchmarks/foreign_frfs.py [SEEDS]
"""

import sys
import time
from pathlib import Path

import numpy as np
from threadpoolctl import threadpool_limits

sys.path.insert(0, str(Path(__file__).parents[1]))

from processing import extract_modes
from tests.processing.modes.foreign import beam, hit, scores, shaken
from tests.processing.modes.synthetic import is_clean
from vibid.formats import ImportSettings
from vibid.formats.windows import with_window

HANN = {"frf_window": "hann"}
EXPONENTIAL = {"frf_window": "exponential", "frf_window_end": 0.1}
SETS = {
    "hits, no force noise": (hit, 0.01, {}, {}),
    "hits, force noise 0.05 N": (hit, 0.01, {"force_noise": 0.05}, {}),
    "the same, long force window": (hit, 0.01, {"force_noise": 0.05, "force_window": 0.2}, {}),
    "exponential window to 50 %": (hit, 0.01, {"window_end": 0.5}, {}),
    "exponential window to 10 %": (hit, 0.01, {"window_end": 0.1}, {}),
    "the same, stated": (hit, 0.01, {"window_end": 0.1}, EXPONENTIAL),
    "Hann, lines 1 Hz apart": (shaken, 0.02, {}, {}),
    "Hann, lines 0.25 Hz apart": (shaken, 0.02, {"frame": 8192}, {}),
    "the same Hann, stated": (shaken, 0.02, {"frame": 8192}, HANN),
}


def study(measure, damping, how, stated, seeds):
    clean, noticed, errors, seconds = 0, 0, [], []
    for seed in range(seeds):
        rng = np.random.default_rng(1000 + seed)
        truth = beam(rng, damping, responses=(1, 3, 7)[seed % 3])
        frf = with_window(measure(rng, truth, **how), ImportSettings(**stated))
        start = time.process_time()
        modes = extract_modes(frf)
        seconds.append(time.process_time() - start)
        clean += is_clean(modes.frequencies, truth)
        noticed += any("window" in notice.code for notice in modes.warnings)
        errors.append(scores(modes, truth))
    frequency, damping = np.mean(np.abs(errors) < 1.96, axis=(0, 2))
    counts = f"{f'{clean}/{seeds}':>8}{f'{noticed}/{seeds}':>9}"
    return f"{counts}{frequency:11.0%}{damping:9.0%}{np.median(seconds):8.2f}{max(seconds):8.2f}"


def main(seeds):
    print(f"{'':30}{'':8}{'window':>9}{'95 % intervals hold':>20}{'CPU seconds':>16}")
    print(f"{'':30}{'clean':>8}{'noticed':>9}{'frequency':>11}{'damping':>9}{'median':>8}{'most':>8}")
    for title, arguments in SETS.items():
        print(f"{title:30}{study(*arguments, seeds)}", flush=True)


if __name__ == "__main__":
    with threadpool_limits(1):
        main(int(sys.argv[1]) if len(sys.argv) > 1 else 30)
