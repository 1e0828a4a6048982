"""Do the error bars hold? Random truths through the whole chain, from the simulated rig. See docs/calibration.md.

python benchmarks/calibration.py coverage [--trials 100] [--bounds 3] [METHOD...]
python benchmarks/calibration.py mistakes [--trials 5] [--only MISTAKE] [METHOD...]
"""

import argparse
import multiprocessing
import os
import tempfile
from concurrent.futures import ProcessPoolExecutor
from dataclasses import replace
from functools import partial
from pathlib import Path

os.environ.update(OMP_NUM_THREADS="1", OPENBLAS_NUM_THREADS="1")

from calibration_study import tables
from calibration_study.methods import METHODS
from calibration_study.trial import Study


def coverage(each, study, method, given):
    seeds = range(given.first_seed, given.first_seed + (given.trials or 100))
    trials = list(each(partial(study.trial, method), seeds))
    tables.coverage_table(method, trials, list(each(partial(study.bound, method), seeds[: given.bounds])))


def mistakes(each, study, method, given):
    seeds = range(given.first_seed, given.first_seed + (given.trials or 5))
    sound = list(each(partial(study.trial, method), seeds))
    tables.mistakes_header(method, len(seeds))
    for index, mistake in enumerate(METHODS[method].mistakes):
        if given.only and mistake.make.__name__ not in given.only:
            continue
        label = mistake.make.__name__.replace("_", " ").capitalize()
        tables.mistakes_row(label, list(each(partial(study.trial, method, mistake=index), seeds)), sound)
        if mistake.cover:
            same_bench = replace(study, again=study.again and "solver")
            trials = list(each(partial(same_bench.trial, method, mistake=index, covered=True), seeds))
            tables.mistakes_row(f"{label}, covered", trials, sound)


def arguments():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("study", choices=["coverage", "mistakes"])
    parser.add_argument("methods", nargs="*", metavar="METHOD", help=f"of {', '.join(METHODS)}; by default all")
    parser.add_argument("--trials", type=int)
    parser.add_argument("--first-seed", type=int, default=0)
    parser.add_argument("--bounds", type=int, default=3, help="trials on which the Cramér-Rao bound is computed")
    parser.add_argument("--only", action="append", metavar="MISTAKE", help="such as sensor_gain")
    parser.add_argument("--exact-inputs", action="store_true", help="tell the solver the true specimen")
    parser.add_argument("--workers", type=int, default=1)
    parser.add_argument("--keep", type=Path, default=Path(tempfile.gettempdir()) / "vibid-calibration")
    parser.add_argument("--again", choices=["solver", "chain"], help="what to repeat though its result is kept")
    given = parser.parse_intermixed_args()
    if unknown := set(given.methods) - set(METHODS):
        parser.error(f"{min(unknown)!r} is not one of {', '.join(METHODS)}.")
    return given


if __name__ == "__main__":
    given = arguments()
    report = coverage if given.study == "coverage" else mistakes
    study = Study(given.keep, given.again, given.exact_inputs)
    with ProcessPoolExecutor(given.workers, multiprocessing.get_context("spawn")) as pool:
        for method in given.methods or METHODS:
            report(pool.map if given.workers > 1 else map, study, method, given)
