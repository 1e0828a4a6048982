"""Do the error bars hold? Random truths through the whole chain, from the simulated rig.

python benchmarks/calibration.py coverage [--trials 100] [METHOD...]
python benchmarks/calibration.py mistakes [--trials 5] [METHOD...]
"""

import argparse
import multiprocessing
import os
from collections import Counter
from concurrent.futures import ProcessPoolExecutor
from itertools import repeat

os.environ.update(OMP_NUM_THREADS="1", OPENBLAS_NUM_THREADS="1")

import numpy as np
from calibration_study.mistakes import MISTAKES
from calibration_study.trial import trial


def coverage(pool, method, seeds):
    trials = list(pool.map(trial, repeat(method), seeds))
    warned = Counter(code for done in trials for code in set(done["warnings"]))
    failed = [(done["seed"], done["failure"]) for done in trials if done["failure"]]
    cpu = np.median([done.get("cpu", 0) for done in trials])
    print(f"\n{method}: {len(trials)} trials, {cpu:.1f} s of CPU each; warnings {dict(warned)}; failed {failed}")
    print("| result | identified | bias | rms error | stated std | interval holds the truth |")
    for name in dict.fromkeys(name for done in trials for name in done["results"]):
        every = [done["results"][name] for done in trials if name in done["results"]]
        found = [result for result in every if result["verdict"] == "identified"] or every
        error, half = (np.concatenate([result[key] for result in found]) for key in ("error", "half"))
        held = np.mean([np.mean(result["holds"]) for result in found])
        identified = sum(result["verdict"] == "identified" for result in every)
        errors = f"{np.mean(error):+.1e} | {rms(error):.1e} | {rms(half) / 1.96:.1e}"
        print(f"| {name} | {identified} | {errors} | {held:.1%} |")


def mistakes(pool, method, seeds):
    print(f"\n{method}\n| mistake | refused | warned | confidently wrong | worst, in half intervals | warnings |")
    for mistake in MISTAKES[method]:
        trials = list(pool.map(trial, repeat(method), seeds, repeat(mistake)))
        silent = [worst(done) for done in trials if not done["warnings"] and not done["failure"]]
        refused = sum(bool(done["failure"]) for done in trials)
        codes = ", ".join(sorted({code for done in trials for code in done["warnings"]}))
        cells = (
            refused,
            len(trials) - refused - len(silent),
            sum(off > 3 for off in silent),
            f"{max(silent, default=0):.1f}",
        )
        print(f"| {mistake.__name__} | {' | '.join(map(str, cells))} | {codes} |", flush=True)


def worst(done):
    """The largest error of anything called identified, at any point of a curve."""
    found = [result for result in done["results"].values() if result["verdict"] == "identified"]
    return max((np.nanmax(np.abs(result["error"]) / result["half"]) for result in found), default=0.0)


def rms(values):
    return np.sqrt(np.mean(values**2))


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("study", choices=["coverage", "mistakes"])
    parser.add_argument("methods", nargs="*", default=list(MISTAKES))
    parser.add_argument("--trials", type=int)
    parser.add_argument("--first-seed", type=int, default=0)
    parser.add_argument("--workers", type=int, default=2)
    given = parser.parse_intermixed_args()
    study, trials = (coverage, 100) if given.study == "coverage" else (mistakes, 5)
    with ProcessPoolExecutor(given.workers, multiprocessing.get_context("spawn")) as pool:
        for method in given.methods:
            study(pool, method, range(given.first_seed, given.first_seed + (given.trials or trials)))
