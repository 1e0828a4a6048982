"""One random truth through the whole chain: simulated rig, acquisition, store, processing and solver."""

import tempfile
import time
import tomllib

import numpy as np

from calibration_study.truths import DRAWS, EXAMPLES
from flows import running
from flows.activity import silently
from flows.bench import simulation_of
from flows.campaign.load import build_campaign
from flows.examples import example_path
from hardware_sim import truth
from vibid import Store


def trial(method, seed, mistake=None):
    """Each result of the solver beside its truth, as arrays over the points of a curve, or of one point."""
    rng, path = np.random.default_rng([seed, list(EXAMPLES).index(method)]), example_path(EXAMPLES[method])
    tables = {"specimen": {}} | tomllib.loads(path.read_text(encoding="utf-8"))
    tables["simulation"] |= DRAWS[method](rng, tables["simulation"]) | {"seed": seed}
    for test in tables["test"].values():
        test["seed"] = seed
    if mistake:
        mistake(rng, tables)
    campaign, start = build_campaign(tables, "", path), time.process_time()
    with tempfile.TemporaryDirectory() as folder:
        store = Store(folder)
        run = running.execute(campaign, store, running.RunOptions(simulate=True), silently).run
        if run.failures:
            return {"seed": seed, "failure": run.failures[0].message, "results": {}, "warnings": []}
        (estimate,) = (store.load(found.id) for found in run.estimates.values())
    hidden, results = truth(simulation_of(campaign), campaign.specimen), {}
    for name, found in estimate.parameters.items():
        if name in hidden:
            results[name] = _result(hidden[name], found.value, *found.interval, found.verdict)
    for name, curve in estimate.curves.items():
        if name in hidden:
            results[name] = _result(
                np.interp(curve.x, *hidden[name]), curve.value, curve.low, curve.high, curve.verdict
            )
    warnings = [notice.code for notice in estimate.warnings]
    return {"seed": seed, "failure": None, "results": results, "warnings": warnings, "cpu": time.process_time() - start}


def _result(true, value, low, high, verdict):
    true, value, low, high = map(np.atleast_1d, (true, value, low, high))
    with np.errstate(divide="ignore", invalid="ignore"):
        return {
            "verdict": verdict,
            "error": (value - true) / true,
            "half": (high - low) / 2 / np.abs(true),
            "holds": (low <= true) & (true <= high),
        }
