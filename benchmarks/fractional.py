"""The fractional solver: its cost at ten times the data, and how often it finds and holds random truths.

The floor is one direct solution of the beam at every measured line. Data come from transfer matrices.
"""

import sys
import time
from pathlib import Path

import numpy as np
from threadpoolctl import threadpool_limits

sys.path.insert(0, str(Path(__file__).parents[1]))

from identification import identify
from identification.beam import build_beam
from processing import decompose
from tests.identification.fractional.hose import POINTS, accelerances, measured, specimen
from vibid import Specimen

KEYS = {"segment": "hose", "theory": "euler-bernoulli"}


def seconds(work):
    """The least processor time of three runs."""
    times = []
    for _ in range(3):
        start = time.process_time()
        work()
        times.append(time.process_time() - start)
    return min(times)


def cost(title, count, points=POINTS, **keys):
    hertz, described = np.linspace(10, 500, count), specimen(points=points)
    frf = measured(hertz, accelerances(hertz, points=points))
    pod = decompose(frf)
    beam = build_beam(Specimen.parse(described), 500.0)
    floor = seconds(lambda: beam.receptance(frf.laplace, *beam.rows(frf.responses, frf.references)))
    taken = seconds(lambda: identify("fractional", frf, pod, specimen=described, **KEYS, **keys))
    print(f"{title:<44}{taken:6.2f} s{taken / floor:7.1f} x the floor")


def coverage(count=200):
    rng, hertz, held, warned = np.random.default_rng(0), np.geomspace(10, 500, 150), [], 0
    for seed in range(count):
        order = rng.uniform(0.1, 0.95)
        truth = {
            "modulus": 10 ** rng.uniform(6.7, 8.7),
            "coefficient": 10 ** rng.uniform(-1.7, 0) / 500**order,
            "order": order,
        }
        guess = specimen(truth["modulus"] * rng.choice([1 / 3, 3]))
        found = identify("fractional", measured(hertz, accelerances(hertz, truth), seed=seed), specimen=guess, **KEYS)
        held.append([p.interval[0] <= truth[name] <= p.interval[1] for name, p in found.parameters.items()])
        warned += bool(found.warnings)
    shares = ", ".join(f"{name} {share:.1%}" for name, share in zip(truth, np.mean(held, axis=0), strict=True))
    print(
        f"{count} random hoses, the modulus guessed three times off: intervals hold {shares}; {warned} with a warning"
    )


if __name__ == "__main__":
    scan = dict(enumerate(np.linspace(0.01, 0.38, 50).tolist(), 1))
    with threadpool_limits(1):
        cost("5 responses, 1000 lines", 1000)
        cost("5 responses, 10,000 lines", 10_000)
        cost("5 responses, 10,000 lines, 4000 fitted", 10_000, lines=4000)
        cost("50 responses, 1000 lines, by POD", 1000, scan)
        cost("50 responses, 1000 lines, unreduced", 1000, scan, reduce=False)
        coverage()
