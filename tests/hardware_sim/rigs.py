"""Small rigs, and a plain nidaqmx script that shakes them."""

import nidaqmx
import numpy as np
from nidaqmx.constants import AcquisitionType, Coupling, ExcitationSource, TaskMode
from nidaqmx.stream_readers import AnalogMultiChannelReader

from hardware_sim import SensorWire, ShakerWire, Simulation, Wiring, simulate
from vibid import Specimen

OUTPUT = "cDAQ1Mod9/ao0"


def terminal(index):
    return f"cDAQ1Mod{index // 4 + 1}/ai{index % 4}"


def wire(drive, responses, quantity="acceleration", volts_per_unit=0.01, shaker=True):
    """A force cell at `drive`, and a sensor at each of `responses`; none is IEPE, so none has to settle."""
    sensors = [SensorWire(terminal(0), drive, "force", 0.02, iepe=False)]
    sensors += [SensorWire(terminal(i), at, quantity, volts_per_unit, False) for i, at in enumerate(responses, 1)]
    return Wiring((ShakerWire(OUTPUT, drive),) if shaker else (), tuple(sensors))


def serve(wiring, specimen=None, **simulation):
    return simulate(Simulation.parse(simulation), Specimen.parse(specimen or {}), wiring)


def input_task(rig, terminals, rate=2048.0, samples=None, coupling=Coupling.DC, current=0.0):
    task = nidaqmx.Task(grpc_options=rig.grpc_options)
    channels = task.ai_channels.add_ai_voltage_chan(", ".join(terminals))
    channels.ai_coupling = coupling
    if current:
        channels.ai_excit_src, channels.ai_excit_val = ExcitationSource.INTERNAL, current
    _clock(task, rate, samples)
    return task


def output_task(rig, terminals=OUTPUT, rate=2048.0, samples=None):
    task = nidaqmx.Task(grpc_options=rig.grpc_options)
    task.ao_channels.add_ao_voltage_chan(terminals, min_val=-3, max_val=3)
    _clock(task, rate, samples)
    return task


def _clock(task, rate, samples):
    mode = AcquisitionType.FINITE if samples else AcquisitionType.CONTINUOUS
    task.timing.cfg_samp_clk_timing(rate, sample_mode=mode, samps_per_chan=samples or 1000)


def read(task, count, timeout=-1):
    values = np.empty((task.number_of_channels, count))
    AnalogMultiChannelReader(task.in_stream).read_many_sample(values, count, timeout)
    return values


def shake(rig, wiring, drive, counts, rate=2048.0, output_rate=None, coupling=Coupling.DC):
    """SI readings as (sensor, sample), in reads of `counts` samples, while `drive` repeats."""
    terminals = [sensor.input for sensor in wiring.sensors]
    outputs = ", ".join(shaker.output for shaker in wiring.shakers)
    with (
        input_task(rig, terminals, rate, coupling=coupling) as ai,
        output_task(rig, outputs, output_rate or rate) as ao,
    ):
        ai.control(TaskMode.TASK_COMMIT)
        ao.triggers.start_trigger.cfg_dig_edge_start_trig(ai.triggers.start_trigger.term)
        ao.write(drive)
        ao.start()
        ai.start()
        volts = np.hstack([read(ai, count) for count in np.atleast_1d(counts).tolist()])
    return volts / np.array([[sensor.volts_per_unit] for sensor in wiring.sensors])


def multisine(lines, period, rms=0.3, seed=0):
    spectrum = np.zeros(period // 2 + 1, dtype=complex)
    spectrum[lines] = np.exp(2j * np.pi * np.random.default_rng(seed).random(len(lines)))
    signal = np.fft.irfft(spectrum)
    return rms * signal / signal.std()


def measure(wiring, specimen, lines, periods=12, period=2048, rate=2048.0, coupling=Coupling.DC, **simulation):
    """(sensor, line) spectra of the last period of a multisine, free of noise."""
    with serve(wiring, specimen, noise=0, **simulation) as rig:
        values = shake(rig, wiring, multisine(lines, period), periods * period, rate, coupling=coupling)
    return np.fft.rfft(values[:, -period:])[:, lines]
