"""Noise on the force that the fit follows: the intervals must still hold the truth about 95 times in 100."""

from dataclasses import replace

import numpy as np
import pytest

import vibid
from processing import estimate_frf, extract_modes
from vibid.formats import write

FREQUENCIES, DAMPING = np.array([34.6, 79.6, 137.3, 206.5, 275.0, 391.0]), 0.006
SHAPES = np.sin(np.outer([0.03, 0.08, 0.23, 0.4, 0.62, 0.81, 0.95], np.arange(1, 7)) * np.pi)


def accelerance(lines, natural):
    omega, natural = 2 * np.pi * lines, 2 * np.pi * natural[:, None]
    return (SHAPES * SHAPES[1]) @ (-(omega**2) / (natural**2 - omega**2 + 2j * DAMPING * natural * omega)) / 3.4


def stepped_sine(rng, natural, force_noise):
    """Sixty steps, most wider than a peak, by a shaker whose force drops at each resonance."""
    lines, pieces = np.linspace(20, 300, 60), 8
    exact = accelerance(lines, natural)
    applied = 1 / (1 + 0.5 * exact[1])
    force = applied + force_noise * rng.normal(size=(pieces, 60, 2)) @ [1, 1j]
    response = (exact * applied)[:, None] + 0.002 * rng.normal(size=(7, pieces, 60, 2)) @ [1, 1j]
    power = np.mean(np.abs(force) ** 2, axis=0)
    values = np.mean(response * force.conj(), axis=1) / power
    variance = np.sum(np.abs(response - values[:, None] * force) ** 2, axis=1) / (pieces * (pieces - 1) * power)
    frf = vibid.Frf.from_arrays(lines, values, form="accelerance")
    return replace(frf, variance=variance[:, None], averages=pieces)


def hits(rng, natural, force_noise):
    count, rate = 4096, 2048
    force = 100 * np.exp(-0.5 * ((np.arange(8 * count) - 250) / 1.2) ** 2)
    response = np.fft.irfft(accelerance(np.fft.rfftfreq(8 * count, 1 / rate), natural) * np.fft.rfft(force))
    recordings = [
        vibid.Recording.from_arrays(
            force=force[:count] + force_noise * rng.normal(size=(1, count)),
            acceleration=response[:, :count] + 0.3 * rng.normal(size=(7, count)),
            sample_rate=rate,
        )
        for _ in range(4)
    ]
    return estimate_frf(recordings, excitation="impact", band=(12, 450))


@pytest.mark.parametrize(
    ("measure", "force_noise"), [(stepped_sine, 0.007), (stepped_sine, 0), (hits, 0.25), (hits, 0.005)]
)
def test_the_error_bars_match_the_errors(measure, force_noise):
    scores = []
    for rng in map(np.random.default_rng, range(8)):
        natural = FREQUENCIES * (1 + 0.02 * rng.normal(size=6))
        modes = extract_modes(measure(rng, natural, force_noise))
        nearest = natural[np.abs(natural - modes.frequencies[:, None]).argmin(axis=1)]
        scores += [*(modes.frequencies - nearest) / modes.frequency_std, *(modes.damping - DAMPING) / modes.damping_std]
    assert len(scores) >= 80
    assert 0.6 < np.sqrt(np.mean(np.square(scores))) < 1.3


def test_the_stated_error_of_a_hammers_force_matches_its_scatter():
    frfs = [hits(np.random.default_rng(seed), FREQUENCIES, 2.0) for seed in range(12)]
    peaks = np.searchsorted(frfs[0].frequencies, FREQUENCIES[2:5])
    values = np.array([frf.values[3, 0, peaks] for frf in frfs])
    exact = np.array([accelerance(frf.laplace[peaks] / (2j * np.pi), FREQUENCIES)[3] for frf in frfs])
    errors = values / exact - np.mean(values / exact, axis=0)
    stated = np.array([frf.force_error[0, peaks] for frf in frfs])
    assert np.mean(np.abs(errors) ** 2 / stated) == pytest.approx(1, abs=0.45)


@pytest.mark.parametrize(("measure", "force_noise"), [(stepped_sine, 0.007), (hits, 0.25)])
@pytest.mark.parametrize("suffix", ["uff", "csv", "mat"])
def test_a_format_that_loses_the_stated_errors_gives_a_warning(tmp_path, measure, force_noise, suffix):
    frf = measure(np.random.default_rng(0), FREQUENCIES, force_noise)
    write(frf, tmp_path / f"frf.{suffix}")
    warned = [
        "unseen-noise" in [notice.code for notice in extract_modes(each).warnings]
        for each in (frf, *vibid.read(tmp_path / f"frf.{suffix}"))
    ]
    assert warned == [False, suffix != "mat"]
