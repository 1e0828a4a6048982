import re
import subprocess
import sys

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from acquisition import Rig, ShakeSettings, plan_test
from tests.acquisition.test_settings import FORCE, NOISE, SHAKER, SINE
from vibid import InputError

RIG = Rig.parse({"shaker": SHAKER, "channels": [FORCE | {"limit": "10 N"}]})


def plan(table, **keys):
    return plan_test(RIG, ShakeSettings.parse(table | keys), where="test.survey")


def test_a_level_over_max_drive_is_refused_with_one_that_fits():
    with pytest.raises(InputError) as refusal:
        plan(NOISE, level="0.5 V")
    assert "test.survey.level is 0.5 V rms, which peaks near 1.9 V, over rig.shaker.max_drive (1 V)" in str(
        refusal.value
    )
    assert "Lower the level to 0.26 V" in str(refusal.value)


@given(st.floats(0.72, 500), st.sampled_from(["random", "burst-random", "periodic-random", "multisine", "chirp"]))
def test_the_level_that_a_refusal_offers_is_accepted_and_wastes_little(level, kind):
    with pytest.raises(InputError) as refusal:
        plan(NOISE, level=level, excitation=kind)
    offered = re.search(r"Lower the level to (\S+ V)", str(refusal.value))[1]
    assert 0.9 < plan(NOISE, level=offered, excitation=kind).peak <= 1


def test_the_highest_of_several_levels_counts():
    with pytest.raises(InputError, match="levels is 0.8 V rms"):
        plan(SINE, level=None, levels=[0.1, 0.8, 0.2])


def test_a_closed_loop_may_use_all_of_max_drive():
    assert plan(SINE, hold="1 N").peak == 1.0


@pytest.mark.parametrize(
    ("table", "message"),
    [
        (SINE | {"hold": "8 N"}, "peaks at 11.3 N, over the limit"),
        (SINE | {"hold": "1 g"}, "no channel measures acceleration"),
        (NOISE | {"sample_rate": "200 Hz"}, "too low for 100 Hz"),
        (NOISE | {"resolution": "80 Hz"}, "finer"),
        (NOISE | {"resolution": "1e-6 Hz"}, "coarser"),
        (NOISE | {"drive_at": "7Z"}, "no shaker. Choose from: 1Z"),
    ],
)
def test_what_the_rig_cannot_do_is_refused(table, message):
    with pytest.raises(InputError, match=message):
        plan(table)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (None, "cannot be read"),
        ("", "0 samples"),
        ("0,1\n" * 50, "2 columns for 1 shakers"),
        ("0.1\nhello\n", "line 2 has 'hello'"),
        ("0.1\n-0.1\n" * 20 + "nan\n", "sample 41"),
        ("0.3\n" * 50, "DC offset"),
        ("0\n" * 50, "all zeros"),
        ("volts\n" + "0.8\n0.8\n-0.8\n-0.8\n" * 20, "over rig.shaker.max_drive"),  # 1.13 V between the samples
    ],
)
def test_a_bad_waveform_is_refused(tmp_path, text, message):
    path = tmp_path / "drive.csv"
    if text is not None:
        path.write_text(text)
    with pytest.raises(InputError, match=message):
        plan({"excitation": "waveform", "waveform": str(path), "waveform_rate": 100})


def test_a_waveform_is_scaled_to_a_stated_level(tmp_path):
    np.save(tmp_path / "drive.npy", 50 * np.sin(np.arange(4000) * 2 * np.pi / 40))
    table = {"excitation": "waveform", "waveform": str(tmp_path / "drive.npy"), "waveform_rate": 2000, "level": 0.1}
    assert plan(table).peak == pytest.approx(0.1 * np.sqrt(2), rel=0.03)


def test_planning_needs_no_driver():
    code = "import sys; from acquisition import plan_test, Rig; sys.exit('nidaqmx' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code]).returncode == 0
