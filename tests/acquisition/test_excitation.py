import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import signal as dsp

from acquisition import ShakeSettings
from acquisition.excitation.broadband import broadband, crest_factor, sign_patterns
from acquisition.excitation.signal import interpolate

RATE, PERIOD = 1024.0, 1024


def volts(kind, periods=1, shakers=1, **keys):
    settings = ShakeSettings.parse({"excitation": kind, "band": (20, 400), "level": 1} | keys)
    return broadband(settings, RATE, PERIOD, shakers).at(np.arange(periods * PERIOD))


@given(
    st.sampled_from(["random", "burst-random", "periodic-random", "multisine"]),
    st.integers(0, 200),
    st.integers(3, 200),
    st.integers(0, 1000),
)
def test_the_planned_peak_holds_between_the_samples_too(kind, low, width, seed):
    keys = {"band": (low, low + width), "seed": seed}
    smooth = dsp.resample_poly(volts(kind, 8, **keys)[0], 8, 1, window=("kaiser", 9))[400:-400]
    assert np.abs(smooth).max() <= crest_factor(ShakeSettings.parse({"excitation": kind, "level": 1} | keys), RATE)


@given(st.integers(1, 200), st.integers(210, 460), st.floats(0.02, 0.99), st.sampled_from(["linear", "log"]))
def test_a_chirps_peak_holds_between_the_samples_however_fast_it_sweeps(low, high, burst, spacing):
    keys = {"band": (low, high), "burst": burst, "spacing": spacing}
    smooth = dsp.resample(volts("chirp", **keys)[0], 50 * PERIOD)
    planned = crest_factor(ShakeSettings.parse({"excitation": "chirp", "level": 1} | keys), RATE)
    assert np.abs(smooth).max() <= planned < 1.1 * np.sqrt(2)


@pytest.mark.parametrize("kind", ["periodic-random", "multisine"])
def test_a_periodic_signal_is_flat_in_its_band_and_empty_outside(kind):
    magnitude = np.abs(np.fft.rfft(volts(kind)[0])) * np.sqrt(2) / PERIOD
    np.testing.assert_allclose(magnitude[20:401], 1 / np.sqrt(381))
    assert np.delete(magnitude, np.s_[20:401]).max() < 1e-12


def test_a_multisine_has_a_lower_crest_than_schroeders():
    k = np.arange(381)
    schroeder = np.cos(2 * np.pi * np.outer(np.arange(8192) / 8192, 20 + k) - np.pi * k * (k + 1) / 381).sum(axis=1)
    ours = dsp.resample(volts("multisine")[0], 8192)
    assert np.abs(ours).max() < min(1.6, 0.9 * np.abs(schroeder).max() / schroeder.std())


def test_random_noise_has_its_level_and_band_and_neither_repeats_nor_is_shared():
    first, second = volts("random", 100, shakers=2)
    frequencies, density = dsp.welch(first, RATE, nperseg=256)
    assert first.std() == pytest.approx(1, rel=0.02)
    np.testing.assert_allclose(density[(frequencies > 30) & (frequencies < 390)], 1 / 380, rtol=0.2)
    assert density[frequencies > 420].max() < 1e-4 / 380
    assert abs(np.corrcoef(first[:-PERIOD], first[PERIOD:])[0, 1]) < 0.05
    assert dsp.coherence(first, second, RATE, nperseg=256)[1][8:95].max() < 0.05


def test_a_burst_leaves_the_rest_of_its_frame_silent():
    frames = volts("burst-random", 20, burst="25 %").reshape(20, PERIOD)
    assert not frames[:, 256:].any()
    assert frames[:, 20:236].std() == pytest.approx(1, rel=0.05)


@pytest.mark.parametrize(("spacing", "halfway"), [("linear", 210), ("log", np.sqrt(20 * 400))])
def test_a_chirp_crosses_its_band(spacing, halfway):
    phase = np.unwrap(np.angle(dsp.hilbert(volts("chirp", spacing=spacing)[0])))
    assert (phase[522] - phase[502]) / 20 * RATE / (2 * np.pi) == pytest.approx(halfway, rel=0.02)


def test_the_seed_chooses_the_signal():
    assert np.array_equal(volts("random", seed=1), volts("random", seed=1))
    assert not np.allclose(volts("random", seed=1), volts("random", seed=2))


@pytest.mark.parametrize("shakers", range(1, 7))
def test_sign_patterns_are_orthogonal(shakers):
    signs = sign_patterns(shakers)
    np.testing.assert_array_equal(signs.T @ signs, len(signs) * np.eye(shakers))


def test_interpolation_follows_a_sine_at_the_top_of_the_band():
    positions = np.linspace(50, 150, 777)
    found = interpolate(np.sin(2 * np.pi * 0.39 * np.arange(200))[None], positions)
    np.testing.assert_allclose(found[0], np.sin(2 * np.pi * 0.39 * positions), atol=0.01)
