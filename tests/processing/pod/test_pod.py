import tracemalloc
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from processing.pod import PodSettings, decompose
from vibid import Dof, Frf, InputError, Recording, SteadyStates
from vibid.records.recording import Excitation
from vibid.records.samples import Samples
from vibid.records.steady import SteadyState


def shapes(dofs, rank, seed=0):
    return np.linalg.qr(np.random.default_rng(seed).standard_normal((dofs, rank)))[0]


def motion(dofs, amplitudes, noise, *, white=False, length=4000, seed=0):
    rng = np.random.default_rng(seed)
    waves = np.sqrt(2) * np.sin(np.outer(np.linspace(0.1, 1.6, len(amplitudes)), np.arange(length)))
    waves = rng.standard_normal(waves.shape) if white else waves
    return (shapes(dofs, len(amplitudes)) * amplitudes) @ waves + noise * rng.standard_normal((dofs, length))


def recorded(values):
    return Recording.from_arrays(displacement=values, sample_rate=1000.0)


@given(st.integers(2, 9), st.integers(0, 99), st.integers(-9, 9))
def test_it_is_the_weighted_svd_whatever_the_offset_and_scale(dofs, seed, power):
    rng = np.random.default_rng(seed)
    values, weights = rng.standard_normal((dofs, 200)) * 10.0**power, rng.uniform(0.1, 10, dofs)
    shifted = values + 1e5 * 10.0**power
    pod = decompose([recorded(shifted[:, :70]), recorded(shifted[:, 70:])], rank=dofs, weights=tuple(weights))
    centred = values - values.mean(axis=1, keepdims=True)
    np.testing.assert_allclose(pod.values, np.linalg.svd(np.sqrt(weights)[:, None] * centred)[1] ** 2 / 200, rtol=1e-7)
    np.testing.assert_allclose(pod.projection @ pod.modes, np.eye(dofs), atol=1e-10)
    np.testing.assert_allclose(pod.modes @ pod.coordinates.read(50, 200), centred[:, 50:], atol=1e-8 * 10.0**power)


@pytest.mark.parametrize("white", [False, True])
@pytest.mark.parametrize(
    ("dofs", "amplitudes", "noise"),
    [
        (20, [100, 1, 0.03], 0.01),
        (8, [1] * 6, 0.01),
        (4, [1, 1, 1, 1], 0.01),
        (2, [1], 0.01),
        (9, [1, 1e-4], 0.0),
        (1, [1], 0.01),
    ],
)
def test_the_default_rank_is_that_of_the_signal(dofs, amplitudes, noise, white):
    assert decompose(recorded(motion(dofs, amplitudes, noise, white=white))).rank == len(amplitudes)


def test_many_equal_weak_modes_are_not_taken_for_a_floor():
    assert decompose(recorded(motion(6, [10, 1, 1, 1, 1, 1], 0.01))).rank == 6


def test_rank_by_energy():
    recording = recorded(motion(6, [3, 2, 1], 0.0))
    assert [decompose(recording, energy=share).rank for share in (0.6, "90 %", 0.95)] == [1, 2, 3]


def test_the_measured_camera_record(shared):
    frames = np.load(shared / "data/measured/hammer-beam-camera.npy")[:, :, 0]
    recording = Recording.from_arrays(displacement=frames, sample_rate=15000.0)
    pod = decompose(recording)
    np.testing.assert_allclose(100 * pod.shares[:5], [94.754, 5.068, 0.099, 0.036, 0.015], atol=6e-4)
    peaks = np.abs(np.fft.rfft(pod.coordinates.read(0, 3750))).argmax(axis=1) * 4
    assert peaks.tolist() == [36, 56, 696, 4, 1896]
    assert decompose(recording, energy=0.99).rank == 2


@pytest.mark.parametrize("told", [False, True])
@pytest.mark.parametrize("relative", [False, True])
def test_frfs_keep_their_modes_and_drop_their_noise(told, relative):
    rng = np.random.default_rng(1)
    frequencies, basis = np.arange(1.0, 801), shapes(12, 4)
    poles = np.array([[90.0], [260], [430], [700]])
    modal = np.array([[1], [1], [0.1], [1]]) / (poles**2 - frequencies**2 + 0.02j * poles * frequencies)
    clean = np.einsum("om,rm,ml->orl", basis, basis[:2], modal * frequencies**2)
    spread = 0.01 * (abs(clean) if relative else np.full(clean.shape, clean.std()))
    values = clean + spread * (rng.standard_normal(clean.shape) + 1j * rng.standard_normal(clean.shape))
    values[5] = np.nan
    frf = Frf.from_arrays(frequencies, values, form="accelerance")
    pod = decompose(replace(frf, variance=2 * spread**2) if told else frf)
    assert pod.rank == 4
    alive = np.arange(12) != 5
    assert np.linalg.norm((pod.modes @ pod.modes.T @ basis - basis)[alive]) < 0.1
    np.testing.assert_allclose(pod.coordinates.read(0, 1600), pod.project(values).reshape(4, -1))


def test_steady_states_give_the_mean_square_of_their_motion():
    displacement = shapes(5, 2) @ np.array([[2.0, 0, 0], [0, 0, 0.5j]])
    state = SteadyState(frequency=1.0, period=1.0, force=np.ones((1, 3), complex), displacement=displacement)
    pod = decompose(SteadyStates(states=(state,), responses=tuple(map(Dof, range(5))), references=(Dof(0),)))
    assert pod.rank == 2
    np.testing.assert_allclose(pod.values[:2], [2, 0.125])


def test_gaps_ramps_and_mixed_quantities():
    values = motion(6, [3, 1], 0.001)
    values[:, :500], values[2, 900] = np.arange(3000).reshape(6, -1), np.nan
    pod = decompose(replace(recorded(values), excitation=Excitation("random", start=500)))
    assert (pod.rank, [notice.code for notice in pod.warnings]) == (2, ["missing-samples"])
    mixed = Recording.from_arrays(acceleration=1e4 * values[:3, 1000:], displacement=values[3:, 1000:], sample_rate=1.0)
    assert decompose(mixed).values.sum() == pytest.approx(6)


def test_memory_does_not_grow_with_length():
    piece = motion(8, [3, 1], 0.01)

    class Endless(Samples):
        shape = (8, 1 << 22)

        def read(self, start, stop):
            return piece.take(np.arange(start, stop) % 4000, axis=1)

    tracemalloc.start()
    pod = decompose(replace(recorded(piece), samples=Endless()))
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert pod.coordinates.shape == (2, 1 << 22)
    assert peak < 50 * 2**20  # of 256 MiB


@pytest.mark.parametrize(
    ("source", "settings", "words"),
    [
        (recorded(motion(3, [1], 0.1)), {"rank": 4}, "rank is 4"),
        (recorded(motion(3, [1], 0.1)), {"rank": 1, "energy": 0.9}, "one of them"),
        (recorded(motion(3, [1], 0.1)), {"weights": (1, 2)}, "2 values for 3"),
        (recorded(np.full((3, 50), 0.1)), {}, "do not move"),
        (recorded(np.full((3, 50), np.nan)), {}, "nothing to decompose"),
        ([recorded(np.eye(3)), recorded(np.eye(4))], {}, "differ"),
        (np.eye(3), {}, "needs a Recording"),
    ],
)
def test_bad_input_is_refused(source, settings, words):
    with pytest.raises(InputError, match=words):
        decompose(source, **settings)


def test_settings_survive_json():
    settings = PodSettings.parse({"energy": "99.9 %", "weights": [1, 2]})
    assert PodSettings.parse(settings.model_dump(mode="json")) == settings
