"""Modes without a person: how many sets come out clean, how exactly, how honestly and how fast.

    python benchmarks/modes.py [SEEDS]

Where the `peers` extra is installed, sdypy-EMA runs on the first sets too, and is told the true frequencies.
"""

import contextlib
import io
import sys
import time
import warnings
from importlib.util import find_spec
from pathlib import Path

import numpy as np
from threadpoolctl import threadpool_limits

sys.path.insert(0, str(Path(__file__).parents[1]))

from processing import extract_modes
from tests.processing.modes.synthetic import LINES, is_clean, modal_set, pole_errors, shape_errors, white
from vibid import Frf

SETS = {
    "additive": "2 % additive noise",
    "multiplicative": "2 % multiplicative noise",
    "noisy": "5 % additive noise",
    "outside": "modes just outside the band",
    "weak": "one mode ten times weaker",
    "mains": "mains lines",
    "force": "2 % noise on the force too",
}
PEER_SEEDS = 20


def timed(function, *arguments, **keywords):
    start = time.process_time()
    return function(*arguments, **keywords), time.process_time() - start


def run_ours(kind, seeds, responses=16):
    seconds, misses, poles, shapes = [], [], [], []
    for seed in range(seeds):
        frf, band, truth = modal_set(seed, kind, responses)
        modes, spent = timed(extract_modes, frf, band=band)
        seconds.append(spent)
        if is_clean(modes.frequencies, truth):
            misses.append(np.abs(modes.damping / truth.damping - 1))
            poles.append(pole_errors(modes, truth))
            shapes.append(shape_errors(modes, truth))
    held = [*np.mean(np.abs(poles) < 1.96, axis=(0, 2)), np.mean(np.abs(shapes) < 1.96)]
    return row(len(misses), seeds, misses, seconds) + "".join(f"{share:11.1%}" for share in held)


def peer_modes(frf, band, frequencies):
    from sdypy import EMA

    values, lines = np.pad(frf.values[:, 0], [(0, 0), (1, 0)]), np.pad(frf.frequencies, (1, 0))  # it starts at 0 Hz
    with warnings.catch_warnings(action="ignore"), contextlib.redirect_stderr(io.StringIO()):
        model = EMA.Model(values, lines, lower=band[0], upper=band[1], pol_order_high=60, frf_form="accelerance")
        model.get_poles(show_progress=False)
        model.select_closest_poles(list(frequencies), f_window=2)
    return np.array(model.nat_freq), np.array(model.nat_xi)


def run_peer(kind, seeds):
    seconds, misses = [], []
    for seed in range(seeds):
        frf, band, truth = modal_set(seed, kind)
        (frequencies, damping), spent = timed(peer_modes, frf, band, truth.frequencies)
        seconds.append(spent)
        if is_clean(frequencies, truth):
            misses.append(np.abs(damping / truth.damping - 1))
    return row(len(misses), seeds, misses or [np.nan], seconds)


def row(clean, seeds, misses, seconds):
    return f"{f'{clean}/{seeds}':>8}{np.median(misses):10.3%}{np.median(seconds):8.2f}{max(seconds):8.2f}"


def main(seeds):
    extract_modes(modal_set(0)[0])  # imports are not the work
    print(f"{'':32}{'':8}{'damping':>10}{'CPU seconds':>16}{'95 % intervals that hold the truth':>37}")
    print(f"{'':32}{'clean':>8}{'error':>10}{'median':>8}{'most':>8}{'frequency':>11}{'damping':>11}{'shape':>11}")
    for kind, title in SETS.items():
        print(f"{title:32}{run_ours(kind, seeds)}", flush=True)
        if kind in ("additive", "multiplicative") and find_spec("sdypy"):
            print(f"{'  sdypy-EMA, told the truth':32}{run_peer(kind, min(seeds, PEER_SEEDS))}", flush=True)
    print(f"{'64 responses, additive':32}{run_ours('additive', max(seeds // 10, 1), responses=64)}")
    noises = (white(np.random.default_rng(seed), (16, LINES.size)) for seed in range(seeds))
    found = sum(extract_modes(Frf.from_arrays(LINES, noise, form="accelerance")).frequencies.size for noise in noises)
    print(f"Pure noise: {found} modes in {seeds} sets")


if __name__ == "__main__":
    with threadpool_limits(1):
        main(int(sys.argv[1]) if len(sys.argv) > 1 else 100)
