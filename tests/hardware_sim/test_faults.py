"""Each fault, as a nidaqmx script meets it."""

from contextlib import contextmanager

import nidaqmx
import numpy as np
import pytest
from nidaqmx.constants import Coupling, RegenerationMode

from hardware_sim import Fault, SensorWire, ShakerWire, Wiring
from tests.hardware_sim.rigs import OUTPUT, input_task, output_task, read, serve, terminal
from vibid import InputError

RATE = 2048
TONE = np.sin(2 * np.pi * np.arange(32) / 32)
WIRING = Wiring(
    (ShakerWire(OUTPUT, "1Z"),),
    (SensorWire(terminal(0), "1Z", "force", 0.02), SensorWire(terminal(1), None, "voltage", 1.0, iepe=False)),
)


@contextmanager
def shaking(**simulation):
    """Settled sensors under a steady 64 Hz sine, eight seconds in."""
    with (
        serve(WIRING, **simulation) as rig,
        input_task(rig, [terminal(0), terminal(1)], coupling=Coupling.AC, current=0.002) as ai,
        output_task(rig) as ao,
    ):
        ao.write(TONE, auto_start=True)
        ai.start()
        read(ai, 8 * RATE)
        yield rig, ai, ao


def error_code(call):
    with pytest.raises(nidaqmx.DaqError) as caught:
        call()
    return caught.value.error_code


def test_an_overflow_set_in_the_simulation_strikes_once_and_on_time():
    with shaking(faults=[{"kind": "overflow", "after": "9.5 s"}]) as (_, ai, _):
        read(ai, RATE)
        assert error_code(lambda: read(ai, RATE)) == -200279
        ai.stop()
        ai.start()
        assert read(ai, RATE)[1].std() == pytest.approx(np.sqrt(0.5), rel=0.03)


def test_an_underflow_leaves_the_output_where_it_was():
    with shaking() as (rig, ai, ao):
        rig.inject(Fault(kind="underflow", after=9 / RATE))
        read(ai, RATE)
        assert error_code(lambda: ao.write(TONE)) == -200290
        assert len(rig.output_history(OUTPUT)) == 8 * RATE + 9
        assert rig.output_history(OUTPUT)[-1] == pytest.approx(1, abs=1e-6)


def test_an_overload_clips_and_is_flagged():
    with shaking() as (rig, ai, _):
        assert ai.in_stream.overloaded_chans_exist  # from powering up
        rig.inject("overload", where=terminal(1))
        assert np.abs(read(ai, RATE)).max(axis=1) == pytest.approx([0.38, 5], rel=0.1)
        assert ai.in_stream.overloaded_chans_exist
        assert ai.in_stream.overloaded_chans == [terminal(1)]


@pytest.mark.parametrize(("kind", "jump"), [("cable-off", 5), ("amplifier-off", 0.4)])
def test_the_force_is_lost(kind, jump):
    with shaking(damping_ratio=0.2) as (rig, ai, _):
        rig.inject(kind)
        force = read(ai, 6 * RATE)[0]
    assert force.max() == pytest.approx(jump, rel=0.2)
    assert force[-RATE:].std() < 1e-4


def test_an_unplugged_chassis_answers_nothing_but_lets_its_tasks_close():
    with shaking() as (rig, ai, ao):
        rig.inject("unplugged", where="cDAQ1", after=9 / RATE)
        assert error_code(lambda: read(ai, RATE)) == error_code(lambda: ao.write(TONE)) == -201003
        assert not nidaqmx.system.System.remote(rig.grpc_options).devices.device_names
    assert rig.open_tasks == []
    assert rig.output_history(OUTPUT)[-1] == pytest.approx(1, abs=1e-6)


def test_a_stalled_read_times_out_while_the_output_runs_on():
    with shaking() as (rig, ai, _):
        rig.inject("stalled-read")
        assert error_code(lambda: read(ai, 100, timeout=2.0)) == -200284
        assert len(rig.output_history(OUTPUT)) == 10 * RATE


def test_clock_drift_turns_the_phase():
    with shaking() as (rig, ai, _):
        rig.inject("clock-drift", drift="100 ppm")
        seconds = read(ai, 12 * RATE)[1].reshape(12, RATE)
    phase = np.angle(np.fft.rfft(seconds)[:, 64])
    assert phase[11] - phase[1] == pytest.approx(2 * np.pi * 64 * 10 * 1e-4, rel=1e-3)


def test_mains_hum_is_on_every_channel():
    with shaking() as (rig, ai, _):
        rig.inject("mains-hum", frequency="60 Hz", amplitude="8 mV")
        assert np.abs(np.fft.rfft(read(ai, RATE))[:, 60]) * 2 / RATE == pytest.approx([8e-3, 8e-3], rel=1e-2)


def test_a_driven_fault_waits_for_the_shaker():
    with serve(WIRING) as rig, output_task(rig) as task:
        rig.inject("underflow", after="0.5 s", driven=True)
        task.out_stream.regen_mode = RegenerationMode.DONT_ALLOW_REGENERATION
        task.write(np.r_[np.zeros(3 * RATE), np.ones(RATE)], auto_start=True)
        rig.wait(5.0)
        assert len(rig.output_history(OUTPUT)) / RATE == pytest.approx(3.5, abs=0.011)


def test_a_fault_that_makes_no_sense_is_refused():
    with serve(WIRING) as rig:
        with pytest.raises(InputError, match="fault.kind is 'fire'"):
            rig.inject("fire")
        with pytest.raises(InputError, match="cannot strike 'cDAQ1Mod1/ai3'"):
            rig.inject("cable-off", where="cDAQ1Mod1/ai3")
