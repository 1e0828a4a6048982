"""The chain, the oscillator, the shaker and the hammer, against closed forms and SciPy's integrator."""

import numpy as np
import pytest
from scipy.integrate import solve_ivp

from hardware_sim import Simulation, truth
from tests.hardware_sim.rigs import input_task, measure, read, serve, shake, terminal, wire
from vibid import Specimen

RATE = 2048
THRUST, DRAG, ARMATURE, SUSPENSION = 20.0, 12.5, 0.05, 2000.0  # of the default shaker
OUTPUT_DELAY, INPUT_DELAY = 24 / RATE, 38.4 / RATE + 3.2e-6
TIMES = np.arange(2 * RATE) / RATE


def drive(t, start=0.0):
    """Volts that rise smoothly from `start`."""
    since = np.maximum(t - start, 0)
    return (1 - np.exp(-((since / 0.1) ** 4))) * (np.sin(110 * since) + 0.4 * np.sin(260 * since))


def integrate(masses, resistance, start=0.0):
    """Force and accelerations as the inputs should show them, with the shaker on the last mass."""
    count, last = len(masses), np.eye(len(masses))[-1]

    def parts(t, state):
        x, v = state[:count], state[count:]
        push = THRUST * drive(t - OUTPUT_DELAY, start) - DRAG * v[-1] - SUSPENSION * x[-1]
        acceleration = (last * push - resistance(t, x, v)) / (masses + ARMATURE * last)
        return v, acceleration, push - ARMATURE * acceleration[-1]

    solution = solve_ivp(
        lambda t, state: np.concatenate(parts(t, state)[:2]),
        (-INPUT_DELAY, TIMES[-1]),
        np.zeros(2 * count),
        method="DOP853",
        t_eval=TIMES[::16] - INPUT_DELAY,
        rtol=1e-9,
        atol=1e-13,
        max_step=0.01,
    )
    found = [parts(t, state) for t, state in zip(solution.t, solution.y.T, strict=True)]
    return np.array([[force, *acceleration] for _, acceleration, force in found]).T


def error(values, expected):
    return np.max(np.abs(values[:, ::16] - expected).max(axis=1) / np.abs(expected).max(axis=1))


def test_the_force_drops_out_at_resonance_as_the_shakers_circuit_says():
    lines = np.arange(10, 120)
    stiffness = 2 * (2 * np.pi * 50) ** 2
    force, acceleration = measure(
        wire("1Z", ["1Z"], volts_per_unit=0.1), {"mass": 2.0}, lines, stiffness=stiffness, damping=3.0
    )
    s = 2j * np.pi * lines
    specimen = 2 * s**2 + 3 * s + stiffness
    share = np.abs(specimen / (specimen + ARMATURE * s**2 + DRAG * s + SUSPENSION))
    volts = 0.3 * RATE / np.sqrt(2 * len(lines))
    np.testing.assert_allclose(np.abs(force), THRUST * volts * share, rtol=1e-5)
    np.testing.assert_allclose(acceleration / force, s**2 / specimen, rtol=3e-5)
    assert np.abs(force[lines == 50]) < 0.25 * np.median(np.abs(force))


@pytest.mark.parametrize(
    ("law", "value", "force", "within"),
    [
        ("quadratic", 60.0, lambda x, v: v * abs(v), 2e-4),  # its kink makes harmonics that the input filters out
        ("cubic", 400.0, lambda x, v: v**3, 2e-6),
        ("cubic-spring", 4e9, lambda x, v: x**3, 3e-6),
        ("coulomb", 0.3, lambda x, v: np.tanh(v / 5e-4), 3e-2),  # and its jump rings there
    ],
)
def test_a_nonlinear_chain(law, value, force, within):
    terms = {
        "dashpot": {"law": "viscous", "at": [1], "value": 9.0},
        "other": {"law": law, "between": [[1, 2]], "value": value},
    }
    wiring = wire("2X", ["1X", "2X"])
    with serve(wiring, noise=0, masses=[1.0, 1.5], springs=[3e4, 2e4, 1e4], terms=terms) as rig:
        values = shake(rig, wiring, drive(TIMES), len(TIMES))

    def resistance(t, x, v):
        link = 2e4 * (x[0] - x[1]) + value * force(x[0] - x[1], v[0] - v[1])
        return np.array([3e4 * x[0] + 9 * v[0] + link, 1e4 * x[1] - link])

    assert error(values, integrate(np.array([1.0, 1.5]), resistance)) < within


@pytest.mark.parametrize("scale", [1, 30])
def test_an_oscillator_keeps_the_time_of_the_drives_onset(scale):
    """At scale 30 it is fast enough to need several steps in a sample."""
    curves = {"stiffness": [(0, 3e4 * scale), (3, 1.8e4 * scale)], "damping": [(0, 10.0), (3, 25.0)], "lead": 0.125}
    wiring = wire("1Z", ["1Z"], volts_per_unit=0.01 * scale**0.5)
    with serve(wiring, {"mass": 2.0}, noise=0, **curves) as rig:
        values = shake(rig, wiring, drive(TIMES, 0.5), len(TIMES))

    def resistance(t, x, v):
        age = t - 0.5 + 0.125
        return (3e4 - 4e3 * age) * scale * x + (10 + 5 * age) * v

    assert error(values, integrate(np.array([2.0]), resistance, 0.5)) < 2e-5
    hidden = truth(Simulation.parse(curves), Specimen(mass=2.0))
    assert np.interp(1.5, *hidden["stiffness"]) == pytest.approx(2.4e4 * scale)


def test_a_hammer_rings_an_oscillator():
    wiring = wire("1Z", ["1Z"], shaker=False)
    hammer = {"interval": 2.0, "peak": 150.0, "double_hits": [2]}
    with (
        serve(wiring, {"mass": 2.0}, noise=0, stiffness=2e5, damping=60.0, hammer=hammer) as rig,
        input_task(rig, [terminal(0), terminal(1)]) as task,
    ):
        task.start()
        quiet, first, second = np.split(read(task, 6 * RATE) / [[0.02], [0.01]], 3, axis=1)
    assert not quiet.any()
    assert 0.8 < first[0].sum() / RATE / (150 * 1e-3 * 2 / np.pi) < 1.2
    peaks = [np.count_nonzero(np.diff(hit[0] > 0.2 * hit[0].max())) // 2 for hit in (first, second)]
    assert peaks == [1, 2]
    force, acceleration = np.fft.rfft(first)[:, 40:1000]
    s = 1j * np.pi * np.arange(40, 1000)
    np.testing.assert_allclose(acceleration / force, s**2 / (2 * s**2 + 60 * s + 2e5), rtol=1e-3)
