"""The published examples, beside values recomputed independently from the corrected equations."""

import numpy as np
import pytest

from identification import identify
from tests.identification.time_varying.oscillators import First, Second, codes, published, record, track, worst
from vibid import InputError, Recording


def recurse(recording, example, length, *, mass=1.0, error=0.0, **settings):
    first = mass * example.damping(1 / recording.sample_rate) + error
    return track(
        recording, mass=mass, estimator="lie-group", initial_damping=first, fictitious_length=length, **settings
    )


def test_example_2():
    estimate = recurse(published(Second), Second, 0.05)
    found = worst(estimate, Second)
    assert found == pytest.approx({"damping": 0.22720, "stiffness": 0.16277}, abs=1e-4)
    assert found["damping"] == pytest.approx(0.235, abs=0.01)
    assert found["stiffness"] == pytest.approx(0.164, abs=0.005)
    assert codes(estimate) == {"not-identifiable"}
    assert {curve.verdict for curve in estimate.curves.values()} == {"undetermined"}


def test_example_1():
    found = worst(recurse(published(First), First, 1e-5), First)
    assert found == pytest.approx({"damping": 0.58053, "stiffness": 1.94562}, abs=1e-3)


def test_example_1_from_velocity_and_acceleration_goes_negative():
    recording = published(First, steps=200, load=(14, 17), state=(0.5, 1.0))
    estimate = recurse(recording, First, 1e-4, inputs="velocity-acceleration")
    damping = estimate.curves["damping"]
    assert damping.value.min() == pytest.approx(-0.8110, abs=1e-3)
    assert damping.x[np.argmax(damping.value < 0)] == pytest.approx(0.385, abs=1e-3)
    assert worst(estimate, First) == pytest.approx({"damping": 1.8202}, abs=1e-3)


@pytest.mark.parametrize(("steps", "length", "error"), [(200, 0.04, 0.97), (200, 0.06, 1.20), (100, 0.05, 3.65)])
def test_the_result_hangs_on_settings_that_have_no_physical_meaning(steps, length, error):
    found = worst(recurse(published(Second, steps=steps), Second, length), Second)
    assert found["damping"] == pytest.approx(error, abs=0.01)


def test_a_breakdown_is_said_and_the_curves_end_there():
    estimate = recurse(published(Second), Second, 1e-5)
    assert "breakdown" in codes(estimate)
    assert estimate.curves["damping"].x[-1] < 0.99


def test_mass_scales_the_curves():
    force, _, velocity, displacement = published(Second).values
    heavy = Recording.from_arrays(force=3 * force, velocity=velocity, displacement=displacement, sample_rate=200)
    light = recurse(published(Second), Second, 0.05)
    for name, curve in recurse(heavy, Second, 0.05, mass=3.0).curves.items():
        np.testing.assert_allclose(curve.value, 3 * light.curves[name].value)


def test_what_it_lacks_is_named():
    with pytest.raises(InputError, match="initial_damping"):
        track(published(Second), estimator="lie-group")
    with pytest.raises(InputError, match="only for"):
        track(published(Second), initial_damping=3.0)
    with pytest.raises(InputError, match="moving mass"):
        identify("time-varying", published(Second), estimator="lie-group", initial_damping=3.0)
    with pytest.raises(InputError, match="one velocity channel"):
        recurse(record(), Second, 0.05)
