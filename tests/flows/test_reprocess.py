import os
import shutil
import subprocess
import sys
import time
from pathlib import Path

import pytest

import processing.modes
from flows import reprocessing
from tests.flows import rod
from vibid import Store

REPROCESS = ("reprocess", "--direct", "--json")


def files_in(folder):
    return {path: path.stat().st_mtime_ns for path in folder.rglob("*.h5")}


def test_an_archive_is_computed_once_and_a_bad_item_is_set_aside(vibid, campaign, archive):
    (archive / "broken").mkdir()
    (archive / "broken" / "record.csv").write_bytes(b"\0\1\2")
    first = vibid(*REPROCESS, campaign(), "--from", archive, status=1).json
    assert (first["computed"], first["reused"]) == (12, 0)
    assert [(item["item"], "record.csv" in item["reason"]) for item in first["failed"]] == [("broken", True)]
    again = vibid(*REPROCESS, campaign(), "--from", archive, status=1).json
    assert again == first | {"computed": 0, "reused": 12}


def test_a_pass_loads_only_the_libraries_that_it_needs(vibid, campaign, archive):
    def loaded():
        command = [sys.executable, "-X", "importtime", "-m", "flows", *REPROCESS, campaign(), "--from", archive]
        done = subprocess.run(command, capture_output=True, text=True, check=True)
        modules = {line.rpartition("|")[2].strip() for line in done.stderr.splitlines()}
        return modules & {"h5py", "pint", "prefect", "scipy.linalg", "scipy.special", "nidaqmx"}

    assert loaded() == {"h5py", "scipy.linalg", "scipy.special"}
    assert loaded() == {"h5py"}


def test_only_what_a_change_touches_is_computed_and_moves_are_told(vibid, campaign, archive, tmp_path, monkeypatch):
    vibid(*REPROCESS, campaign(), "--from", archive)
    stiffer, before = campaign(("200 GPa", "220 GPa"), ("7800", "8580")), files_in(tmp_path)
    dry = vibid(*REPROCESS, stiffer, "--dry-run").json
    assert ([item["steps"] for item in dry["pending"]], files_in(tmp_path)) == ([["rod"]] * 3, before)
    result = vibid(*REPROCESS, stiffer).json
    assert (result["computed"], result["reused"]) == (3, 9)
    assert [(row["item"], row["result"]) for row in result["moved"]] == [
        (f"day-{n}", "rod.tension") for n in (1, 2, 10)
    ]
    assert "rod.tension" in vibid("reprocess", campaign(), "--direct").out, "and back again, computing nothing"

    monkeypatch.setattr(processing.modes, "VERSION", processing.modes.VERSION + 1)
    result = vibid(*REPROCESS, campaign()).json
    assert (result["computed"], result["reused"], result["moved"]) == (6, 6, [])


def test_trends_follow_a_parameter_and_a_mode_and_conditions_filter_them(vibid, campaign, archive):
    (archive / "day-2" / "conditions.toml").write_text('torque = "40 N*m"')
    vibid(*REPROCESS, campaign(("200 GPa", "150 GPa")), "--from", archive)
    vibid(*REPROCESS, campaign(), "--from", archive)
    points = vibid("trend", "tension", "--json").json["points"]
    assert [point["value"]["value"] for point in points] == pytest.approx([9000, 8000, 7000], 0.01)
    points = vibid("trend", "survey.mode2", "--json").json["points"]
    assert [p["value"]["value"] for p in points] == pytest.approx(
        [rod.frequencies(t)[1] for t in (9e3, 8e3, 7e3)], 1e-3
    )
    assert [p["label"] for p in vibid("trend", "rod.tension", "--where", "torque=40 N*m", "--json").json["points"]] == [
        "day-2"
    ]
    assert "day-10" in vibid("trend", "mode1").out
    assert "rod.tension" in vibid("trend", "tensoin", status=2).err


def test_a_mode_is_followed_when_its_number_changes(vibid, campaign, tmp_path):
    vibid("run", campaign(), "--direct")
    rod.write_record(tmp_path, 8000.0)
    vibid("run", campaign(('"10 Hz"', '"60 Hz"')), "--direct")
    assert [point["mode"] for point in vibid("trend", "mode3", "--json").json["points"]] == [3, 2]


def test_a_file_still_being_written_waits(vibid, campaign, archive):
    old = time.time() - 3600
    for path in archive.rglob("*"):
        if "day-10" not in str(path):
            os.utime(path, (old, old))
    result = vibid(*REPROCESS, campaign(), "--from", archive, "--settle", "10 min").json
    assert ([item["item"] for item in result["waiting"]], len(result["runs"])) == (["day-10"], 2)


def test_changed_channel_settings_are_not_ignored_in_silence(vibid, campaign):
    vibid("run", campaign(), "--direct")
    changed = campaign(("[test.survey]", '[test.survey]\nchannels.3.unit = "g"'))
    (done,) = vibid(*REPROCESS, changed).json["runs"]
    assert [notice.code for notice in Store("vibid-store").load(done["run"]).tests["survey"].warnings] == [
        "settings-not-applied"
    ]


def test_nothing_to_reprocess_is_refused(vibid, campaign, tmp_path):
    assert "--from" in vibid("reprocess", campaign(), status=2).err
    assert "not a folder" in vibid("reprocess", campaign(), "--from", "nowhere", status=2).err


def interrupted(jobs):
    yield from map(reprocessing.attempt, jobs[:2])
    raise KeyboardInterrupt


def trend(vibid):
    points = vibid("trend", "tension", "--json").json["points"]
    return [(point["label"], round(point["value"]["value"], -3)) for point in points]


def test_data_that_were_replaced_or_renamed_leave_the_trend_and_data_moved_away_stay(vibid, campaign, archive):
    arguments = (*REPROCESS, campaign(), "--from", archive)
    vibid(*arguments)
    rod.write_record(archive / "day-1", 12000, seed=5)
    (archive / "day-2").rename(archive / "day-3")
    shutil.rmtree(archive / "day-10")
    assert ("day-1", "rod.tension") in [(row["item"], row["result"]) for row in vibid(*arguments).json["moved"]]
    assert trend(vibid) == [("day-1", 12000), ("day-3", 8000), ("day-10", 7000)]
    assert vibid(*REPROCESS, campaign()).json["items"] == 3

    rod.write_record(archive / "day-1", 9000, seed=1)
    (archive / "day-3").rename(archive / "day-2")
    assert vibid(*arguments).json["computed"] == 0
    assert trend(vibid) == [("day-1", 9000), ("day-2", 8000), ("day-10", 7000)]

    (archive / "day-1" / "record.csv").write_text("junk")
    vibid(*arguments, status=1)
    assert [item["item"] for item in vibid(*REPROCESS, campaign(), status=1).json["failed"]] == ["day-1"]
    Path("vibid-store/index.jsonl").unlink()
    assert trend(vibid) == [("day-2", 8000), ("day-10", 7000)]


def test_replaced_data_are_known_after_an_interrupted_first_pass_and_in_a_moved_archive(
    vibid, campaign, archive, monkeypatch
):
    with monkeypatch.context() as patch:
        patch.setattr(reprocessing, "in_turn", interrupted)
        vibid(*REPROCESS, campaign(), "--from", archive, status=1)
    rod.write_record(archive / "day-1", 12000)
    vibid(*REPROCESS, campaign(), "--from", archive)
    assert trend(vibid) == [("day-1", 12000), ("day-2", 8000), ("day-10", 7000)]
    rod.write_record(archive / "day-2", 5000)
    vibid(*REPROCESS, campaign(), "--from", archive.rename("elsewhere"))
    assert trend(vibid) == [("day-1", 12000), ("day-2", 5000), ("day-10", 7000)]


def test_a_test_left_out_of_one_pass_over_an_archive_is_not_lost(vibid, campaign, archive):
    both = rod.FROM_FILES + '[test.again]\nfiles = ["record.csv"]\n'
    for text in (both, rod.FROM_FILES):
        vibid(*REPROCESS, campaign(text=text), "--from", archive)
    assert vibid(*REPROCESS, campaign(text=both)).json["items"] == 3
    assert len(vibid("trend", "again.mode1", "--json").json["points"]) == 3


def test_two_archives_may_have_folders_of_one_name(vibid, campaign, tmp_path):
    for year, tension in (("2024", 9000), ("2025", 8000)):
        rod.write_record(tmp_path / year / "may", tension)
        assert vibid(*REPROCESS, campaign(), "--from", tmp_path / year).json["moved"] == []
    assert trend(vibid) == [("may", 9000), ("may", 8000)]


def test_what_moved_before_an_interruption_is_told_after_it(vibid, campaign, archive, monkeypatch):
    vibid(*REPROCESS, campaign(), "--from", archive)
    arguments = (*REPROCESS, campaign(("200 GPa", "220 GPa"), ("7800", "8580")), "--from", archive)
    with monkeypatch.context() as patch:
        patch.setattr(reprocessing, "in_turn", interrupted)
        vibid(*arguments, status=1)
    assert [row["item"] for row in vibid(*arguments).json["moved"]] == ["day-1", "day-2", "day-10"]
    assert vibid(*arguments).json["moved"] == []


def test_a_dry_run_judges_the_limits_too(vibid, campaign, archive):
    vibid(*REPROCESS, campaign(), "--from", archive)
    strict = campaign(("theory", 'accept.tension = { min = "7.5 kN" }\ntheory'))
    assert [item["item"] for item in vibid(*REPROCESS, strict, "--dry-run", status=1).json["failed"]] == ["day-10"]


def test_a_renamed_test_is_not_passed_over_in_silence(vibid, campaign, archive):
    vibid(*REPROCESS, campaign(), "--from", archive)
    assert "matched by name" in vibid(*REPROCESS, campaign(text=rod.FROM_FILES.replace("survey", "new")), status=2).err
