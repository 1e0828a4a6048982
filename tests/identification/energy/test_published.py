"""Feeny's figures, and the recomputed ones where his do not reproduce. Pairs are (viscous, quadratic)."""

from dataclasses import replace

import numpy as np
import pytest

from identification import identify
from processing import decompose, steady_states
from tests.identification.energy.structures import (
    CHAIN_TERMS,
    STRING_TERMS,
    chain,
    dwells,
    string,
    string_specimen,
)
from vibid.records.recording import Excitation


def fitted(steady, *more, terms=CHAIN_TERMS, weighting="equal", **settings):
    found = identify("energy", steady, *more, terms=terms, weighting=weighting, **settings)
    return np.array([parameter.value for parameter in found.parameters.values()])


def fitted_string(steady, sensors=8, **settings):
    return fitted(steady, terms=STRING_TERMS, specimen=string_specimen(sensors), fixed=[0, 1], **settings)


def chain_states(cut=None, **model):
    force, displacement, _, _ = chain(**model)
    stated = Excitation("sine", frequency=0.618 / (2 * np.pi), stop=cut) if cut else None
    return steady_states([replace(dwell, excitation=stated) for dwell in dwells(force, displacement, 10.0)])


def each_in_its_own_modes(steady, rank):
    """The paper decomposes each level by itself."""
    kept = []
    for state in steady.states:
        pod = decompose(replace(steady, states=(state,)), rank=rank)
        onto = pod.modes @ pod.projection
        kept.append(
            replace(
                state,
                displacement=onto @ state.displacement,
                displacement_variance=onto**2 @ state.displacement_variance,
            )
        )
    return replace(steady, states=tuple(kept))


def assert_near(found, expected, tolerances):
    assert np.all(np.abs(np.subtract(found, expected)) <= tolerances), found


def test_the_synchronous_harmonic_approximation():
    found = fitted(chain_states(), integration="synchronous")
    assert_near(found, [0.1341, 0.1216], 0.003)
    assert_near(found, [0.1361, 0.1212], 1e-4)


def test_numerical_integration():
    assert_near(fitted(chain_states(200)), [0.1499, 0.1003], 0.001)
    np.testing.assert_allclose(fitted(chain_states()), [0.15, 0.1], rtol=1e-3)


def test_a_cubic_spring_over_one_cycle_and_over_four():
    steady = chain_states(cubic=1.0)
    assert_near(fitted(steady), [0.1499, 0.1009], [0.001, 0.0015])
    assert_near(fitted(chain_states(102, cubic=1.0)), [0.1496, 0.1036], [0.002, 0.005])


def test_the_chains_proper_orthogonal_values_and_modes():
    force, displacement, _, _ = chain()
    pods = [decompose(recording, rank=2) for recording in dwells(force, displacement, 10.0)]
    assert_near([100 * pod.shares[0] for pod in pods], [98.80, 98.14, 97.54, 96.96], 0.1)
    assert_near(np.abs(pods[0].modes[:, 0]), [0.3659, 0.5957, 0.6035, 0.3834], 0.003)
    assert_near(np.abs(pods[3].modes[:, 0]), [0.3601, 0.5897, 0.6059, 0.3943], 0.005)


@pytest.mark.parametrize(
    ("rank", "integration", "published", "tolerances"),
    [
        (1, "numerical", [0.1404, 0.1138], [0.0015, 0.003]),
        (2, "numerical", [0.1499, 0.1003], [0.001, 0.0015]),
        (1, "synchronous", [0.1428, 0.1145], [0.004, 0.002]),
    ],
)
def test_the_chain_in_one_and_two_modes(rank, integration, published, tolerances):
    assert_near(fitted(each_in_its_own_modes(chain_states(), rank), integration=integration), published, tolerances)


def test_two_modes_are_too_few_for_the_cubic_spring_whatever_their_share():
    assert_near(fitted(each_in_its_own_modes(chain_states(cubic=1.0), 2)), [0.139, 0.128], 0.002)


def test_the_fundamental_alone_is_too_little_for_the_cubic_spring():
    errors = fitted(chain_states(cubic=1.0), integration="harmonic") / [0.15, 0.1] - 1
    assert_near(errors, [-0.10, 0.34], 0.015)


def test_the_papers_time_step_is_unstable_for_the_string():
    with np.errstate(all="ignore"):
        assert not np.all(np.abs(string(step=0.1, thin=1)[1]) < 1e3)
    assert np.abs(string(step=0.05, thin=2)[1]).max() == pytest.approx(4.3, abs=0.1)


def string_dwells(rng=None, sensors=8, **model):
    force, motion = string(sensors=sensors, **model)
    noise = rng.uniform(-1 / 8, 1 / 8, motion.shape) if rng else 0
    return dwells(force, motion + noise, 10.0, drive=5 * (sensors + 1) // 9)


def test_the_strings_proper_orthogonal_values():
    shares = [100 * decompose(recording, rank=2).shares[:2] for recording in string_dwells()]
    assert_near([shares[0], shares[3]], [[99.1, 0.9], [95.3, 4.6]], 0.1)
    rng = np.random.default_rng(0)
    noisy = np.mean([[100 * decompose(r, rank=2).shares[:2] for r in string_dwells(rng)] for _ in range(5)], axis=0)
    assert_near(noisy[3], [95.21, 4.65], 0.15)
    assert_near(noisy[0], [97.82, 1.12], 0.5)


@pytest.mark.parametrize(
    ("rank", "weighting", "expected", "tolerances"),
    [
        (1, "equal", [0.2206, 0.5449], [0.015, 0.005]),
        (2, "equal", [0.4024, 0.4987], [0.01, 0.005]),
        (1, "work", [0.3116, 0.5313], 0.002),
        (2, "work", [0.4020, 0.4989], 0.002),
    ],
)
def test_the_string_of_ten_modes(rank, weighting, expected, tolerances):
    steady = each_in_its_own_modes(steady_states(string_dwells()), rank)
    assert_near(fitted_string(steady, weighting=weighting), expected, tolerances)


def test_the_noisy_string():
    steady = steady_states(string_dwells(np.random.default_rng(0)))
    assert_near(fitted_string(each_in_its_own_modes(steady, 1)), [0.22, 0.555], [0.10, 0.025])
    assert_near(fitted_string(each_in_its_own_modes(steady, 2)), [0.3935, 0.5007], [0.09, 0.012])


def test_seventeen_sensors_remove_the_bias_of_eight():
    assert_near(fitted_string(steady_states(string_dwells(sensors=17)), 17), [0.4, 0.5], 2e-4)


def test_the_bias_of_eight_sensors_on_forty_modes_lies_within_the_interval():
    steady = steady_states(string_dwells(modes=40, step=0.0125, thin=8, points=162))
    assert_near(fitted_string(steady), [0.457, 0.486], 0.002)
    found = identify("energy", steady, terms=STRING_TERMS, specimen=string_specimen(), fixed=[0, 1]).parameters
    assert found["viscous"].interval[0] < 0.4 < found["viscous"].interval[1]
    assert found["drag"].interval[0] < 0.5 < found["drag"].interval[1]


@pytest.mark.parametrize(
    ("model", "degrees", "percent"),
    [
        ({"omega": 0.618}, 1.0, [-0.22, 1.17]),
        ({"omega": 0.55}, 1.0, [5.3, 0.53]),
        ({"omega": 0.5}, 1.0, [10.0, 0.24]),
        ({"omega": 0.5}, 0.1, [1.0, 0.03]),
        ({"omega": 0.3}, 1.0, [32.8, -0.02]),
    ],
)
def test_a_force_read_too_early(model, degrees, percent):
    steady = chain_states(**model, count=900, step=0.1)
    turned = tuple(replace(state, force=state.force * np.exp(1j * np.radians(degrees))) for state in steady.states)
    errors = 100 * (fitted(replace(steady, states=turned)) / fitted(steady) - 1)
    np.testing.assert_allclose(errors, percent, rtol=0.02, atol=0.02)
    settings = {"terms": CHAIN_TERMS, "gain_uncertainty": 0}
    found = identify("energy", replace(steady, states=turned), phase_uncertainty=f"{degrees} deg", **settings)
    for parameter, truth in zip(found.parameters.values(), (0.15, 0.1), strict=True):
        assert abs(parameter.value - truth) == pytest.approx(parameter.std, rel=0.15, abs=0.01 * truth)
    assert ("off-resonance" in [notice.code for notice in found.warnings]) == (model["omega"] != 0.618)
