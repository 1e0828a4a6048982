"""What one pass of reprocessing must know of those before it: what has moved, and which data were replaced."""

import json
from contextlib import suppress
from pathlib import Path
from typing import Any

from flows.results import plain
from vibid.atomic import write_atomically
from vibid.errors import VibidError
from vibid.store import Store
from vibid.store.compare import result_differences
from vibid.store.entry import digest


class History:
    """The runs of one campaign before a pass, and those that the last whole pass gave each folder of `archive`."""

    def __init__(self, store: Store, name: str, archive: Path | None) -> None:
        self._store, self._name = store, name
        self._latest = {run.labels["subject"]: run.id for run in store.catalogue().latest_runs(name)}
        self._note = store.folder / "unfinished" / f"reprocess-{digest(name)}.json"
        self._baseline = self._latest | _read(self._note)
        self._listing = archive and store.folder / "archives" / f"{digest([name, str(archive.resolve())])}.json"
        self._folders: dict[str, list[str]] = _read(self._listing) if self._listing else {}

    def hold(self) -> None:
        """Note the results as they stand, so that a pass which is interrupted and taken up still says what moved."""
        if self._baseline:
            write_atomically(self._note, json.dumps(self._baseline))

    def conclude(self, made: list[tuple[str, str, str]], present: set[str]) -> list[dict[str, Any]]:
        """Make the runs in `made`, as (item, subject, run), the current ones, and give the results that moved.

        `present` are all the items, those that gave no run included.
        """
        moved, runs = [], {item: (subject, run) for item, subject, run in made}
        for item, subject, run in made:
            if self._latest.get(subject) != run:
                self._store.mark_repeated(run)
            before = self._baseline.get(subject) or self._folders.get(item, [None])[-1]
            if before not in (None, run):
                moved += [{"item": item, **change} for change in self._moves(before or "", run)]
        changed = any(self._folders.get(item) != list(pair) for item, pair in runs.items())
        if self._listing and (changed or self._folders.keys() - present):
            self._withdraw_replaced(runs, present)
            write_atomically(self._listing, json.dumps(self._folders | runs))
        with suppress(OSError):
            self._note.unlink()
        return moved

    def _withdraw_replaced(self, runs: dict[str, tuple[str, str]], present: set[str]) -> None:
        """Data whose folder now holds others, or that are now in a folder of another name. Those removed stay."""
        entries = self._store.catalogue().entries

        def files(run: str) -> frozenset[str]:
            parents = entries[run].parents if run in entries else ()
            return frozenset(id for id in parents if id in entries and entries[id].kind == "source")

        current = {files(run) for _, run in runs.values()} - {frozenset()}
        for item, (subject, run) in list(self._folders.items()):
            replaced = item in runs and runs[item][0] != subject
            if replaced or (item not in present and files(run) in current):
                self._store.withdraw(self._name, subject)
                del self._folders[item]

    def _moves(self, before: str, after: str) -> list[dict[str, Any]]:
        try:
            changes = result_differences(self._store, self._store.load(before), self._store.load(after))
        except VibidError as error:
            return [{"result": f"not compared: {error}", "before": None, "after": None}]
        return [{"result": c.key, "before": plain(c.first), "after": plain(c.second)} for c in changes if c.significant]


def _read(path: Path) -> dict[str, Any]:
    try:
        return dict(json.loads(path.read_bytes()))
    except (OSError, ValueError, TypeError):
        return {}
