from dataclasses import replace

import numpy as np
import pytest
from scipy import signal

from processing.frf import estimate_frf, merge_frfs
from tests.processing.frf.bench import RATE, codes, error, exact, hits, multisine, record, respond
from vibid import Dof, Frf, InputError


@pytest.mark.parametrize("stated", [None, {"kind": "periodic-random", "period": 2048, "start": 4096, "stop": 14336}])
def test_periods_are_free_of_leakage_and_of_the_ramps(stated):
    force = np.tile(multisine(np.random.default_rng(0), 2048), 8) * signal.windows.tukey(16384, 0.25)
    frf = estimate_frf(record(force, stated=stated))
    assert frf.frequencies[1] == 0.5
    assert error(frf) < 1e-5
    assert not codes(frf)
    assert frf.band == pytest.approx((0.5, 409), abs=10)


@pytest.mark.parametrize("period", [2048.1, 2047.55])
def test_a_period_that_is_no_whole_number_of_samples(period):
    rng = np.random.default_rng(1)
    lines = np.arange(10, 700)
    waves = np.exp(2j * np.pi * (np.outer(lines, np.arange(9000)) / period + rng.random(len(lines))[:, None]))
    motion = (exact(2j * np.pi * lines * RATE / period)[:, 0] @ waves).real
    frf = estimate_frf(record(waves.real.sum(axis=0), motion, stated={"kind": "multisine", "resolution": 0.5}))
    assert frf.frequencies[1] == pytest.approx(RATE / period, rel=1e-6)
    assert error(frf) < 1e-3


@pytest.mark.parametrize("lines", [np.arange(11, 700, 2), np.unique(np.geomspace(10, 700, 40).astype(int))])
def test_unexcited_lines_of_a_multisine_are_left_out(lines):
    rng = np.random.default_rng(2)
    force = np.tile(multisine(rng, 2048, lines), 4)
    noisy = force + 0.003 * rng.standard_normal(len(force))
    frf = estimate_frf(record(noisy, respond(force, periodic=True), stated={"kind": "multisine", "period": 2048}))
    np.testing.assert_allclose(frf.frequencies, lines / 2)
    assert not codes(frf)


def test_random_said_to_be_periodic_gets_a_window():
    force = np.random.default_rng(3).standard_normal(1 << 16)
    assert error(estimate_frf(record(force), excitation="periodic-random", resolution=0.25)) < 0.02


def test_narrow_band_noise_is_not_taken_for_a_period_a_tone_or_bursts():
    for seed in range(6):
        noise = np.random.default_rng(seed).standard_normal(1 << 15)
        force = signal.sosfilt(signal.butter(2, (38, 44), "band", fs=RATE, output="sos"), noise)
        assert estimate_frf(record(force)).line_correlation > 1  # only a window makes it so


@pytest.mark.parametrize("stated", [None, {"kind": "burst-random", "period": 4096}])
def test_bursts_get_no_window(stated):
    force = np.random.default_rng(4).standard_normal((5, 4096)) * (abs(np.arange(4096) - 1100) < 1000)
    frf = estimate_frf(record(force.ravel(), stated=stated))
    assert frf.averages == 5
    assert error(frf) < 0.005


def test_whole_sweeps_get_no_window():
    time = np.arange(6000) / RATE
    sweep = np.pad(signal.chirp(time, 5, time[-1], 350) * signal.windows.tukey(6000, 0.02), (100, 2092))
    frf = estimate_frf([record(sweep), record(2 * sweep)])
    assert (len(frf.frequencies), frf.averages) == (4097, 2)
    assert error(frf) < 1e-4


def test_a_sweep_whose_force_drops_out_is_still_one_frame():
    time = np.arange(8000) / RATE
    sweep = np.pad(signal.chirp(time, 5, time[-1], 350) * (abs(time - 4) > 0.5), (100, 2092))
    assert estimate_frf(record(sweep)).averages == 1


def test_frames_of_our_own_choice_grow_until_the_resonances_are_resolved():
    frf = estimate_frf(record(np.random.default_rng(6).standard_normal(8192)))
    assert (frf.frequencies[1], codes(frf)) == (0.5, set())


@pytest.mark.parametrize("sign", [1, -1])
def test_hits_are_found_several_to_a_file_or_one(sign):
    force = sign * hits(20000, [500, 4400, 9000, 13100, 19900], [100, 60, 150, 90, 100])
    frf = estimate_frf(record(force + 0.4, respond(force) - 2.0, noise=1e-4))
    assert (frf.averages, frf.added_decay, codes(frf)) == (4, 0, set())
    assert error(frf) < 1e-3
    frf = estimate_frf([record(hits(length, [at])) for length, at in ((4000, 20), (4100, 300))])
    assert frf.averages == 2
    assert error(frf) < 1e-3


def test_an_exponential_window_is_applied_to_ringing_and_accounted_for():
    frf = estimate_frf(record(hits(400, [40])))
    assert frf.added_decay > 3
    assert error(frf) < 0.01
    assert error(replace(frf, added_decay=0.0)) > 0.2


def test_the_force_window_cuts_the_noise_after_the_pulse():
    force = hits(8192, [100])
    noisy = force + 0.1 * np.random.default_rng(5).standard_normal(8192)
    unwindowed = estimate_frf(record(noisy, respond(force)), excitation="chirp")
    assert error(estimate_frf(record(noisy, respond(force)))) < 0.3 * error(unwindowed)


@pytest.mark.parametrize("told", [True, False])
def test_a_stepped_sine_gives_one_line_a_recording(told):
    frequencies, time, steps = np.array([44.1, 37.3, 41.3, 120.9, 41.3]), np.arange(3000) / RATE, []
    for seed, frequency in enumerate(frequencies):
        wave = np.exp(2j * np.pi * frequency * time + 1j * seed)
        motion = (exact(np.array([2j * np.pi * frequency]))[:, 0] * wave).real + 5
        stated = {"kind": "stepped-sine", "frequency": frequency * (1 + 5e-5), "start": 100} if told else None
        steps.append(record(wave.real + 1, motion, noise=0.05, seed=seed, stated=stated))
    frf = estimate_frf(steps)
    np.testing.assert_allclose(frf.frequencies, np.unique(frequencies), rtol=2e-6)
    assert 0.4 < np.mean(abs(frf.values - exact(frf.laplace)) ** 2 / frf.variance) < 2.5
    assert not codes(frf)


def _hit(at, sensors, signs="+++"):
    force = hits(8000, [100, 4100])
    flips = np.array([[1.0 if sign == "+" else -1.0] for sign in signs[: len(sensors)]])
    motion = flips * respond(force, references=(at,), responses=sensors)
    names = [f"{sensor + 1}Z{sign}" for sensor, sign in zip(sensors, signs, strict=False)]
    return record(force, motion, noise=1e-5, references=[f"{at + 1}Z+"], responses=names)


def test_roving_hammer_and_roving_sensors_merge_by_dof():
    frf = estimate_frf([_hit(0, (0, 1)), _hit(0, (0, 2), "-+"), _hit(1, (0, 1))])
    assert [str(dof) for dof in frf.responses + frf.references] == ["1Z+", "2Z+", "3Z+", "1Z+", "2Z+"]
    assert frf.located
    assert np.isnan(frf.values[2, 1]).all()
    assert error(replace(frf, values=frf.values[:, :1])) < 1e-3
    assert error(replace(frf, values=frf.values[:2]), responses=(0, 1), references=(0, 1)) < 1e-3


def test_merging_joins_forms_and_lines_and_averages_repeats():
    def part(frequencies, form, power):
        values = exact(2j * np.pi * frequencies, power=power)
        frf = Frf.from_arrays(frequencies, values, form=form, responses=["1Z", "2Z", "3Z"], references=["1Z"])
        return replace(frf, variance=1e-4 * abs(values) ** 2)

    low, high = part(np.arange(10.0, 100), "mobility", 1), part(np.arange(90.0, 300), "accelerance", 2)
    frf = merge_frfs([low, high])
    assert len(frf.frequencies) == 290
    assert error(frf) < 1e-12
    np.testing.assert_allclose((frf.variance / abs(frf.values) ** 2)[0, 0, [0, 85, 200]], [1e-4, 0.5e-4, 1e-4])
    with pytest.raises(InputError, match="exponential"):
        merge_frfs([low, replace(high, added_decay=1.0)])
    with pytest.raises(InputError, match="state their DOFs"):
        merge_frfs([low, replace(high, located=False)])
    stacked = merge_frfs([replace(low, located=False)] * 2)
    assert stacked.responses == tuple(Dof(i) for i in range(1, 7))
