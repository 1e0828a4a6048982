"""A campaign's settings applied to earlier runs in the store, or to an archive of folders."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, field, replace
from functools import lru_cache
from pathlib import Path
from typing import Any

from flows.activity import activity, log, silently
from flows.campaign.load import blaming, parse_campaign, parse_toml
from flows.campaign.model import Campaign
from flows.campaign.tables import Outline
from flows.pipeline import Pipeline
from flows.results import plain
from flows.running import require_settled
from flows.steps import StillWritten
from vibid.errors import InputError, VibidError
from vibid.formats.text import read_text
from vibid.naming import natural
from vibid.progress import listening, report_progress
from vibid.records.run import Conditions
from vibid.store import Store
from vibid.store.compare import result_differences


@dataclass(frozen=True)
class Job:
    """One item to reprocess: text, paths and ids, all that a worker is sent."""

    campaign: str
    campaign_path: str
    store: str
    item: str
    folder: str | None = None
    """The folder of its files, for an archive."""
    earlier: str | None = None
    """Else the run whose raw records it takes."""
    settle: float = 0.0


@dataclass(frozen=True)
class Done:
    """What became of a job. `state` is done, failed, waiting, skipped or pending."""

    item: str
    state: str
    reason: str = ""
    run: str | None = None
    subject: str = ""
    computed: int = 0
    reused: int = 0
    steps: list[str] = field(default_factory=list)


Executor = Callable[[list[Job]], Iterable[Done]]


def reprocess(
    campaign: Campaign, store: Store, execute: Executor, *, archive: Path | None, dry_run: bool, settle: float
) -> dict[str, Any]:
    """Compute what is missing, through `execute`, and return the document that `--json` prints."""
    latest = {run.labels["subject"]: run.id for run in store.catalogue().latest_runs(campaign.name)}
    jobs = list_jobs(campaign, store, archive, settle)
    results, pending = [], []
    with activity(f"look at {len(jobs)} items"):
        for job in jobs:
            results.append(attempt(job, dry=True, write=not dry_run))
            if results[-1].state == "pending" and not dry_run:
                pending.append(job)
                results.pop()
            report_progress(len(results) + len(pending), len(jobs))
    if pending:
        with activity(f"reprocess {len(pending)} items"):
            for count, done in enumerate(execute(pending), 1):
                results.append(done)
                report_progress(count, len(pending))
    return _document(store, sorted(results, key=lambda done: natural(done.item)), latest)


def list_jobs(campaign: Campaign, store: Store, archive: Path | None, settle: float) -> list[Job]:
    job = Job(campaign.text, str(campaign.path), str(store.folder), "", settle=settle)
    if archive is None:
        if not (runs := store.catalogue().latest_runs(campaign.name)):
            raise InputError(
                f"The store {store.folder} holds no run of {campaign.name!r}. Check --store and the campaign's name, "
                "or give a folder of files with --from."
            )
        return [replace(job, item=run.labels["item"] or run.id[:12], earlier=run.id) for run in runs]
    if not archive.is_dir():
        raise InputError(f"{archive} is not a folder. Give --from a folder with one sub-folder for each run.")
    if on_rig := [name for name, test in campaign.tests.items() if test.shake]:
        raise InputError(f"{campaign.path}: test.{on_rig[0]} names no files, so --from cannot find its data. Add them.")
    folders = [path for path in archive.absolute().iterdir() if path.is_dir() and not path.name.startswith(".")]
    folders = [path for path in folders if path.resolve() != store.folder.resolve()]
    if not folders and not settle:
        raise InputError(f"{archive} has no sub-folders. Give --from the folder above the runs' own folders.")
    return [replace(job, item=path.name, folder=str(path)) for path in sorted(folders, key=lambda p: natural(p.name))]


def attempt(job: Job, *, dry: bool = False, write: bool = True) -> Done:
    """Do one job; whatever goes wrong is in the answer. With `dry`, a job that needs computing is left `pending`."""
    try:
        with listening(lambda _: None):
            return _attempt(job, dry, write)
    except StillWritten as error:
        return Done(job.item, "waiting", str(error))
    except (VibidError, OSError) as error:
        return Done(job.item, "failed", str(error))
    except Exception as error:
        log.debug("%s failed", job.item, exc_info=True)
        return Done(job.item, "failed", f"unexpected {type(error).__name__}: {error}")


def in_turn(jobs: list[Job]) -> Iterator[Done]:
    return map(attempt, jobs)


def _attempt(job: Job, dry: bool, write: bool) -> Done:
    campaign, store = _campaign(job.campaign, job.campaign_path), Store(job.store)
    pipeline = Pipeline(campaign, store, silently, dry=dry)
    solvers, subject = list(campaign.solvers.values()), None
    if job.folder:
        folder = Path(job.folder)
        require_settled([folder, *(path for path in folder.rglob("*") if path.is_file())], job.settle)
        item, conditions = job.item, campaign.conditions | _conditions_in(folder)
        for test in campaign.tests.values():
            pipeline.read(test, folder)
    else:
        earlier = store.load(job.earlier or "")
        item, conditions, subject = earlier.item, earlier.conditions, earlier.subject
        if not earlier.tests.keys() & campaign.tests.keys() and (campaign.tests or earlier.tests):
            return Done(job.item, "skipped", "It holds the data of none of the campaign's tests.")
        for name in (name for name in campaign.tests if name in earlier.tests):
            pipeline.process(campaign.tests[name], earlier.tests[name])
        solvers = [run for run in solvers if run.test is None or run.test in earlier.tests]
    pipeline.identify(solvers)
    reason = " ".join(f"{failure.step}: {failure.message}" for failure in pipeline.failures)
    if pipeline.pending:
        return Done(job.item, "pending", reused=pipeline.reused, steps=pipeline.pending)
    if not write:
        return Done(job.item, "failed" if reason else "done", reason, reused=pipeline.reused)
    outcome = pipeline.finish(conditions, item=item, subject=subject)
    faults = (f"{c.estimate}.{c.parameter}: {c.message}" for c in outcome.run.checks if c.status != "passed")
    state, reason = "done" if outcome.run.passed else "failed", " ".join([reason, *faults]).strip()
    return Done(job.item, state, reason, outcome.id, outcome.run.subject, outcome.computed, outcome.reused)


@lru_cache(maxsize=4)
def _campaign(text: str, path: str) -> Campaign:
    return parse_campaign(text, Path(path))


def _conditions_in(folder: Path) -> Conditions:
    path = folder / "conditions.toml"
    if not path.is_file():
        return {}
    with blaming(path):
        return Outline.parse({"conditions": parse_toml(read_text(path))}).conditions


def _document(store: Store, results: list[Done], latest: dict[str, str]) -> dict[str, Any]:
    moved = []
    for done in results:
        if done.run and latest.get(done.subject, done.run) != done.run:
            store.mark_repeated(done.run)
            moved += [{"item": done.item, **change} for change in _moves(store, latest[done.subject], done.run)]

    def reasons(state: str) -> list[dict[str, str]]:
        return [{"item": done.item, "reason": done.reason} for done in results if done.state == state]

    return {
        "items": len(results),
        "computed": sum(done.computed for done in results),
        "reused": sum(done.reused for done in results),
        **{state: reasons(state) for state in ("failed", "waiting", "skipped")},
        "pending": [{"item": done.item, "steps": done.steps} for done in results if done.state == "pending"],
        "moved": moved,
        "runs": [{"item": done.item, "run": done.run} for done in results if done.run],
    }


def _moves(store: Store, before: str, after: str) -> list[dict[str, Any]]:
    try:
        changes = result_differences(store, store.load(before), store.load(after))
    except VibidError as error:
        return [{"result": f"not compared: {error}", "before": None, "after": None}]
    return [{"result": c.key, "before": plain(c.first), "after": plain(c.second)} for c in changes if c.significant]
