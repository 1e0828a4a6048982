import numpy as np
import pytest

from tests.acquisition.rigs import (
    ACCELEROMETER,
    FORCE,
    OSCILLATOR,
    SINE,
    accelerance,
    lab,
    phasors,
    quick,
    used,
)
from vibid import InputError, Modes


def modes_at(*frequencies):
    ones = np.ones(len(frequencies))
    found = {"damping": ones, "frequency_std": ones, "damping_std": ones, "shapes": ones[None]}
    return Modes(frequencies=np.array(frequencies), dofs=(), **found)


def test_a_dwell_runs_through_its_levels_at_the_frequency_of_a_mode():
    table = {"excitation": "sine", "mode": 2, "mode_from": "survey", "levels": [0.05, 0.2, 0.1]}
    with lab() as rig:
        recordings = rig.run(table, modes=modes_at(12.0, 50.3))
        with pytest.raises(InputError, match="'survey' gave 1 modes"):
            rig.run(table, modes=modes_at(12.0))
    assert [(each.excitation.frequency, each.excitation.level) for each in recordings] == [
        (50.3, level) for level in table["levels"]
    ]
    for recording in recordings:
        force, response, drive = phasors(recording)
        assert abs(drive) == pytest.approx(recording.excitation.level)
        assert response / force == pytest.approx(accelerance(50.3), rel=0.003)
        assert used(recording).shape[1] / recording.sample_rate == pytest.approx(64 / 50.3, abs=1e-3)


def test_a_stepped_sine_never_jumps_between_its_steps():
    with lab(quick()) as rig:
        recordings = rig.run({"excitation": "stepped-sine", "band": (40, 60), "steps": 5, "level": 0.1, "cycles": 16})
        times, volts = rig.output
    assert [each.excitation.frequency for each in recordings] == [40, 45, 50, 55, 60]
    for recording in recordings:
        force, response, _ = phasors(recording)
        assert response / force == pytest.approx(accelerance(recording.excitation.frequency), rel=0.005)
    assert np.abs(np.diff(volts) / np.diff(times)).max() < 1.02 * 0.1 * np.sqrt(2) * 2 * np.pi * 60


RINGING = OSCILLATOR | {"damping": 1.0, "shaker": {"resistance": 50, "moving_mass": 0, "stiffness": 0}}  # for 2.7 s
RESONANCE = np.sqrt(1e5) / (2 * np.pi)


def test_a_lightly_damped_resonance_is_waited_for():
    with lab(quick(), truth=RINGING) as rig:
        [recording] = rig.run(SINE, frequency=RESONANCE, level=0.3)
    force, response, _ = phasors(recording)
    assert recording.warnings == ()
    assert abs(response / force) == pytest.approx(np.sqrt(1e5) / 1.0, rel=0.01)


def test_a_wait_that_runs_out_is_a_warning():
    with lab(quick(), truth=RINGING) as rig:
        [recording] = rig.run(SINE, frequency=RESONANCE, max_wait=2)
    assert [notice.code for notice in recording.warnings] == ["not-steady"]


@pytest.mark.parametrize(("hold", "row", "targets"), [(["1 N", "3 N"], 0, [1, 3]), ("0.5 g", 1, [4.903])])
def test_a_closed_loop_holds_its_reading_on_a_nonlinear_specimen(hold, row, targets):
    truth = {"masses": [2], "springs": [2e5], "terms": {"drag": {"law": "quadratic", "value": 4000, "at": [1]}}}
    with lab(quick(), truth=truth, specimen={}) as rig:
        recordings = rig.run({"excitation": "sine", "frequency": 50, "hold": hold})
    assert [abs(phasors(each)[row]) for each in recordings] == pytest.approx(targets, rel=0.025)
    assert all(each.warnings == () for each in recordings)


def test_a_closed_loop_stops_at_max_drive_and_says_so():
    with lab(quick([FORCE, ACCELEROMETER])) as rig:
        [recording] = rig.run(SINE, hold="100 N")
        assert 0.99 < np.abs(rig.output[1]).max() <= 1.0 + 1e-6
    [notice] = recording.warnings
    assert notice.code == "level-not-held"
    assert "max_drive" in notice.message


def test_a_closed_loop_stops_short_of_another_channels_limit_and_says_so():
    with lab(quick([FORCE | {"limit": "6 N"}, ACCELEROMETER])) as rig:
        [recording] = rig.run(SINE, level=0.1, hold="2 g")
    [notice] = recording.warnings
    assert (notice.code, "the limit of cDAQ1Mod1/ai0" in notice.message) == ("level-not-held", True)
    assert 5.4 < np.abs(recording.values[0]).max() < 6


def test_a_second_pass_does_not_meet_the_resonance_at_the_level_of_the_last_step():
    table = {"excitation": "stepped-sine", "frequencies": [50, 25], "hold": ["1 m/s^2", "1.2 m/s^2"], "level": 0.02}
    with lab(quick([FORCE, ACCELEROMETER | {"limit": "4 m/s^2"}])) as rig:
        recordings = rig.run(table, cycles=8, settle=0, steady_within=0.01, hold_within=0.05)
    assert [abs(phasors(each)[1]) for each in recordings] == pytest.approx([1, 1, 1.2, 1.2], rel=0.06)
    assert recordings[1].excitation.level > 4 * recordings[0].excitation.level
