"""A sink that strikes while the shaker runs."""

import pytest

from vibid import Store


class Trap:
    """The store's recorder, which calls `spring` when the drive has run for a second, and notes the rig's time."""

    def __init__(self, rig, folder, spring):
        self.store = Store(folder)
        self.recorder = self.store.recorder()
        self.begin, self.finish = self.recorder.begin, self.recorder.finish
        self.rig, self.spring, self.blocks, self.sprung = rig, spring, 0, None

    def append(self, block):
        self.blocks += 1
        if self.blocks == 10:
            self.sprung = self.rig.simulator.time
            self.spring()
        self.recorder.append(block)

    def stored(self):
        [id] = self.recorder.ids
        return self.store.load(id)


@pytest.fixture
def patient_recorder(monkeypatch):
    """The virtual clock outruns a busy computer's threads, so here the loop waits for the sink."""
    monkeypatch.setattr("acquisition.recorder._PATIENCE", 30.0)
