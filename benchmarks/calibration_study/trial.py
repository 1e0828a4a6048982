"""One case through the whole chain: simulated rig, acquisition, store, processing and solver."""

import json
import shutil
import time
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from calibration_study.bound import bound
from calibration_study.case import make_case
from calibration_study.methods import METHODS
from flows import running, steps
from flows.activity import silently
from flows.bench import simulation_of
from flows.pipeline import Pipeline
from hardware_sim import truth
from vibid import Store
from vibid.atomic import write_atomically
from vibid.errors import VibidError
from vibid.store.entry import digest


@dataclass(frozen=True)
class Study:
    """Runs trials, and keeps each one's store and result in `folder` under a digest of its campaign."""

    folder: Path
    again: str | None = None
    """What to repeat though it is kept: the "solver", or the whole "chain"."""
    exact_inputs: bool = False
    """Whether the solver is told the true specimen, so that its intervals are of the noise and the gains alone."""

    def case(self, method, seed, mistake=None, covered=False):
        case = make_case(method, seed, None if mistake is None else METHODS[method].mistakes[mistake], covered=covered)
        if not self.exact_inputs:
            return case
        settings = case.identify.settings | {"specimen": case.bench.specimen.model_dump(mode="json")}
        return replace(case, identify=replace(case.identify, settings=settings), inputs={})

    def trial(self, method, seed, mistake=None, covered=False):
        """Each result of the solver beside its truth, as lists over the points of a curve, or of one point."""
        case = self.case(method, seed, mistake, covered)
        path = self.place(case, seed) / f"result-{digest([case.identify.settings, case.phase])[:12]}.json"
        if self.again == "chain":
            shutil.rmtree(path.parent, ignore_errors=True)
        if self.again or not path.exists():
            start, done = time.process_time(), {"seed": seed, "failure": None, "results": {}, "warnings": {}}
            try:
                done |= _judged(case, steps.compute(method, self.evidence(case, seed), case.identify.settings))
            except VibidError as error:
                done["failure"] = str(error)
            write_atomically(path, json.dumps(done | {"cpu": time.process_time() - start}))
        return json.loads(path.read_bytes())

    def bound(self, method, seed):
        """The Cramér-Rao bound of each result of a trial, as a share of its truth."""
        case = self.case(method, seed)
        path = self.place(case, seed) / f"bound-{digest([case.gains, repr(case.inputs)])[:12]}.json"
        if not path.exists():
            store, run = self._measured(case, seed)
            recordings = [store.load(id) for id in run.tests[case.identify.test].inputs.recordings]
            write_atomically(path, json.dumps(bound(METHODS[method], case, recordings)))
        return json.loads(path.read_bytes())

    def place(self, case, seed):
        bench = case.bench
        parts = [bench.simulation, bench.specimen.model_dump(mode="json"), repr(bench.rig), repr(bench.tests)]
        return self.folder / case.identify.method / f"{seed}-{digest(parts)[:12]}"

    def evidence(self, case, seed):
        """The records that a run hands to the solver."""
        store, run = self._measured(case, seed)
        if run.failures:
            raise VibidError(run.failures[0].message)
        pipeline = Pipeline(case.bench, store, silently)
        pipeline.tests.update(run.tests)
        return [_out_of_phase(store.load(id), case.phase) for id in pipeline._evidence(case.identify)]

    def _measured(self, case, seed):
        store, note = Store(self.place(case, seed) / "store"), self.place(case, seed) / "run"
        if not note.exists():
            write_atomically(note, running.execute(case.bench, store, running.RunOptions(simulate=True), silently).id)
        return store, store.load(note.read_text(encoding="utf-8"))


def _out_of_phase(record, phase):
    """The simulated sensors have no lag of their own, so the force's is put in here."""
    if not phase or record.kind == "pod":
        return record
    states = [
        replace(s, force=s.force * np.exp(1j * phase * np.arange(1, s.force.shape[1] + 1) / s.subharmonic))
        for s in record.states
    ]
    return replace(record, states=tuple(states))


def _judged(case, estimate):
    hidden, results = truth(simulation_of(case.bench), case.bench.specimen), {}
    for name, found in estimate.parameters.items():
        if name in hidden:
            results[name] = _result(hidden[name], found.value, *found.interval, found.verdict)
    for name, curve in estimate.curves.items():
        if name in hidden:
            true = np.interp(curve.x, *hidden[name])
            results[name] = _result(true, curve.value, curve.low, curve.high, curve.verdict) | {"x": curve.x.tolist()}
    warnings = {notice.code: notice.message for notice in estimate.warnings}
    return {"results": results, "warnings": warnings, "misfit": estimate.misfit}


def _result(true, value, low, high, verdict):
    true, value, low, high = map(np.atleast_1d, (true, value, low, high))
    with np.errstate(divide="ignore", invalid="ignore"):
        return {
            "verdict": verdict,
            "error": ((value - true) / true).tolist(),
            "half": ((high - low) / 2 / np.abs(true)).tolist(),
            "off": (np.abs(value - true) / ((high - low) / 2)).tolist(),
            "holds": ((low <= true) & (true <= high)).tolist(),
        }
