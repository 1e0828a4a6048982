"""The store under kills and races, and at size: python benchmarks/store.py [KILLS]"""

import subprocess
import sys
import tempfile
import time
from pathlib import Path

sys.path.append(str(Path(__file__).parents[1]))

from tests.flows import rod
from tests.vibid import crashes, records
from vibid import Store
from vibid.records.run import Identification, Run
from vibid.store.entry import Derivation


def seconds(*arguments):
    """The best of three whole processes."""
    times = []
    for _ in range(3):
        start = time.perf_counter()
        subprocess.run([sys.executable, *map(str, arguments)], check=True, capture_output=True)
        times.append(time.perf_counter() - start)
    return min(times)


def grow(store, size):
    """Add runs of five records each."""
    for seed in range(len(store.entries()), size, 5):
        id = store.put(records.recording(seed))
        for record in (records.frf(), records.modes(), records.estimate()):
            id = store.put(record, Derivation(record.kind, 1, (id,), {}))
        store.put(Run(name="old", campaign="", subject=str(seed), estimates={"rod": Identification(id=id)}))


def at_size(folder):
    store, campaign = Store(folder / "store"), folder / "rod.toml"
    rod.write_record(folder)
    campaign.write_text(rod.FROM_FILES)
    run = ("-m", "flows", "run", campaign, "--direct", "--store", store.folder)
    floor, alone = seconds("-m", "flows", "--help"), seconds(*run)
    print(f"vibid --help: {floor:.2f} s; a fully reused run alone in its store: {alone:.2f} s")
    for size in (1000, 10_000):
        grow(store, size)
        listing, reused = seconds("-m", "flows", "ls", "--store", store.folder), seconds(*run)
        show = seconds("-m", "flows", "show", "rod/rod", "--store", store.folder)
        print(
            f"{size} records: ls {listing:.2f} s ({listing / floor:.1f} x --help), show {show:.2f} s, "
            f"reused run {reused:.2f} s ({reused / alone:.2f} x alone)"
        )


if __name__ == "__main__":
    kills = int(sys.argv[1]) if len(sys.argv) > 1 else 200
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        lost = crashes.losses(folder / "kills", crashes.kill_at_random(folder / "kills", kills))
        print(f"{kills} kills: {len(Store(folder / 'kills').entries())} records, {len(lost)} lost or damaged", *lost)
        lost = crashes.losses(folder / "race", crashes.race(folder / "race", 4, 200))
        print(
            f"4 writers of the same 400 records: {len(Store(folder / 'race').entries())} stored, {len(lost)} lost",
            *lost,
        )
        at_size(folder)
