"""The rig of one run, real or simulated, and the note of what it has measured that `--resume` reads."""

import json
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from typing import Any

from flows.activity import log
from flows.campaign.load import blaming
from flows.campaign.model import Campaign, Test
from flows.steps import inputs_of
from vibid.atomic import write_atomically
from vibid.errors import InputError, TransientError
from vibid.records.run import Conditions, Inputs
from vibid.store import Store
from vibid.store.entry import digest


def simulation_of(campaign: Campaign) -> Any:
    from hardware_sim import Simulation

    with blaming(campaign.path):
        if campaign.rig is None or campaign.simulation is None:
            raise InputError("simulating needs a [rig] and a [simulation] table. `vibid example tie-rod` shows both.")
        return Simulation.parse(campaign.simulation, where="simulation", need_units=True)


@contextmanager
def simulated_rig(campaign: Campaign, port: int = 0) -> Iterator[Any]:
    """A running simulator, wired as the campaign's rig is."""
    from hardware_sim import SensorWire, ShakerWire, Wiring, simulate

    simulation, rig = simulation_of(campaign), campaign.rig
    assert rig
    wiring = Wiring(
        shakers=tuple(ShakerWire(shaker.output, shaker.at) for shaker in rig.shakers),
        sensors=tuple(SensorWire(s.input, s.at, s.quantity, s.volts_per_unit, s.iepe) for s in rig.channels),
    )
    with ExitStack() as stack:
        with blaming(campaign.path):
            simulator = stack.enter_context(simulate(simulation, campaign.specimen, wiring, port=port))
        yield simulator


class Bench(ExitStack):
    """Takes the rig when it is first needed, and frees it on leaving `with`."""

    def __init__(self, campaign: Campaign, store: Store, *, simulate: bool) -> None:
        super().__init__()
        self._campaign, self._store, self._simulate = campaign, store, simulate
        self._connection: Any = None

    def open(self) -> None:
        from acquisition import connect

        if self._connection is None:
            assert self._campaign.rig
            address = self.enter_context(simulated_rig(self._campaign)).address if self._simulate else None
            self._connection = self.enter_context(connect(self._campaign.rig, address))

    def measure(self, name: str, modes: str | None) -> tuple[str, ...]:
        """Stage 1: run a test into the store and return its recordings' ids. Call it on the main thread."""
        from acquisition import acquire

        test = self._campaign.tests[name]
        assert test.shake
        earlier = self._store.load(modes) if modes else None
        retries = test.keys.retries
        while True:
            recorder = self._store.recorder()
            try:
                acquire(self._connection, test.shake, recorder, modes=earlier)
            except TransientError as error:
                if not retries:
                    raise
                log.warning("test.%s: %s Starting it again (retries left: %d).", name, error, retries := retries - 1)
            else:
                return tuple(recorder.ids)


class Logbook:
    """The rig tests that the unfinished run of a campaign has recorded whole."""

    def __init__(self, campaign: Campaign, store: Store, conditions: Conditions, *, simulate: bool) -> None:
        self._store = store
        self._path = store.folder / "unfinished" / f"{digest([campaign.name, simulate, conditions])}.json"
        assert campaign.rig
        bench = [campaign.simulation, campaign.specimen.model_dump(mode="json")] if simulate else None
        self._setup = repr([campaign.rig.model_dump(mode="json"), bench])
        self._done: dict[str, list[str]] = {}

    def take_up(self) -> None:
        with suppress(OSError, ValueError):
            self._done = json.loads(self._path.read_bytes())

    def recorded(self, test: Test) -> Inputs | None:
        """The test's recordings, unless its drive or the rig has changed since, or one is damaged."""
        ids = self._done.get(self._key(test))
        if not ids or any(map(self._store.fault, ids)):
            return None
        return inputs_of([(id, self._store.load(id)) for id in ids])

    def note(self, test: Test, ids: tuple[str, ...]) -> None:
        self._done[self._key(test)] = list(ids)
        write_atomically(self._path, json.dumps(self._done))

    def close(self) -> None:
        self._done = {}
        with suppress(OSError):
            self._path.unlink()

    def _key(self, test: Test) -> str:
        assert test.shake
        return digest([self._setup, test.name, test.conditions, test.shake.model_dump(mode="json")])
