"""What the checks before and during a test refuse, warn of, or must let pass."""

import numpy as np
import pytest

from acquisition import SafetyAbort
from tests.acquisition.rigs import (
    ACCELEROMETER,
    FORCE,
    NOISE,
    OSCILLATOR,
    SHAKER,
    SINE,
    TWO_MASSES,
    lab,
    quick,
    rig_of,
    used,
)
from tests.acquisition.trap import Trap, patient_recorder  # noqa: F401
from vibid import Store

pytestmark = pytest.mark.usefixtures("patient_recorder")


@pytest.mark.parametrize(
    ("rig", "fault", "message", "table"),
    [
        (rig_of(), {"kind": "amplifier-off"}, "No channel answers the shaker on cDAQ1Mod4/ao0", NOISE),
        (rig_of(), {"kind": "amplifier-off"}, "No channel answers the shaker on cDAQ1Mod4/ao0", SINE),
        (rig_of(), {"kind": "cable-off"}, r"ai0 \(force at 1Z\+\) shows only noise", NOISE),
        (rig_of([FORCE | {"iepe": False}, ACCELEROMETER]), None, "ai0 .* shows only noise", SINE),
        (rig_of(), {"kind": "overload", "where": "cDAQ1Mod1/ai1"}, "ai1 .* overloaded .* with no drive", NOISE),
        (rig_of([FORCE | {"limit": "2 N"}, ACCELEROMETER]), None, "predicts .* over its limit of 2 N", NOISE),
    ],
    ids=["amplifier", "amplifier-sine", "dead", "unpowered", "overloaded", "limit"],
)
def test_the_low_level_check_refuses_a_faulty_rig(tmp_path, monkeypatch, rig, fault, message, table):
    monkeypatch.setattr("acquisition.procedures.checks._LONGEST_SETTLING", 3.0)
    recorder = Store(tmp_path).recorder()
    with lab(rig, OSCILLATOR | {"faults": [fault] if fault else []}, wired_as=rig_of()) as running:
        with pytest.raises(SafetyAbort, match=message):
            running.run(table, recorder)
        assert np.abs(running.output[1]).max() < 0.04
        assert running.output[1][-1] == 0
    assert recorder.ids == []


def test_the_predicted_peak_is_near_the_real_one():
    with lab(quick()) as rig:
        peak = float(np.abs(rig.run(NOISE)[0].values[0]).max())
    with lab(quick([FORCE | {"limit": 1.2 * peak}, ACCELEROMETER])) as rig:
        assert rig.run(NOISE)[0].incomplete is None
    with (
        lab(quick([FORCE | {"limit": 0.8 * peak}, ACCELEROMETER])) as rig,
        pytest.raises(SafetyAbort, match="predicts"),
    ):
        rig.run(NOISE)


@pytest.mark.parametrize(
    "table",
    [
        SINE | {"frequency": 40, "level": None, "levels": [0.01, 0.7]},
        {"excitation": "stepped-sine", "band": (10, 60), "level": 0.2},
    ],
)
def test_the_prediction_covers_later_levels_and_steps(table):
    with (
        lab(quick([FORCE, ACCELEROMETER | {"limit": "4 m/s^2"}])) as rig,
        pytest.raises(SafetyAbort, match="predicts"),
    ):
        rig.run(table)


def test_a_dead_response_is_a_warning_and_hum_is_no_reason_to_stop():
    faults = [{"kind": "cable-off", "where": "cDAQ1Mod1/ai1"}, {"kind": "mains-hum"}]
    with lab(truth=OSCILLATOR | {"faults": faults}) as rig:
        [recording] = rig.run(NOISE)
        assert rig.output[1][-1] == 0
    [notice] = recording.warnings
    assert (notice.code, "cDAQ1Mod1/ai1" in notice.message) == ("dead-channel", True)


@pytest.mark.parametrize("kind", ["random", "burst-random", "chirp"])
def test_a_noisy_force_that_drops_at_resonance_is_not_taken_for_lost(kind):
    with lab(quick(), truth=OSCILLATOR | {"damping": 2, "noise": "1 mV"}) as rig:
        [recording] = rig.run(NOISE, excitation=kind, band=(35, 65), averages=14)
    assert recording.incomplete is None


def test_sensors_are_waited_for_even_if_the_rig_asks_for_no_settling():
    with lab(rig_of(settling=0)) as rig:
        [recording] = rig.run(NOISE)
    assert abs(recording.values[0, :100].mean()) * 0.0224 < 1e-4  # of a bias of 10 V


@pytest.mark.parametrize("table", [NOISE | {"averages": 8}, SINE | {"duration": 6}], ids=["noise", "sine"])
def test_a_response_that_falls_silent_during_the_test_is_named(tmp_path, table):
    with lab(quick()) as rig:
        trap = Trap(rig, tmp_path, lambda: rig.simulator.inject("cable-off", where="cDAQ1Mod1/ai1", after=2.03))
        [recording] = rig.run(table, trap)
    [notice] = recording.warnings
    assert (notice.code, "cDAQ1Mod1/ai1" in notice.message) == ("dead-channel", True)


@pytest.mark.parametrize("kind", ["burst-random", "chirp"])
def test_a_response_that_dies_away_between_bursts_is_not(kind):
    with lab(quick(), truth=OSCILLATOR | {"damping": 400}) as rig:
        assert rig.run(NOISE, excitation=kind, resolution=0.25, burst=0.3)[0].warnings == ()


@pytest.mark.parametrize("damping", [40, 400])
def test_a_step_to_a_frequency_at_which_a_sensor_hears_nothing_is_not_either(damping):
    laser = {"input": "cDAQ1Mod1/ai1", "at": "1Z+", "sensitivity": "1 V/mm"}
    table = {"excitation": "stepped-sine", "frequencies": [40, 900], "level": 0.2, "duration": 3}
    with lab(quick([FORCE, laser]), truth=OSCILLATOR | {"damping": damping, "noise": "0.2 mV"}) as rig:
        loud, silent = rig.run(table)
    assert used(loud)[1].std() > 20 * used(silent)[1].std()
    assert "dead-channel" not in [notice.code for notice in silent.warnings]


def test_an_idle_shaker_with_no_force_channel_may_be_attached():
    with lab(quick(shaker=[SHAKER, SHAKER | {"output": "cDAQ1Mod4/ao1", "at": "2Z+"}]), TWO_MASSES, {}) as rig:
        [notice] = rig.run(NOISE, drive_at="1Z+")[0].warnings
    assert "2Z+ is not driven. If it is still attached" in notice.message
