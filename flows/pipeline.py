"""The one definition of what follows what, from raw records to a stored run."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from flows import steps
from flows.acceptance import judge
from flows.activity import Caller, log
from flows.campaign.model import Campaign, Identify, Json, Test
from vibid.errors import InputError, VibidError
from vibid.records.base import Notice
from vibid.records.run import Check, Conditions, Failure, Identification, Inputs, Measurement, Run, Source
from vibid.store import Store
from vibid.store.entry import digest


@dataclass(frozen=True)
class Outcome:
    id: str
    run: Run
    computed: int
    reused: int


class Pipeline:
    """Takes the tests of a campaign through their stages. A step that fails takes only its dependents with it.

    With `dry`, nothing is written: `pending` then names the steps that would be computed.
    """

    def __init__(self, campaign: Campaign, store: Store, call: Caller, *, dry: bool = False) -> None:
        self.campaign, self.store, self._call, self._dry = campaign, store, call, dry
        self.tests: dict[str, Measurement] = {}
        self.failures: list[Failure] = []
        self.pending: list[str] = []
        self._estimates: dict[str, Identification] = {}
        self._origins: dict[str, list[str]] = {}
        self._simulated: dict[str, bool] = {}
        self._computed: dict[str, bool] = {}

    @contextmanager
    def attempt(self, step: str) -> Iterator[None]:
        """Note any error of the block as the failure of `step`, and go on."""
        try:
            yield
        except steps.StillWritten:
            raise
        except Exception as error:
            log.debug("%s failed", step, exc_info=True)
            message = str(error) if isinstance(error, VibidError) else f"unexpected {type(error).__name__}: {error}"
            self.failures.append(Failure(step=step, message=message, refused=isinstance(error, InputError)))

    def read(self, test: Test, folder: Path) -> None:
        """Import the test's files from `folder`, and process them."""
        with self.attempt(f"test.{test.name}"):
            found = [self._import(test, path) for path in test.find_files(folder)]
            if None in found:
                return
            sources = dict(filter(None, found)).values()
            self._simulated[test.name] = any(source.simulated for source in sources)
            self._origins[test.name] = [source.sha256 for source in sources]
            parts = [source.inputs for source in sources]
            joined: dict[str, Any] = {
                kind: tuple(dict.fromkeys(id for part in parts for id in getattr(part, kind)))
                for kind in ("recordings", "frfs", "modes", "geometry")
            }
            measurement = Measurement(
                inputs=Inputs(**joined, forced=any(part.forced for part in parts)),
                sources=tuple(id for id, _ in filter(None, found)),
                reading=test.reading,
                conditions=test.conditions,
            )
            self.process(test, measurement)

    def process(self, test: Test, measurement: Measurement) -> None:
        """Stages 2 and 3."""
        self.tests[test.name] = replace(measurement, outputs={}, warnings=())
        self._origins.setdefault(test.name, list(measurement.inputs.ids))
        if measurement.reading != test.reading:
            self._warn(
                test.name,
                "settings-not-applied",
                "These data were stored under other settings (sensitivities, units, DOFs or frf_window) than the "
                "campaign now has, and keep them. If the old ones were wrong, import or measure the test again.",
            )
        with self.attempt(f"test.{test.name}"):
            self._process(test, measurement.inputs)

    def identify(self, runs: list[Identify]) -> None:
        """Stage 4."""
        for run in runs:
            with self.attempt(f"identify.{run.name}"):
                if self._dry and self.pending and run.test and run.test not in self.tests:
                    self.pending.append(run.name)
                    continue
                id = self._derive(run.name, run.method, self._evidence(run), run.settings)
                self._estimates[run.name] = Identification(id=id, test=run.test)

    def subject(self, item: str, conditions: Conditions) -> str:
        """What tells these measured data from others."""
        return digest([item, self._origins or conditions])

    def checks(self) -> list[Check]:
        """Every acceptance limit, judged. One whose solver gave no result has failed."""
        checks: list[Check] = []
        for name, run in self.campaign.solvers.items():
            found = self._estimates.get(name) if run.accept else None
            checks += judge(name, self.store.load(found.id) if found else None, run.accept)
        return checks

    def finish(self, conditions: Conditions, *, item: str = "", subject: str | None = None) -> Outcome:
        """Store the run."""
        run = Run(
            name=self.campaign.name,
            campaign=self.campaign.text,
            subject=subject or self.subject(item, conditions),
            item=item,
            conditions=conditions,
            tests=self.tests,
            estimates=self._estimates,
            failures=tuple(self.failures),
            checks=tuple(self.checks()),
            simulated=any(map(self._is_simulated, self.tests)),
        )
        computed = sum(self._computed.values())
        return Outcome(self.store.put(run), run, computed, len(self._computed) - computed)

    @property
    def reused(self) -> int:
        return sum(not computed for computed in self._computed.values())

    def _is_simulated(self, test: str) -> bool:
        if test in self._simulated:
            return self._simulated[test]
        first = self.tests[test].inputs.ids[:1]
        return any(self.store.fault(id) is None and self.store.entry(id).simulated for id in first)

    def _import(self, test: Test, path: Path) -> tuple[str, Source] | None:
        label, settings = f"{test.name}: read {path.name}", test.settings["read"]
        if not self._dry:
            id = self._call(label, steps.import_file, str(self.store.folder), str(path), settings)
            return id, self.store.load(id)
        recipe, source = steps.imported(self.store, path, settings)
        self._origins[test.name] = list(dict.fromkeys([*self._origins.get(test.name, []), recipe.settings["sha256"]]))
        if source is None:
            self.pending.append(label)
        return (recipe.id, source) if source else None

    def _process(self, test: Test, inputs: Inputs) -> None:
        outputs, settings = self.tests[test.name].outputs, test.settings
        if not (inputs.recordings or inputs.frfs or inputs.modes):
            raise InputError("Its files hold no time records, FRFs or modes. Name the files of the measurement.")
        if "steady" in settings:
            if not inputs.recordings:
                raise InputError('excitation = "sine" needs time records, and its files hold none. Remove the key.')
            outputs["steady"] = self._derive(f"{test.name}: steady", "steady", inputs.recordings, settings["steady"])
        elif inputs.frfs and not (test.framed and inputs.forced):
            outputs["frf"] = self._derive(f"{test.name}: frf", "merge", inputs.frfs, {"band": settings["frf"]["band"]})
            if inputs.forced:
                message = "The files' own FRFs were used. To use their time records, state the test's excitation."
                self._warn(test.name, "time-records-unused", message)
            if settings["frf"]["window"] or settings["frf"]["window_end"]:
                message = "window and window_end act on time records. For the files' own FRFs, give frf_window."
                self._warn(test.name, "unused-window", message)
        elif inputs.forced or (inputs.recordings and test.framed):
            outputs["frf"] = self._derive(f"{test.name}: frf", "frf", inputs.recordings, settings["frf"])
        elif len(inputs.modes) > 1:
            raise InputError(f"Its files hold {len(inputs.modes)} sets of modes. Make each a test of its own.")
        elif inputs.modes:
            outputs["modes"] = inputs.modes[0]
        else:
            message = 'No channel is a force, so there are no FRFs or modes. If one is, name it: force = "NAME".'
            self._warn(test.name, "no-force", message)
        source = outputs.get("steady") or outputs.get("frf")
        self._decompose(test, "pod", (source,) if source else inputs.recordings)
        if "frf" in outputs and test.keys.modes:
            outputs["modes"] = self._derive(f"{test.name}: modes", "modes", (outputs["frf"],), settings["modes"])

    def _decompose(self, test: Test, part: str, parents: tuple[str, ...]) -> None:
        """Data that POD refuses fail the test only if its table asks for POD; else solvers work unreduced."""
        try:
            if parents:
                id = self._derive(f"{test.name}: {part}", "pod", parents, test.settings["pod"])
                self.tests[test.name].outputs[part] = id
        except InputError as error:
            if test.keys.pod is not None:
                raise
            self._warn(test.name, "not-reduced", f"There is no POD of this test. {error}")

    def _evidence(self, run: Identify) -> tuple[str, ...]:
        if run.test is None:
            return ()
        test, ids = self.tests.get(run.test), list[str]()
        for need in (need for need in run.needs if need != "pod"):
            found = test and (test.inputs.recordings if need == "recordings" else test.outputs.get(need))
            if not found:
                cause = next((failure for failure in self.failures if failure.step == f"test.{run.test}"), None)
                error = VibidError if cause and not cause.refused else InputError
                why = "failed" if cause else f"gives no {need}: check its files, and which channel is the force"
                raise error(f"Not run, because test.{run.test} {why}.")
            ids += [found] if isinstance(found, str) else found
        if test and "pod" in run.needs:
            of_motions = not {"frf", "steady"} & set(run.needs) and {"frf", "steady"} & set(test.outputs)
            if of_motions:
                self._decompose(self.campaign.tests[run.test], "motion-pod", test.inputs.recordings)
            ids += filter(None, [test.outputs.get("motion-pod" if of_motions else "pod")])
        return tuple(ids)

    def _derive(self, label: str, stage: str, parents: tuple[str, ...], settings: Json) -> str:
        if self._dry:
            id = steps.derivation(stage, parents, settings).id
            made = steps.Made(id, computed=self.store.fault(id) is not None)
            self.pending += [label] * made.computed
        else:
            made = self._call(label, steps.derive, str(self.store.folder), stage, parents, settings)
        self._computed.setdefault(made.id, made.computed)
        return made.id

    def _warn(self, test: str, code: str, message: str) -> None:
        notices = dict.fromkeys([*self.tests[test].warnings, Notice(code, message)])
        self.tests[test] = replace(self.tests[test], warnings=tuple(notices))
