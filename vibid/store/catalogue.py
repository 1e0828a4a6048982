"""Questions about the store's contents: names, versions, conditions and ancestry."""

import re
from collections import defaultdict
from dataclasses import dataclass
from functools import cached_property
from typing import Any

from vibid.errors import InputError, suggest
from vibid.store.entry import KINDS, Entry


@dataclass(frozen=True)
class Version:
    """What a name stood for in one run or import."""

    name: str
    id: str
    time: str
    run: str
    conditions: dict[str, Any]


class Catalogue:
    def __init__(
        self, entries: list[Entry], repeated: dict[str, str], indexed: dict[str, Entry], withdrawn: dict[str, str]
    ) -> None:
        self.entries = {entry.id: entry for entry in sorted(entries, key=lambda entry: entry.created)}
        self.indexed = indexed
        """All that the index has heard of, the lost included."""
        self._repeated, self._withdrawn = repeated, withdrawn

    def time(self, entry: Entry) -> str:
        """When a record was last made."""
        return max(entry.created, self._repeated.get(entry.id, ""))

    def runs(self, name: str | None = None) -> list[Entry]:
        """The runs of one campaign or of all, the latest last."""
        runs = (entry for entry in self.entries.values() if entry.kind == "run" and entry.labels)
        return sorted((run for run in runs if name in (None, run.labels["name"])), key=self.time)

    def latest_runs(self, name: str | None = None) -> list[Entry]:
        """The latest run on each set of measured data that is not withdrawn, in the order in which the data came."""
        runs = self.runs(name)
        latest = {(run.labels["name"], run.labels["subject"]): run for run in runs}
        order = ((run.labels["name"], run.labels["subject"]) for run in sorted(runs, key=lambda run: run.created))
        return [
            latest[key]
            for key in dict.fromkeys(order)
            if self.time(latest[key]) > self._withdrawn.get("/".join(key), "")
        ]

    def is_withdrawn(self, name: str, subject: str) -> bool:
        return bool(self._withdrawn.get(f"{name}/{subject}"))

    @cached_property
    def versions(self) -> list[Version]:
        """Every use of every name, oldest first."""
        found = []
        for entry in sorted((entry for entry in self.entries.values() if entry.labels), key=self.time):
            time, shared = self.time(entry), entry.labels.get("conditions", {})
            if entry.kind == "run":
                found.append(Version(entry.labels["name"], entry.id, time, entry.id, shared))
            found += [Version(name, id, time, entry.id, shared | own) for name, id, own in entry.labels["members"]]
        return found

    def names(self) -> dict[str, str]:
        """The latest name of each record that has one."""
        return {version.id: version.name for version in self.versions}

    def select(self, kind: str | None, where: dict[str, Any] | None) -> list[Entry]:
        if kind not in (None, *KINDS):
            raise InputError(f"There is no kind of record {kind!r}. {suggest(str(kind), KINDS)}")
        entries = [entry for entry in self.entries.values() if kind in (None, entry.kind)]
        if not where:
            return entries
        wanted = {id for v in self.versions if matches(v.conditions, where) for id in (v.id, v.run)}
        return [entry for entry in entries if entry.id in wanted]

    def log(self, name: str) -> list[Version]:
        found = self._named(name)
        if not found:
            known = sorted({version.name for version in self.versions})
            hint = suggest(name, known[:200]) if known else "It holds no run yet: check --store."
            raise InputError(f"Nothing in the store has the name or id {name!r}. {hint}")
        return [new for new, old in zip(found, [None, *found], strict=False) if not old or old.id != new.id][::-1]

    def resolve(self, ref: str) -> str:
        if len(ref) >= 4 and not self._named(ref):
            ids = [id for id in self.entries if id.startswith(ref.lower())]
            if len(ids) > 1:
                raise InputError(f"{ref} starts {len(ids)} ids, such as {ids[0]} and {ids[1]}. Give more of it.")
            if ids:
                return ids[0]
        earlier = re.fullmatch(r"(.+)~(\d+)", ref)
        name, back = (earlier[1], int(earlier[2])) if earlier else (ref, 0)
        versions = self.log(name)
        if back >= len(versions):
            raise InputError(f"{name} has {len(versions)} version(s), so there is no {ref}. See `vibid log`.")
        return versions[back].id

    def ancestry(self, id: str) -> list[tuple[int, Entry]]:
        found: dict[str, tuple[int, Entry]] = {}

        def visit(id: str, depth: int) -> None:
            if id not in found:
                found[id] = (depth, self.entries.get(id) or Entry(id, "", "", "missing"))
                for parent in found[id][1].parents:
                    visit(parent, depth + 1)

        visit(id, 0)
        return list(found.values())

    def descendants(self, id: str) -> list[str]:
        found = list(self._children[id])
        for child in found:
            found += [other for other in self._children[child] if other not in found]
        return found

    @cached_property
    def _children(self) -> dict[str, list[str]]:
        children = defaultdict(list)
        for entry in (self.entries | self.indexed).values():
            for parent in dict.fromkeys(entry.parents):
                children[parent].append(entry.id)
        return children

    def _named(self, name: str) -> list[Version]:
        found = [v for v in self.versions if v.name == name] or [
            v for v in self.versions if v.name.endswith(f"/{name}")
        ]
        if len(names := sorted({version.name for version in found})) > 1:
            raise InputError(f"{name!r} may be any of {', '.join(names)}. Give the whole name.")
        return found


def matches(conditions: dict[str, Any], where: dict[str, Any]) -> bool:
    """Whether all of `where` holds, ignoring letter case and spaces."""

    def plain(value: Any) -> str:
        return "".join((f"{value:.15g}" if isinstance(value, float) else str(value)).casefold().split())

    have = {plain(key): plain(value) for key, value in conditions.items()}
    return all(have.get(plain(key)) == plain(value) for key, value in where.items())
