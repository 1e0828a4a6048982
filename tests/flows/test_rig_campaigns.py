import pytest

import acquisition
from tests.flows import rod
from vibid import Store
from vibid.errors import TransientError

RUN = ("run", "--direct", "--json", "--simulate")
DWELL = """
[test.dwell]
excitation = "sine"
mode = 2
mode_from = "survey"
level = "0.02 V"
"""


@pytest.fixture
def shakes(monkeypatch):
    """Counts the tests that reach the rig; `errors` are raised in their place, None letting one through."""
    real = acquisition.acquire

    def counted(connection, settings, *rest, **options):
        counted.kinds.append(settings.excitation)
        if counted.errors and (error := counted.errors.pop(0)):
            raise error
        return real(connection, settings, *rest, **options)

    counted.kinds, counted.errors = [], []
    monkeypatch.setattr(acquisition, "acquire", counted, raising=False)
    return counted


def test_a_later_test_uses_an_earlier_mode_and_all_is_marked_simulated(vibid, campaign):
    result = vibid(*RUN, campaign(text=rod.ON_RIG + DWELL)).json
    assert result["estimates"]["rod"]["parameters"]["tension"]["value"] == pytest.approx(9000, 0.01)
    store = Store("vibid-store")
    assert store.load("dwell/steady").states[0].frequency == pytest.approx(rod.frequencies(9000)[1], 2e-3)
    assert all(entry.simulated for entry in store.entries())
    assert vibid("show", "rod").out.count("SIMULATED") == 1


def test_resume_spares_the_specimen_and_a_plain_run_measures_anew(vibid, campaign, shakes):
    path = campaign(text=rod.ON_RIG + DWELL)
    shakes.errors = [None, KeyboardInterrupt()]
    assert "Interrupted" in vibid(*RUN, path, status=1).err
    assert vibid(*RUN, path, "--resume").json["reused"] == 3
    assert shakes.kinds == ["periodic-random", "sine", "sine"]
    vibid(*RUN, path, "--resume")
    assert shakes.kinds[3:] == ["periodic-random", "sine"], "a finished run leaves nothing to resume"


def test_resume_measures_again_what_was_changed(vibid, campaign, shakes):
    shakes.errors = [None, KeyboardInterrupt()]
    vibid(*RUN, campaign(text=rod.ON_RIG + DWELL), status=1)
    vibid(*RUN, campaign(('"0.1 V"', '"0.08 V"'), text=rod.ON_RIG), "--resume")
    assert shakes.kinds == ["periodic-random", "sine", "periodic-random"]


@pytest.mark.parametrize(
    ("errors", "tries", "status"),
    [([TransientError("overflow")] * 2, 3, 0), ([TransientError("overflow")] * 9, 3, 1), (["abort"], 1, 1)],
)
def test_passing_faults_are_retried_a_few_times_and_an_abort_never(vibid, campaign, shakes, errors, tries, status):
    shakes.errors = [acquisition.SafetyAbort("limit") if error == "abort" else error for error in errors]
    vibid(*RUN, campaign(text=rod.ON_RIG), status=status)
    assert len(shakes.kinds) == tries


def test_repeats_and_conditions_can_be_searched(vibid, campaign):
    path = campaign(text=rod.ON_RIG + 'repeats = 2\nconditions = { torque = "40 N*m" }')
    result = vibid(*RUN, path, "--condition", "serial=A7").json
    assert len({estimate["id"] for estimate in result["estimates"].values()}) == 2
    found = vibid("ls", "--kind", "estimate", "--where", "repeat=2", "--where", "serial=a7", "--json").json
    assert [entry["id"] for entry in found] == [result["estimates"]["rod#2"]["id"]]
    assert len(vibid("trend", "tension", "--where", "torque=40 N*m", "--json").json["points"]) == 2
    assert vibid("reprocess", path, "--direct", "--json").json["runs"][0]["run"] == result["run"]


def test_devices_lists_the_simulated_chassis(vibid):
    assert "9234" in vibid("devices", "--simulate").out
