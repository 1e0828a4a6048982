import numpy as np
import pytest

from tests.vibid.formats.samples import codes, dataset, frf, read_bytes, uff
from vibid import InputError
from vibid.formats import ImportSettings

H = np.array([1 + 2j, 3 - 1j, -2 + 0.5j, 4j])


def qualifiers(window):
    return dataset(1858, f"{0:12}" * 6, f"{0:6}{window:6}" + f"{0:6}" * 10, *[f"{0:15.7E}" * 5] * 3, "X+    X+", "NONE")


def test_an_exponential_window_falls_to_its_end_over_one_record(tmp_path):
    (read,) = read_bytes(tmp_path, frf(H), frf_window="exponential", frf_window_end="5 %")
    taper = np.exp(-read.added_decay * np.linspace(0, 1 / 0.5, 10_001))
    assert taper[-1] == pytest.approx(0.05)
    assert read.line_correlation == pytest.approx(1 / np.mean(taper**2), rel=1e-3)
    assert read.values[0, 0] == pytest.approx(H)


def test_a_hann_window_correlates_the_lines(tmp_path):
    (read,) = read_bytes(tmp_path, frf(H), frf_window="hann")
    taper = np.hanning(10_001)
    assert (read.smoothing, read.added_decay) == ("hann", 0)
    assert read.line_correlation == pytest.approx(np.mean(taper**4) / np.mean(taper**2) ** 2, rel=1e-3)


@pytest.mark.parametrize(
    ("settings", "mend"),
    [
        ({"frf_window": "exponential"}, "needs frf_window_end"),
        ({"frf_window": "exponential", "frf_window_end": 5}, "under 1"),
        ({"frf_window": "exponential", "frf_window_end": 0}, "above 0"),
        ({"frf_window_end": 0.1}, 'Add frf_window = "exponential"'),
        ({"frf_window": "hanning"}, "hann"),
    ],
)
def test_a_window_that_is_not_fully_stated_is_refused(tmp_path, settings, mend):
    with pytest.raises(InputError, match=mend):
        read_bytes(tmp_path, frf(H), **settings)


def test_lines_that_no_fft_made_can_have_no_window(tmp_path):
    table = "Frequency [Hz],real 1Z+/1Z+ [g/N],imag 1Z+/1Z+ [g/N]\n" + "".join(f"{1.3**i},1,2\n" for i in range(9))
    with pytest.raises(InputError, match="even lines"):
        read_bytes(tmp_path, table, frf_window="hann")


@pytest.mark.parametrize(("window", "warned"), [(0, False), (1, True), (4, True), (5, False)])
def test_a_window_that_a_universal_file_names_must_be_stated(tmp_path, window, warned):
    content = qualifiers(window) + frf(H)
    assert ("unstated-window" in codes(*read_bytes(tmp_path, content))) == warned
    assert "unstated-window" not in codes(*read_bytes(tmp_path, content, frf_window="hann"))
    assert "unstated-window" not in codes(*read_bytes(tmp_path, qualifiers(window) + uff()))


def test_settings_without_a_window_are_those_that_stored_runs_were_made_with():
    assert ImportSettings().model_dump(mode="json") == {"force": [], "sample_rate": None, "channels": {}, "axis": None}
