import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from identification.smoothing import Linearised, Penalty, Spline, band_curve, fit_smooth, smooth

X = np.linspace(0, 2, 200)
SPLINE = Spline.uniform(0, 2, 30, 3)
BASIS, ALL = SPLINE.basis(X), slice(0, SPLINE.size)
PENALTIES = [Penalty(ALL, SPLINE.roughness(2))]
AXES = {"unit": "N/m", "x_name": "time", "x_unit": "s"}


@given(st.sampled_from([0, 1, 3]), st.integers(1, 12))
def test_a_spline_holds_polynomials_of_its_degree(degree, cells):
    spline = Spline.uniform(0, 2, cells, degree)
    coefficients = spline.project(X, X**degree)
    assert spline.basis(X) @ coefficients == pytest.approx(X**degree, abs=1e-9)
    assert spline.basis(X, 1) @ coefficients == pytest.approx(degree * X ** max(degree - 1, 0), abs=1e-8)


def test_roughness_is_the_mean_square_derivative():
    spline = Spline.uniform(0, 2, 100, 1)
    assert np.sum((spline.roughness(1) @ spline.project(X, 3 * X / 2)) ** 2) == pytest.approx(9)


def test_the_weight_maximises_the_likelihood_of_a_random_effects_model():
    data = np.random.default_rng(0).normal(scale=3, size=50)
    fit = smooth(Linearised.of(np.eye(50), -data), np.zeros(50), [Penalty(slice(0, 50), np.eye(50))])
    assert 1 / fit.weights[0] == pytest.approx(np.mean(data**2) - 1, rel=0.35)


@pytest.mark.parametrize("truth", [np.sin(4 * X), np.tanh(12 * (X - 1)), 1 + X])
@pytest.mark.parametrize("known", [True, False])
def test_bands_hold_the_truth(truth, known):
    rng, held, errors = np.random.default_rng(1), [], []
    for _ in range(30):
        noise = 0.1 if known else 1.0
        local = Linearised.of(BASIS / noise, -(truth + 0.1 * rng.normal(size=200)) / noise)
        value, std = smooth(local, np.zeros(SPLINE.size), PENALTIES, noise_known=known).along(BASIS, ALL)
        curve = band_curve(X, value, std, **AXES)
        held.append((curve.low <= truth) & (truth <= curve.high))
        errors.append(value - truth)
    assert 0.92 < np.mean(held) < 0.999
    assert np.std(errors) < 0.04


def test_three_ways_to_linearise_agree():
    rng = np.random.default_rng(2)
    jacobian, residual = rng.normal(size=(40, 5)), rng.normal(size=40)
    best = np.linalg.lstsq(jacobian, -residual, rcond=None)
    for local in (
        Linearised.of(jacobian, residual),
        Linearised.from_normal(jacobian.T @ jacobian, jacobian.T @ residual, residual @ residual, 40),
        Linearised.stack([Linearised.of(jacobian[:3], residual[:3]), Linearised.of(jacobian[3:], residual[3:])]),
    ):
        fit = smooth(local, np.zeros(5), [])
        assert fit.point == pytest.approx(best[0])
        assert (fit.chi_square, fit.count) == (pytest.approx(best[1][0]), 40)


def test_a_nonlinear_fit_converges_from_afar():
    data = np.exp(2 + np.sin(3 * X)) + 0.05 * np.random.default_rng(3).normal(size=200)

    def linearise(point):
        model = np.exp(BASIS @ point)
        return Linearised.of(model[:, None] * BASIS / 0.05, (model - data) / 0.05)

    fit = fit_smooth(linearise, np.zeros(SPLINE.size), PENALTIES)
    assert fit.converged
    assert BASIS @ fit.point == pytest.approx(2 + np.sin(3 * X), abs=0.02)


def test_what_the_data_cannot_see_is_undetermined():
    second = slice(SPLINE.size, 2 * SPLINE.size)
    local = Linearised.of(np.hstack([BASIS, BASIS]) * 100, -200 * np.ones(200))
    fit = smooth(local, np.ones(2 * SPLINE.size), [*PENALTIES, Penalty(second, SPLINE.roughness(2))])
    assert band_curve(X, *fit.along(BASIS, ALL), **AXES).verdict == "undetermined"


@pytest.mark.parametrize(("std", "verdict"), [(0.1, "identified"), (0.2, "weak"), (0.6, "undetermined")])
def test_verdicts(std, verdict):
    curve = band_curve(X, np.ones(200), np.full(200, std), advice="More.", **AXES)
    assert (curve.verdict, bool(curve.advice)) == (verdict, verdict != "identified")
