"""Acceptance limits, judged on the whole interval, and the JUnit report of a run."""

import math
import re
from collections.abc import Iterator, Mapping
from pathlib import Path
from xml.etree import ElementTree

import numpy as np

from flows.campaign.tables import Limits
from vibid.atomic import write_atomically
from vibid.errors import InputError, suggest
from vibid.records.estimate import Estimate
from vibid.records.run import Check, Run
from vibid.settings import Si


def judge(name: str, estimate: Estimate | None, accept: Mapping[str, Limits]) -> Iterator[Check]:
    """A limit that cannot be judged, as with a misspelt parameter or a wrong unit, has failed."""
    for parameter, limits in accept.items():
        try:
            if estimate is None:
                raise InputError(f"identify.{name} failed, or this run lacks its test.")
            yield _check(name, parameter, estimate, limits)
        except InputError as error:
            yield Check(estimate=name, parameter=parameter, status="failed", message=f"It cannot be judged: {error}")


def _check(name: str, parameter: str, estimate: Estimate, limits: Limits) -> Check:
    if found := estimate.parameters.get(parameter):
        low, high, unit = np.array(found.interval[:1]), np.array(found.interval[1:]), found.unit
    elif curve := estimate.curves.get(parameter):
        low, high, unit = curve.low, curve.high, curve.unit
    else:
        raise InputError(f"there is no {parameter!r}. {suggest(parameter, [*estimate.parameters, *estimate.curves])}")
    least, most = _limit(limits.min, unit, -math.inf), _limit(limits.max, unit, math.inf)
    if least > most:
        raise InputError(f"the lower limit {limits.min!r} is above the upper one {limits.max!r}. Exchange them.")
    text = f"The 95 % interval {np.min(low):.6g} to {np.max(high):.6g} {unit}".rstrip()
    allowed = f"the limits {least:.6g} to {most:.6g} {unit}".rstrip()
    if np.all(low >= least) and np.all(high <= most):
        return Check(estimate=name, parameter=parameter, status="passed", message=f"{text} lies within {allowed}.")
    if np.any(high < least) or np.any(low > most):
        return Check(estimate=name, parameter=parameter, status="failed", message=f"{text} lies outside {allowed}.")
    message = f"{text} reaches beyond {allowed}, so the data cannot show that they hold."
    return Check(estimate=name, parameter=parameter, status="inconclusive", message=message)


def _limit(given: str | float | None, unit: str, absent: float) -> float:
    return absent if given is None else Si("" if unit == "1" else unit, "any").read(given, need_units=True)


def write_junit(run: Run, path: Path) -> None:
    """One test case for each test, solver run and limit."""
    steps = [*(f"test.{name}" for name in run.tests), *(f"identify.{name}" for name in run.estimates)]
    cases: dict[str, tuple[str, str] | None] = dict.fromkeys(steps)
    cases |= {failure.step: ("error", failure.message) for failure in run.failures}
    for check in run.checks:
        key = f"identify.{check.estimate}.accept.{check.parameter}"
        cases[key] = None if check.status == "passed" else ("failure", check.message)
    _write_cases(run.name, cases, path)


def begin_junit(path: Path) -> None:
    """Put an error where the report will be, so that a run which never ends leaves no earlier pass behind."""
    try:
        _write_cases("vibid", {"run": ("error", "The run was refused or did not finish. See its log.")}, path)
    except OSError as error:
        raise InputError(f"--junit {path} cannot be written: {error.strerror}. Name a file elsewhere.") from None


def _write_cases(title: str, cases: dict[str, tuple[str, str] | None], path: Path) -> None:
    kinds = [fault[0] for fault in cases.values() if fault]
    counts = {"tests": len(cases), "failures": kinds.count("failure"), "errors": kinds.count("error")}
    root = ElementTree.Element("testsuites")
    suite = ElementTree.SubElement(root, "testsuite", {key: str(n) for key, n in counts.items()}, name=_xml(title))
    for name, fault in cases.items():
        case = ElementTree.SubElement(suite, "testcase", classname=_xml(title), name=_xml(name))
        if fault:
            ElementTree.SubElement(case, fault[0], message=_xml(fault[1]))
    ElementTree.indent(root)
    write_atomically(path, f'<?xml version="1.0" encoding="utf-8"?>\n{ElementTree.tostring(root, "unicode")}\n')


def _xml(text: str) -> str:
    """XML cannot hold these characters even when escaped."""
    return re.sub("[\x00-\x08\x0b\x0c\x0e-\x1f\ud800-\udfff\ufffe\uffff]", "\ufffd", text)
