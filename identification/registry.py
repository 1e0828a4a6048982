"""The solvers by name, and the one call that runs any of them."""

from collections.abc import Mapping
from dataclasses import replace
from importlib import import_module
from typing import Any

from identification.solver import Evidence, Solver
from vibid.errors import InputError, suggest
from vibid.records.base import Record, inherited
from vibid.records.estimate import Estimate
from vibid.records.recording import Recording
from vibid.specimen import Specimen

METHODS = {
    "boundary": "identification.boundary",
    "energy": "identification.energy",
    "profile": "identification.profile",
    "time-varying": "identification.time_varying",
    "fractional": "identification.fractional",
}


def solver(method: str) -> Solver[Any]:
    """The solver that a campaign calls `method`."""
    if method not in METHODS:
        raise InputError(f"There is no method {method!r}. {suggest(str(method), METHODS)}")
    return import_module(METHODS[method]).SOLVER


def identify(
    method: str, /, *records: Record, specimen: Specimen | Mapping[str, Any] | None = None, **settings: Any
) -> Estimate:
    """Run a solver on the records of one test. `settings` are the keys of its campaign table; bare numbers are SI."""
    return solve(
        method, records, Specimen.parse(specimen or {}, where="specimen"), solver(method).settings.parse(settings)
    )


def solve(method: str, records: tuple[Record, ...], specimen: Specimen, settings: Any) -> Estimate:
    """`identify`, for settings that are validated already. The estimate inherits the records' warnings."""
    chosen = solver(method)
    chosen.check(specimen, settings)
    evidence = _evidence(records)
    for need in chosen.needs(settings):
        if need != "pod" and not getattr(evidence, need):
            given = ", ".join(record.kind for record in records) or "no records"
            raise InputError(f"The {method} method needs {need} with these settings, and was given {given}.")
    estimate = chosen.solve(evidence, specimen, settings)
    return replace(estimate, **inherited(evidence.records, estimate.warnings))


def _evidence(records: tuple[Record, ...]) -> Evidence:
    others: dict[str, Any] = {}
    for record in records:
        kind = getattr(record, "kind", type(record).__name__)
        if kind in others or kind not in ("recording", "frf", "modes", "steady", "pod"):
            raise InputError(f"A solver takes recordings and one each of Frf, Modes, SteadyStates, Pod; got a {kind}.")
        if kind != "recording":
            others[kind] = record
    return Evidence(recordings=tuple(record for record in records if isinstance(record, Recording)), **others)
