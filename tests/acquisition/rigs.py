"""A small simulated rig for the tests: one mass on a spring and a dashpot, whose answers are known in closed form."""

from contextlib import closing, contextmanager
from dataclasses import dataclass

import numpy as np

from acquisition import Rig, ShakeSettings, acquire, connect
from acquisition.daq.connection import Connection
from acquisition.daq.stream import Stream
from hardware_sim import SensorWire, ShakerWire, Simulation, Simulator, Wiring, simulate
from vibid import Specimen
from vibid.records.recording import MemorySink

MASS, STIFFNESS, DAMPING = 2.0, 2e5, 40.0
OSCILLATOR = {"stiffness": STIFFNESS, "damping": DAMPING}
TWO_MASSES = {"masses": [1, 2], "springs": [1e5, 2e5], "terms": {"c": {"law": "viscous", "value": 40, "at": [1, 2]}}}
FORCE = {"input": "cDAQ1Mod1/ai0", "at": "1Z+", "sensitivity": "22.4 mV/N"}
ACCELEROMETER = {"input": "cDAQ1Mod1/ai1", "at": "1Z+", "sensitivity": "100 mV/g"}
LOOPBACK = {"input": "cDAQ1Mod1/ai2", "at": "1Z+", "sensitivity": "1 V/V"}
SHAKER = {"output": "cDAQ1Mod4/ao0", "at": "1Z+", "max_drive": "1 V"}
HOLDING_SHAKER = SHAKER | {"output": "cDAQ1Mod4/ao2"}  # a 9263, which has no idle setting
NOISE = {"band": (10, 200), "level": 0.1, "averages": 3, "settle": 1}
SINE = {"excitation": "sine", "frequency": 25, "level": 0.2}


def accelerance(frequency):
    omega = 2 * np.pi * np.asarray(frequency)
    return -(omega**2) / (STIFFNESS - MASS * omega**2 + 1j * omega * DAMPING)


@dataclass
class Lab:
    simulator: Simulator
    connection: Connection

    def run(self, table, sink=None, *, modes=None, **keys):
        return acquire(self.connection, ShakeSettings.parse(table | keys), sink or MemorySink(), modes=modes)

    @property
    def output(self):
        """Times and volts at the first shaker's terminal."""
        terminal = self.connection.rig.shakers[0].output
        return self.simulator.output_times(terminal), self.simulator.output_history(terminal)


def rig_of(channels=(FORCE, ACCELEROMETER), shaker=SHAKER, **keys):
    return Rig.parse({"shaker": shaker, "channels": channels, "settling": 3} | keys)


def quick(channels=(FORCE, ACCELEROMETER), shaker=SHAKER):
    """A rig with no IEPE bias to wait for."""
    return rig_of([each | {"iepe": False} for each in channels], shaker, settling=0)


USB = rig_of(
    [FORCE | {"input": "Dev1/ai0"}, ACCELEROMETER | {"input": "Dev1/ai1"}, LOOPBACK | {"input": "Dev1/ai2"}],
    SHAKER | {"output": "Dev1/ao0"},
)


def simulated(rig, truth=OSCILLATOR, specimen=None):
    wiring = Wiring(
        tuple(ShakerWire(each.output, each.at) for each in rig.shakers),
        tuple(SensorWire(each.input, each.at, each.quantity, each.volts_per_unit, each.iepe) for each in rig.channels),
    )
    return simulate(Simulation.parse(truth), Specimen.parse({"mass": MASS} if specimen is None else specimen), wiring)


@contextmanager
def lab(rig=None, truth=OSCILLATOR, specimen=None, *, wired_as=None):
    """A connected simulator, which must be left with no task open. `wired_as` is the rig as it really is."""
    rig = rig or rig_of()
    with simulated(wired_as or rig, truth, specimen) as simulator, connect(rig, simulator.address) as connection:
        yield Lab(simulator, connection)
        assert simulator.open_tasks == []


@contextmanager
def opened(connection, rate=5000):
    with closing(Stream(connection)) as stream:
        stream.open(rate, 100, drive=bool(connection.rig.shakers))
        try:
            yield stream
        finally:
            stream.halt(lambda block: None)


def run(stream, blocks):
    taken = []
    for _ in range(blocks):
        taken.append(stream.read())
        stream.top_up()
    return np.hstack(taken)


def assert_ramped_to_zero(rig, since, within=0.5, frequency=25):
    """The terminal is at zero in time, moved no faster than its sine does, and faded before the end."""
    times, volts = rig.output
    last = np.flatnonzero(volts)[-1]
    assert volts[-1] == 0
    assert since < times[last] <= since + within
    steepest = np.abs(volts).max() * 2 * np.pi * frequency * np.median(np.diff(times))
    assert np.abs(np.diff(volts)).max() < 1.1 * steepest
    assert np.abs(volts[times > times[last] - 0.02]).max() < 0.15 * np.abs(volts).max()
    assert rig.simulator.open_tasks == []


def used(recording):
    return recording.values[:, recording.excitation.start : recording.excitation.stop].astype(float)


def phasors(recording):
    """Each channel's rms phasor at the frequency of a dwell, by least squares, with its delay taken out."""
    values, omega = used(recording), 2 * np.pi * recording.excitation.frequency
    times = np.arange(values.shape[1]) / recording.sample_rate
    basis = np.column_stack([np.cos(omega * times), -np.sin(omega * times), np.ones_like(times)])
    real, imaginary, _ = np.linalg.lstsq(basis, values.T)[0]
    return (real + 1j * imaginary) / np.sqrt(2) * np.exp(1j * omega * np.array([c.delay for c in recording.channels]))
