"""Every fault and every way of stopping: zero by a ramp at the terminal, no open task, and the samples stored."""

import errno
import signal
import time
from contextlib import contextmanager

import numpy as np
import pytest

from acquisition import SafetyAbort
from acquisition.daq.outputs import Outputs
from acquisition.daq.stream import Stream
from tests.acquisition.rigs import (
    ACCELEROMETER,
    FORCE,
    HOLDING_SHAKER,
    NOISE,
    SHAKER,
    SINE,
    TWO_MASSES,
    USB,
    assert_ramped_to_zero,
    lab,
    quick,
    rig_of,
    used,
)
from tests.acquisition.trap import Trap, patient_recorder  # noqa: F401
from vibid import InputError, Store, VibidError
from vibid.errors import TransientError
from vibid.progress import listening

pytestmark = pytest.mark.usefixtures("patient_recorder")

DWELL = SINE | {"duration": 30}
AMPLITUDE = DWELL["level"] * np.sqrt(2)


def assert_kept(trap, reason):
    recording = trap.stored()
    assert reason in recording.incomplete
    assert recording.length / recording.sample_rate > 0.85
    assert np.abs(recording.values[-1]).max() == pytest.approx(AMPLITUDE, rel=0.01)
    assert 0 <= recording.excitation.start <= recording.excitation.stop <= recording.length


@pytest.mark.parametrize(
    ("fault", "error", "reason"),
    [
        ({"kind": "overflow"}, TransientError, "overflowed"),
        ({"kind": "stalled-read"}, TransientError, "stalled"),
        ({"kind": "overload", "where": "cDAQ1Mod1/ai1"}, SafetyAbort, "cDAQ1Mod1/ai1"),
        ({"kind": "cable-off", "where": "cDAQ1Mod1/ai0"}, SafetyAbort, "cDAQ1Mod1/ai0"),
        ({"kind": "unplugged", "where": "cDAQ1Mod1"}, VibidError, "a device is gone"),
    ],
    ids=lambda value: value["kind"] if isinstance(value, dict) else "",
)
def test_a_fault_stops_the_shaker(tmp_path, fault, error, reason):
    with lab() as rig:
        trap = Trap(rig, tmp_path, lambda: rig.simulator.inject(fault, after=0.013))
        with pytest.raises(error, match=reason) as raised:
            rig.run(DWELL, trap)
        assert type(raised.value) is error
        assert_ramped_to_zero(rig, trap.sprung + 0.013)
    assert_kept(trap, reason)


@pytest.mark.parametrize("phase", [0.002, 0.07, 0.098])
def test_a_limit_trips_within_a_block(tmp_path, phase):
    with lab(quick([FORCE, ACCELEROMETER | {"limit": "5 g"}])) as rig:
        hum = {"kind": "mains-hum", "where": "cDAQ1Mod1/ai1", "amplitude": 1.0, "frequency": 400, "after": phase}
        trap = Trap(rig, tmp_path, lambda: rig.simulator.inject(hum))
        with pytest.raises(SafetyAbort, match="over its limit of 49.03 m/s"):
            rig.run(DWELL, trap)
        assert_ramped_to_zero(rig, trap.sprung + phase, within=0.4)
    assert_kept(trap, "over its limit")
    assert np.abs(trap.stored().values[1]).max() > 49.03


@pytest.mark.parametrize("phase", [0.002, 0.065])
def test_a_force_that_falls_silent_stops_the_shaker(tmp_path, phase):
    with lab(rig_of([FORCE | {"iepe": False}, ACCELEROMETER])) as rig:
        trap = Trap(rig, tmp_path, lambda: rig.simulator.inject("cable-off", after=phase))
        with pytest.raises(SafetyAbort, match="was lost"):
            rig.run(DWELL, trap)
        assert_ramped_to_zero(rig, trap.sprung + phase)
    assert_kept(trap, "was lost")


@pytest.mark.parametrize(("table", "within"), [(NOISE | {"averages": 30}, 1.3), (DWELL, 2.5)], ids=["noise", "sine"])
def test_an_amplifier_that_dies_is_noticed_once_the_ringing_fades(tmp_path, table, within):
    with lab(quick()) as rig:
        trap = Trap(rig, tmp_path, lambda: rig.simulator.inject("amplifier-off"))
        with pytest.raises(SafetyAbort, match="was lost"):
            rig.run(table, trap)
        assert rig.output[1][-1] == 0
        assert rig.simulator.time < trap.sprung + within
    assert "was lost" in trap.stored().incomplete


@pytest.mark.parametrize(
    "wired",
    [quick(), quick(shaker=HOLDING_SHAKER), USB],
    ids=["9260", "9263", "4431"],
)
def test_an_output_that_ran_dry_is_ramped_down_from_the_value_it_holds(tmp_path, wired):
    with lab(wired) as rig:
        trap = Trap(rig, tmp_path, lambda: rig.simulator.inject("underflow", after=0.02))
        with pytest.raises(TransientError, match="ran out of samples"):
            rig.run(DWELL, trap)
        times, volts = rig.output
        assert abs(volts[times < trap.sprung + 0.05][-1]) > 0.2 * AMPLITUDE
        assert_ramped_to_zero(rig, trap.sprung)
    assert_kept(trap, "ran out of samples")


def test_a_computer_that_stalls_ramps_the_output_down_when_it_is_back(tmp_path):
    with lab(quick()) as rig:
        trap = Trap(rig, tmp_path, lambda: rig.simulator.wait(1.0))
        with pytest.raises(TransientError, match="ran out of samples"):
            rig.run(DWELL, trap, frequency=23)
        assert_ramped_to_zero(rig, trap.sprung + 1.0, within=0.25)
    assert_kept(trap, "ran out of samples")


def test_an_output_that_cannot_idle_at_zero_is_refused_if_it_has_to():
    with lab(quick(shaker=HOLDING_SHAKER | {"idle": "zero"})) as rig:
        with pytest.raises(InputError, match="cannot idle at 0 V"):
            rig.run(DWELL)
        assert not rig.output[1].any()


def test_an_output_that_idles_at_zero_is_left_there_when_the_computer_stalls(tmp_path):
    with lab(quick(shaker=SHAKER | {"idle": "zero"})) as rig:
        trap = Trap(rig, tmp_path, lambda: rig.simulator.wait(1.0))
        with pytest.raises(TransientError, match="ran out of samples"):
            rig.run(DWELL, trap)
        times, volts = rig.output
        assert not volts[times > trap.sprung + 0.31].any()
        assert volts[-1] == 0
    assert_kept(trap, "ran out of samples")


@pytest.mark.parametrize("device", ["cDAQ1Mod4", "cDAQ1"])
def test_an_output_out_of_reach_calls_for_the_amplifier_to_be_switched_off(tmp_path, device):
    with lab(quick()) as rig:
        trap = Trap(rig, tmp_path, lambda: rig.simulator.inject("unplugged", where=device))
        with pytest.raises(SafetyAbort, match="SWITCH THE AMPLIFIER OFF"):
            rig.run(DWELL, trap)
    assert_kept(trap, "a device is gone")


def test_the_loss_of_one_output_does_not_leave_another_live(tmp_path):
    second = SHAKER | {"output": "cDAQ1Mod5/ao0", "at": "2Z+"}
    with lab(quick(shaker=[SHAKER, second]), TWO_MASSES, {}) as rig:
        trap = Trap(rig, tmp_path, lambda: rig.simulator.inject("unplugged", where="cDAQ1Mod5", after=0.02))
        with pytest.raises(SafetyAbort, match="OFF: cDAQ1Mod5/ao0 could not"):
            rig.run(DWELL, trap, frequency=23)
        assert_ramped_to_zero(rig, trap.sprung)


@pytest.mark.parametrize(
    ("thrown", "error", "reason"),
    [
        (OSError(errno.ENOSPC, "No space left on device"), VibidError, "No space left on device"),
        (ZeroDivisionError("a bug"), ZeroDivisionError, "a bug"),
        (KeyboardInterrupt(), KeyboardInterrupt, "KeyboardInterrupt"),
    ],
)
def test_a_failing_sink_stops_the_shaker(tmp_path, thrown, error, reason):
    def fail():
        raise thrown

    with lab(quick()) as rig:
        trap = Trap(rig, tmp_path, fail)
        with pytest.raises(error):
            rig.run(DWELL, trap)
        assert_ramped_to_zero(rig, trap.sprung)
    assert_kept(trap, reason)
    assert trap.blocks == 10  # nothing is appended after the gap


def test_a_failing_progress_listener_stops_the_shaker(tmp_path):
    with lab(quick()) as rig:
        trap = Trap(rig, tmp_path, lambda: None)
        with listening(lambda _: 1 / (trap.sprung is None)), pytest.raises(ZeroDivisionError):
            rig.run(DWELL, trap)
        assert_ramped_to_zero(rig, trap.sprung)
    assert_kept(trap, "ZeroDivisionError")


class Cancelled(BaseException):
    """As Prefect raises from its SIGTERM handler."""


def cancel(number, frame):
    raise Cancelled


@contextmanager
def handled(number, handler):
    before = signal.signal(number, handler)
    try:
        yield
    finally:
        assert signal.signal(number, before) is handler


@pytest.mark.parametrize(
    ("number", "handler", "error", "reason"),
    [
        (signal.SIGINT, signal.default_int_handler, KeyboardInterrupt, "Ctrl-C"),
        (getattr(signal, "SIGTSTP", signal.SIGINT), signal.SIG_DFL, KeyboardInterrupt, "Ctrl-"),
        (signal.SIGTERM, signal.SIG_DFL, SystemExit, "SIGTERM"),
        (signal.SIGTERM, cancel, Cancelled, "SIGTERM"),
    ],
)
def test_a_signal_stops_the_shaker_however_often_it_is_repeated(tmp_path, monkeypatch, number, handler, error, reason):
    write = Outputs.write

    def write_under_fire(outputs, volts):
        if trap.sprung:
            signal.raise_signal(signal.SIGINT)
            signal.raise_signal(signal.SIGTERM)
        write(outputs, volts)

    monkeypatch.setattr(Outputs, "write", write_under_fire)
    with lab(quick()) as rig, handled(number, handler):
        trap = Trap(rig, tmp_path, lambda: signal.raise_signal(number))
        with pytest.raises(error):
            rig.run(DWELL, trap)
        assert_ramped_to_zero(rig, trap.sprung)
    assert_kept(trap, reason)


def test_only_the_steady_part_of_an_aborted_recording_is_marked_for_use(tmp_path):
    with lab(quick()) as rig:
        trap = Trap(rig, tmp_path, lambda: rig.simulator.inject("overload", after=2.05))
        with pytest.raises(SafetyAbort):
            rig.run(NOISE, trap)
    assert np.abs(used(trap.stored())[0]).max() < 10
    assert used(trap.stored()).shape[1] > trap.stored().excitation.period


def test_the_levels_before_an_abort_stay_whole(tmp_path):
    store = Store(tmp_path)
    recorder = store.recorder()
    with lab(quick()) as rig:
        rig.simulator.inject("overload", after=8, driven=True)
        with pytest.raises(SafetyAbort, match="overloaded"):
            rig.run(SINE, recorder, level=None, levels=[0.1, 0.7])
    first, second = (store.load(id) for id in recorder.ids)
    assert first.incomplete is None
    assert (second.excitation.level, "overloaded" in second.incomplete) == (0.7, True)


def test_a_slow_disk_does_not_starve_the_output(tmp_path, monkeypatch):
    monkeypatch.setattr("acquisition.recorder._PATIENCE", 0.01)
    passed = []

    def stall():
        for _ in range(2000):
            if rig.simulator.time > trap.sprung + 1:
                return passed.append(True)
            time.sleep(0.01)
        return None

    with lab(quick()) as rig:
        trap = Trap(rig, tmp_path, stall)
        [recording] = rig.run(NOISE, trap, averages=12)
    assert passed
    assert recording.incomplete is None
    drive = used(recording)[-1].reshape(12, -1)
    assert (drive == drive[0]).all()


def test_a_disk_that_hangs_stops_the_shaker_by_a_ramp(tmp_path, monkeypatch):
    def hang():
        monkeypatch.setattr("acquisition.recorder._PATIENCE", 0.0)
        for _ in range(2000):
            if not rig.simulator.open_tasks:
                return
            time.sleep(0.01)

    monkeypatch.setattr("acquisition.recorder._MOST_BEHIND", 10)
    monkeypatch.setattr("acquisition.recorder._PATIENCE", 0.2)
    with lab(quick(shaker=HOLDING_SHAKER)) as rig:
        trap = Trap(rig, tmp_path, hang)
        with pytest.raises(TransientError, match="cannot keep up"):
            rig.run(DWELL, trap)
        assert_ramped_to_zero(rig, trap.sprung, within=1.6)
    assert_kept(trap, "cannot keep up")


def test_a_level_over_max_drive_never_reaches_the_terminal():
    with lab(quick()) as rig:
        with pytest.raises(InputError, match="max_drive"):
            rig.run(NOISE, level=0.5)
        stream = Stream(rig.connection)
        stream.open(2048, 100, drive=True)
        for bad in (1.001, -1.001, np.nan):
            with pytest.raises(SafetyAbort, match="was not sent"):
                stream.outputs.write(np.array([[0.0, bad]]))
        stream.close()
        assert not rig.output[1].any()
