import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

from tests.vibid import crashes
from vibid import Store


def test_kills_lose_nothing(tmp_path):
    said = crashes.kill_at_random(tmp_path, 5)
    assert said
    assert crashes.losses(tmp_path, said) == []


def test_four_writers_publish_each_record_once(tmp_path):
    assert crashes.losses(tmp_path, crashes.race(tmp_path, 4, 10)) == []
    assert len(Store(tmp_path).entries()) == 20


FULL_DISK = """
import resource, signal, sys
from dataclasses import replace
from tests.vibid import crashes, records
from vibid import Store, VibidError

store, whole = Store(sys.argv[1]), crashes.signal(0)
store.put(records.frf())
signal.signal(signal.SIGXFSZ, signal.SIG_IGN)
resource.setrlimit(resource.RLIMIT_FSIZE, (150_000, 150_000))
recorder = store.recorder()
recorder.begin(whole)
try:
    for block in whole.samples.blocks(2000):
        recorder.append(block)
except OSError:
    resource.setrlimit(resource.RLIMIT_FSIZE, (5000, 5000))
    try:
        recorder.finish(replace(whole, incomplete="the disk is full"))
    except VibidError as error:
        print(error)
"""


@pytest.mark.skipif(sys.platform == "win32", reason="a limit on file size stands in for the full disk")
def test_a_full_disk_keeps_what_was_recorded_and_harms_nothing(tmp_path):
    root = Path(__file__).parents[2]
    done = subprocess.run([sys.executable, "-c", FULL_DISK, tmp_path], capture_output=True, text=True, cwd=root)
    assert (done.returncode, done.stderr) == (0, "")
    assert "vibid recover" in done.stdout
    store = Store(tmp_path)
    recording = store.load(*store.recover())
    assert recording.incomplete == "the disk is full"
    assert np.array_equal(recording.values, crashes.signal(0).values[:, :6000])
    assert (store.verify(), len(store.entries()), list((tmp_path / "tmp").iterdir())) == ([], 2, [])
