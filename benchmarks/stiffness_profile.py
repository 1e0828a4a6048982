"""The profile method: the published examples, cost against data, and with `--coverage N` how often the bands hold."""

import argparse
import sys
import time
from dataclasses import replace
from pathlib import Path

import numpy as np
from threadpoolctl import threadpool_limits

sys.path.insert(0, str(Path(__file__).parents[1]))

from identification import identify
from identification.profile import Scheme
from tests.identification.profile.examples import EXAMPLES, observe
from tests.identification.profile.truth import SPECIMEN, STIFFNESS, box, held, measure, record, sound


def timed(function, *given, **options):
    start = time.process_time()
    return function(*given, **options), time.process_time() - start


def published():
    print("Example  cells  smoothing  scheme cells  L2 errors, %    CPU, s")
    rows = [(name, example.cells, 0) for name, example in EXAMPLES.items()]
    rows += [("5.3", (cells, None), 0) for cells in (3, 6, 7, 8)]
    rows += [("5.1", (1, 8), None), ("5.2", (1, 8), None), ("5.3", (8, None), None), ("5.4", (8, 8), None)]
    EXAMPLES["5.1"].fit()  # imports
    for name, cells, smoothing in rows:
        example = EXAMPLES[name]
        observe(example)
        for count in (4, 16):
            estimate, seconds = timed(example.fit, cells, smoothing=smoothing, scheme=Scheme(cells=count))
            errors = " / ".join(f"{100 * error:.2f}" for error in example.errors(estimate))
            weight = "chosen" if smoothing is None else "none"
            print(f"{name:8} {cells!s:10} {weight:8} {count:6}  {errors:16} {seconds:.2f}")


def scaling():
    print("\nData                                    usual, s  ten times, s  ratio")
    cracked = box(0.37)

    def transient(times):
        example = replace(EXAMPLES["5.4"], times=0.2 * np.arange(1, 5 * times + 1))
        observe(example)
        return timed(example.fit, smoothing=0)[1]

    def frfs(times, **options):
        frf = measure(cracked, lines=np.linspace(2, 400, 1600 * times))
        return timed(identify, "profile", frf, specimen=SPECIMEN, **options)[1]

    def recording(times):
        return timed(identify, "profile", record(cracked, seconds=8 * times), specimen=SPECIMEN, data="recording")[1]

    for name, cost in {
        "Example 5.4, 1 s and 10 s observed": transient,
        "8 FRFs of 1,600 and 16,000 lines": frfs,
        "The same, fitting 600 and 6,000 of them": lambda times: frfs(times, lines=600 * times),
        "9 channels recorded for 8 s and 80 s": recording,
    }.items():
        usual, large = cost(1), cost(10)
        print(f"{name:40} {usual:7.2f} {large:13.2f} {large / usual:6.1f}")


def random_truth(kind, rng):
    """The stiffness, and the true place, width and depth where it has a loss."""
    loss = centre, width, depth = rng.uniform([0.12, 0.04, 0.15], [0.88, 0.16, 0.5])
    waves = 0.05 * rng.normal(size=4)
    if kind == "sharp loss":
        return box(*loss), loss
    if kind == "rounded loss":
        return lambda x: STIFFNESS * (1 - depth * np.cos(np.pi / 2 * np.minimum(abs(x - centre) / width, 1)) ** 2), loss
    if kind == "slight loss":
        return box(centre, width, depth / 12), None
    if kind == "smooth":
        return lambda x: STIFFNESS * np.exp(sum(a * np.cos(3 * (k + 1) * x + k) for k, a in enumerate(waves))), None
    return sound, None


def coverage(runs):
    print("Truth          stiffness held  damping held  worst run  place, width, depth held  losses reported  warned")
    rng = np.random.default_rng(0)
    for kind in ("sharp loss", "rounded loss", "slight loss", "smooth", "sound"):
        curves, measures, reported, warned = [], [], 0, 0
        for _ in range(runs):
            truth, loss = random_truth(kind, rng)
            estimate = identify("profile", measure(truth, rng.integers(2**31)), specimen=SPECIMEN)
            stiffness, damping = estimate.curves.values()
            curves.append([held(stiffness, truth), held(damping, lambda x, truth=truth: 1e-5 * truth(x))])
            if loss is not None:
                found = [estimate.parameters.get(f"loss_{name}") for name in ("position", "width", "depth")]
                measures.append(
                    [bool(p) and p.interval[0] <= v <= p.interval[1] for p, v in zip(found, loss, strict=True)]
                )
            reported, warned = reported + bool(estimate.parameters), warned + bool(estimate.warnings)
        means, counts = np.mean(curves, axis=0), np.sum(measures, axis=0) if measures else ""
        print(
            f"{kind:14} {means[0]:14.3f} {means[1]:13.3f} {np.min(curves, axis=0)[0]:10.2f}",
            f" {counts!s:>24} {reported:16} {warned:7}",
            flush=True,
        )


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--coverage", type=int, metavar="N", help="fit N random truths of each kind instead")
    runs = parser.parse_args().coverage
    with threadpool_limits(1):
        if runs:
            coverage(runs)
        else:
            published()
            scaling()
