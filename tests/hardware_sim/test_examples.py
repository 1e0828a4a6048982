"""The simulator under vibid's own acquisition."""

import numpy as np
import pytest

from acquisition import acquire, connect
from flows.bench import simulated_rig, simulation_of
from flows.campaign.load import load_campaign
from flows.examples import example_path
from vibid.records.recording import MemorySink


def record(campaign):
    """The recording, and the times in it at which the output was not zero."""
    (test,) = campaign.tests.values()
    with simulated_rig(campaign) as rig, connect(campaign.rig, rig.address) as connection:
        (recording,) = acquire(connection, test.shake, MemorySink())
        driven = rig.output_times("Dev1/ao0")[rig.output_history("Dev1/ao0") != 0] - recording.metadata["rig_time"]
    return recording, driven[driven > 0]


def test_the_mounts_truth_is_on_the_time_of_its_recording_and_repeats_bit_for_bit():
    campaign = load_campaign(example_path("mount"))
    recording, driven = record(campaign)
    assert driven[0] == pytest.approx(simulation_of(campaign).lead, abs=2e-3)
    np.testing.assert_array_equal(record(campaign)[0].values, recording.values)
