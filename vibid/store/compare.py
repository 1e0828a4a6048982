"""Two records side by side."""

import math
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, Literal

import numpy as np

from vibid.records.modes import Modes, mac

if TYPE_CHECKING:
    from vibid.store.store import Store

_SAME_SHAPE = 0.8


@dataclass(frozen=True)
class Value:
    """A result with its 95 % interval."""

    value: float
    interval: tuple[float, float]
    unit: str


@dataclass(frozen=True)
class Difference:
    """One thing in which two records differ. None stands for what one of them lacks."""

    section: Literal["settings", "data", "results"]
    key: str
    first: Any
    second: Any
    significant: bool = False
    """For a result: whether it came, went, or moved so that either value lies outside the other's interval."""


def differences(store: "Store", first: str, second: str) -> list[Difference]:
    """Settings, those of all ancestors included; the raw data; and the results."""
    records = store.load(first), store.load(second)
    found = []
    before, after = _settings(store, first), _settings(store, second)
    for key in before | after:
        if before.get(key) != after.get(key):
            section: Any = "data" if key.endswith("raw records") else "settings"
            found.append(Difference(section, key, before.get(key), after.get(key)))
    results = result_differences(store, *records)
    summaries = store.entry(first).summary, store.entry(second).summary
    if not results and summaries[0] != summaries[1]:
        results = [Difference("results", "content", *summaries)]
    return found + results


def result_differences(store: "Store", first: Any, second: Any, prefix: str = "") -> list[Difference]:
    """What moved between two runs, estimates or sets of modes."""
    pairs: dict[str, tuple[Value | None, Value | None]] = {}
    if first.kind == second.kind == "run":
        before, after = _results_of(first), _results_of(second)
        found = []
        for name in before | after:
            if name not in before or name not in after:
                found.append(Difference("results", name, before.get(name), after.get(name), True))
            elif before[name] != after[name]:
                found += result_differences(store, store.load(before[name]), store.load(after[name]), f"{name}.")
        return found
    if first.kind == second.kind == "modes":
        pairs = _mode_pairs(first, second)
    elif first.kind == second.kind == "estimate":
        pairs = _estimate_pairs(first, second)
    return [
        Difference("results", prefix + key, old, new, _distance(old, new) > 1)
        for key, (old, new) in pairs.items()
        if repr(old) != repr(new)
    ]


def mode_values(modes: Modes, index: int) -> dict[str, Value]:
    """The frequency and damping of one mode."""

    def value(mean: float, std: float, unit: str) -> Value:
        return Value(float(mean), (float(mean - 1.96 * std), float(mean + 1.96 * std)), unit)

    return {
        "frequency": value(modes.frequencies[index], modes.frequency_std[index], "Hz"),
        "damping": value(modes.damping[index], modes.damping_std[index], ""),
    }


def pair_modes(first: Modes, second: Modes) -> dict[int, tuple[int, float]]:
    """For each mode of `first` that has a partner of the same shape in `second`: its index and their MAC.

    Frequency decides only between shapes that the sensors cannot tell apart, and then within 10 %.
    """
    from scipy.optimize import linear_sum_assignment

    theirs = {dof.positive: (row, dof.sign) for row, dof in enumerate(second.dofs)}
    common = [(row, dof.sign, *theirs[dof.positive]) for row, dof in enumerate(first.dofs) if dof.positive in theirs]
    if not (common and len(first.frequencies) and len(second.frequencies)):
        return {}
    rows, signs, other_rows, other_signs = np.array(common).T
    ours = np.nan_to_num(first.shapes[rows]) * signs[:, None]
    likeness = mac(ours, np.nan_to_num(second.shapes[other_rows]) * other_signs[:, None])
    apart = np.abs(np.log(first.frequencies[:, None] / second.frequencies))
    confusable = np.sum(mac(ours, ours) > _SAME_SHAPE, axis=1) > 1
    allowed = (likeness > _SAME_SHAPE) & (apart < np.where(confusable | (len(common) < 3), 0.1, 0.7)[:, None])
    chosen = zip(*linear_sum_assignment(np.where(allowed, 1 - likeness + 0.2 * apart, 1e3)), strict=True)
    return {int(i): (int(j), float(likeness[i, j])) for i, j in chosen if allowed[i, j]}


def _mode_pairs(first: Modes, second: Modes) -> dict[str, tuple[Value | None, Value | None]]:
    partners = {i: j for i, (j, _) in pair_modes(first, second).items()}
    pairs: dict[str, tuple[Value | None, Value | None]] = {}
    for i in range(len(first.frequencies)):
        new = mode_values(second, partners[i]) if i in partners else {}
        pairs |= {f"mode {i + 1}.{key}": (old, new.get(key)) for key, old in mode_values(first, i).items()}
    for j in sorted(set(range(len(second.frequencies))) - set(partners.values())):
        pairs |= {f"new mode {j + 1}.{key}": (None, new) for key, new in mode_values(second, j).items()}
    return pairs


def _estimate_pairs(first: Any, second: Any) -> dict[str, tuple[Value | None, Value | None]]:
    def parameters(estimate: Any) -> dict[str, Value]:
        return {name: Value(p.value, p.interval, p.unit) for name, p in estimate.parameters.items()}

    def at(curve: Any, x: float) -> Value:
        value, low, high = (float(np.interp(x, curve.x, y)) for y in (curve.value, curve.low, curve.high))
        return Value(value, (low, high), curve.unit)

    before, after = parameters(first), parameters(second)
    pairs = {name: (before.get(name), after.get(name)) for name in before | after}
    for name, curve in (first.curves | second.curves).items():
        old, new = first.curves.get(name), second.curves.get(name)
        points = {x: (old and at(old, x), new and at(new, x)) for x in curve.x}
        worst = max(points, key=lambda x: _distance(*points[x]))
        pairs[f"{name} at {worst:.4g} {curve.x_unit}"] = points[worst]
    return pairs


def _distance(old: Value | None, new: Value | None) -> float:
    """How far a result moved, in error bars: over 1 where either value lies outside the other's interval."""
    if old is None or new is None:
        return math.inf
    if old.value == new.value:
        return 0.0
    low, high = sorted((old, new), key=lambda result: result.value)
    reach = min(low.interval[1] - low.value, high.value - high.interval[0])
    if math.isinf(high.value):  # too stiff to measure: only the bounds can be compared
        return 0.0 if math.isinf(low.interval[1]) else math.inf
    return (high.value - low.value) / reach if reach > 0 else math.inf


def _results_of(run: Any) -> dict[str, str]:
    modes = {f"{name}/modes": test.outputs["modes"] for name, test in run.tests.items() if "modes" in test.outputs}
    return modes | {name: estimate.id for name, estimate in run.estimates.items()}


def _settings(store: "Store", id: str) -> dict[str, Any]:
    entry = store.entry(id)
    if entry.kind == "run":
        flat = _flatten(entry.labels["conditions"], "conditions")
        for name, member, conditions in entry.labels["members"]:
            short = name.removeprefix(entry.labels["name"] + "/")
            flat |= _own_settings(store, member, short) or {f"{short} raw records": member}
            flat |= _flatten(conditions, f"{short}.conditions")
        return flat
    flat, raw = {}, []
    for _, ancestor in store.ancestry(id):
        own = _own_settings(store, ancestor.id, ancestor.kind) if ancestor.kind else {}
        flat = flat | own
        raw += [] if own else [ancestor.id[:12]]
    return flat | {"raw records": " ".join(raw)}


def _own_settings(store: "Store", id: str, prefix: str) -> dict[str, Any]:
    made = store.provenance(id)
    return _flatten({"algorithm_version": made.algorithm_version, **made.settings}, prefix) if made.stage else {}


def _flatten(value: Any, key: str) -> dict[str, Any]:
    if isinstance(value, list) and any(isinstance(item, dict) for item in value):
        value = dict(enumerate(value, 1))
    if not isinstance(value, dict):
        return {key: value}
    return {name: leaf for part, item in value.items() for name, leaf in _flatten(item, f"{key}.{part}").items()}
