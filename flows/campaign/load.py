"""From the text of a campaign file to a `Campaign`, refusing all that can be refused before anything runs."""

import re
import tomllib
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any

from flows.campaign.model import Campaign, Identify, Json, Test, portable
from flows.campaign.tables import IdentifyKeys, Outline, Schedule, TestKeys
from identification.registry import solver
from vibid.errors import InputError, suggest
from vibid.formats.text import read_text
from vibid.settings import Settings
from vibid.specimen import Specimen
from vibid.store.entry import digest


def load_campaign(path: Path) -> Campaign:
    """Read a campaign file, or the `campaign.toml` of a folder."""
    path = path / "campaign.toml" if path.is_dir() else path
    if not path.is_file():
        raise InputError(f"{path}: there is no such campaign file. Check the path; `vibid example` lists some to copy.")
    return parse_campaign(read_text(path).replace("\r\n", "\n"), path)


def parse_campaign(text: str, path: Path) -> Campaign:
    with blaming(path):
        return build_campaign(parse_toml(text), text, path.absolute())


@contextmanager
def blaming(path: Path, key: str = "") -> Iterator[None]:
    """Name the file, and the table where the message does not, in any refusal."""
    try:
        yield
    except InputError as error:
        lines = (f"{key}: {line}" if key and key not in line else line for line in str(error).splitlines())
        raise InputError("\n".join(f"{path}: {line}" if path.name else line for line in lines)) from None


def parse_toml(text: str) -> dict[str, Any]:
    pasted = re.sub(r"^```\w*$", "", text.replace("\xa0", " "), flags=re.MULTILINE)  # what copying from a page leaves
    try:
        tables = tomllib.loads(_with_windows_paths(pasted))
    except tomllib.TOMLDecodeError as error:
        found = re.search(r"line (\d+)", str(error))
        line = text.split("\n")[int(found[1]) - 1].strip() if found else ""
        quotes = "Use straight quotes" if re.search("[“”‘’]", line) else 'Text and quantities need quotes: "1.6 m"'
        raise InputError(f"this is not valid TOML: {error}{f', in: {line[:120]}' if line else ''}. {quotes}.") from None
    return tables


def _with_windows_paths(text: str) -> str:
    r"""Turn the backslashes in paths into slashes, since TOML would read "data\new.uff" as holding a newline."""
    strings = r'"[^"\n]*"'
    assignment = rf"""\b(?:files|waveform|from)\s*=\s*(?:{strings}|\[(?:{strings}|'[^'\n]*'|#[^\n]*|[^\]"'#])*\])"""

    def slashed(string: re.Match[str]) -> str:
        escaped_already = "\\" not in re.sub(r"\\\\|\\u[0-9a-fA-F]{4}", "", string[0])
        return string[0] if escaped_already else string[0].replace("\\", "/")

    return re.sub(assignment, lambda found: re.sub(strings, slashed, found[0]), text)


def build_campaign(tables: dict[str, Any], text: str, path: Path) -> Campaign:
    outline = Outline.parse(tables)
    if not outline.test and not outline.identify:
        raise InputError("it has no [test.NAME] or [identify.NAME] table, so nothing would run. See `vibid example`.")
    specimen = Specimen.parse(outline.specimen, where="specimen", need_units=True)
    rig = None
    if outline.rig is not None:
        from acquisition import Rig

        rig = Rig.parse(outline.rig, where="rig", need_units=True)
    tests: dict[str, Test] = {}
    for name, table in outline.test.items():
        test = _test(name, table, rig, path.parent, tests)
        for repeat, suffix in _repeats(test):
            tests[name + suffix] = replace(test, name=name + suffix, conditions=test.keys.conditions | repeat)
    solvers = {}
    for name, table in outline.identify.items():
        run = _identify(name, table, specimen, {name: tests[name] for name in outline.test})
        for _, suffix in _repeats(tests[run.test]) if run.test else [({}, "")]:
            solvers[name + suffix] = replace(run, name=name + suffix, test=run.test and run.test + suffix)
    schedule = None if outline.schedule is None else Schedule.parse(outline.schedule, where="schedule", need_units=True)
    name = outline.name or (path.resolve().parent.name if path.name.lower() == "campaign.toml" else path.stem)
    return Campaign(path, text, name, outline.conditions, specimen, rig, tests, solvers, outline.simulation, schedule)


def _repeats(test: Test) -> list[tuple[dict[str, Any], str]]:
    count = test.keys.repeats
    return [({"repeat": i} if count > 1 else {}, f"#{i}" if i > 1 else "") for i in range(1, count + 1)]


def test_models(*, on_rig: bool, sine: bool) -> dict[str, type[Settings]]:
    """The settings models that share a `[test.NAME]` table, by stage."""
    models: dict[str, type[Settings]] = {"keys": TestKeys}
    if on_rig:
        from acquisition import ShakeSettings

        models["shake"] = ShakeSettings
    else:
        from vibid.formats import ImportSettings

        models["read"] = ImportSettings
    if sine:
        from processing.steady import SteadySettings

        return models | {"steady": SteadySettings}
    from processing.frf import FrfSettings
    from processing.modes import ModeSettings

    return models | {"frf": FrfSettings, "modes": ModeSettings}


def _test(name: str, table: dict[str, Any], rig: Any, folder: Path, earlier: Mapping[str, Test]) -> Test:
    from processing.pod import PodSettings

    where = f"test.{_checked_name(name)}"
    on_rig = "files" not in table
    if on_rig and rig is None:
        near = next((key for key in table if suggest(key, ["files"]).startswith("Did")), None)
        mend = f"Did you mean 'files' by {near!r}?" if near else 'Add files = ["..."], or a [rig] table to measure it.'
        raise InputError(f"{where} names no files, and there is no rig. {mend}")
    parsed = _split(table, test_models(on_rig=on_rig, sine=table.get("excitation") == "sine"), where)
    keys, shake = parsed.pop("keys"), parsed.pop("shake", None)
    parsed["pod"] = PodSettings.parse(keys.pod or {}, where=f"{where}.pod", need_units=True)
    settings = {stage: _dump(model) for stage, model in parsed.items()}
    if shake:
        shake = _planned(shake, rig, folder, earlier, where)
        reading = digest([[str(sensor.at), sensor.volts_per_unit] for sensor in rig.channels])
    elif not keys.files or keys.repeats > 1:
        raise InputError(f"{where} must name one file or more, and only a test on the rig can have repeats.")
    else:
        reading = digest(settings["read"])
    framed = "frf" in parsed and bool(parsed["frf"].model_fields_set - {"band"})
    return Test(name, keys, settings, reading, shake, framed)


def _planned(shake: Any, rig: Any, folder: Path, earlier: Mapping[str, Test], where: str) -> Any:
    from acquisition import plan_test

    if shake.waveform:
        shake = shake.model_copy(update={"waveform": str(folder / portable(shake.waveform))})
    with_modes = [name for name, test in earlier.items() if "modes" in test.settings and test.keys.modes]
    if shake.depends_on and shake.depends_on not in with_modes:
        hint = suggest(shake.depends_on, with_modes)
        raise InputError(f"{where}.mode_from: no earlier test {shake.depends_on!r} gives modes. {hint}")
    plan_test(rig, shake, where=where)
    return shake


def _identify(name: str, table: dict[str, Any], specimen: Specimen, tests: Mapping[str, Test]) -> Identify:
    where = f"identify.{_checked_name(name)}"
    with blaming(Path(), f"{where}.method"):
        if "method" not in table:
            raise InputError('it is missing. Add one, such as method = "boundary".')
        chosen = solver(str(table["method"]))
    parsed = _split(table, {"keys": IdentifyKeys, "solver": chosen.settings}, where)
    keys, settings = parsed["keys"], parsed["solver"]
    with blaming(Path(), where):
        chosen.check(specimen, settings)
    needs = tuple(chosen.needs(settings))
    test = keys.test or (next(iter(tests)) if needs and len(tests) == 1 else None)
    if needs and test not in tests:
        fault = f"there is no test {test!r}" if test else "it is missing, and the solver needs data"
        raise InputError(f"{where}.test: {fault}. {suggest(test or '', tests)}")
    if test and not needs:
        raise InputError(f"{where} holds its own data, so test {test!r} would not be used. Remove one of them.")
    for need in set(needs) & {"frf", "modes", "steady"}:
        assert test
        if need not in tests[test].settings or (need == "modes" and not tests[test].keys.modes):
            mend = 'Set excitation = "sine"' if need == "steady" else "Use a broadband test with modes on"
            raise InputError(f"{where} needs {need}, which test.{test} does not give. {mend}, or name another test.")
    return Identify(
        name, keys.method, test, needs, {"specimen": _dump(specimen), "solver": _dump(settings)}, keys.accept
    )


def _split(table: dict[str, Any], models: Mapping[str, type[Settings]], where: str) -> dict[str, Any]:
    """Give each model the keys that it knows. A key may serve several."""
    known = {part: [f.alias or name for name, f in model.model_fields.items()] for part, model in models.items()}
    every = list(dict.fromkeys(key for keys in known.values() for key in keys))
    for key in table:
        if key not in every and (key, table[key]) != ("excitation", "sine"):
            raise InputError(f"{where}: unknown key {key!r}{_scope(models)}. {suggest(key, every)}")
    return {
        part: model.parse({key: table[key] for key in table if key in known[part]}, where=where, need_units=True)
        for part, model in models.items()
    }


def _scope(models: Mapping[str, type[Settings]]) -> str:
    if "solver" in models:
        return " for this method"
    return f" for a {'sine ' * ('steady' in models)}test {'on the rig' if 'shake' in models else 'from files'}"


def _checked_name(name: str) -> str:
    if not name.strip() or re.search(r"[#~]\d+$", name):
        raise InputError(f"{name!r} cannot be a name: endings such as #2 and ~1 mark repeats and versions. Rename it.")
    return name


def _dump(settings: Settings) -> Json:
    return settings.model_dump(mode="json", by_alias=True)
