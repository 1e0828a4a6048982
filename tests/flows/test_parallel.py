"""Reprocessing by real processes on loopback: local workers, and a Dask scheduler with two workers."""

import json
import os
import subprocess
import sys
from collections import Counter
from contextlib import ExitStack
from pathlib import Path

import httpx
import psutil
import pytest

from flows.orchestration.server import local_server
from tests.flows import rod
from tests.flows.processes import all_gone, command, eventually, family, running
from vibid import Store

pytestmark = pytest.mark.xdist_group("servers")


@pytest.fixture(scope="module")
def cluster(home):
    from distributed import Client, LocalCluster

    options = {"n_workers": 2, "threads_per_worker": 1, "host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
    with LocalCluster(**options) as cluster, Client(cluster, set_as_default=False) as client:
        yield client


@pytest.fixture
def large_archive(tmp_path):
    for day in range(8):
        rod.write_record(tmp_path / "archive" / f"day-{day}", 9000 - 100 * day, seed=day)
    return tmp_path / "archive"


def test_direct_prefect_and_dask_reprocessing_give_the_same_ids(vibid, campaign, archive, api, cluster):
    arguments = ("reprocess", campaign(), "--from", archive, "--store")
    direct = vibid(*arguments, "direct", "--direct", "--json").json
    assert direct["computed"] == 12
    assert command(*arguments, "local", "--workers", 2) == direct
    assert command(*arguments, "dask", "--dask", cluster.scheduler.address) == direct
    assert command(*arguments, "bare", "--dask", cluster.scheduler.address, "--direct") == direct


def test_a_killed_dask_worker_loses_nothing(vibid, campaign, large_archive, api, cluster):
    workers = cluster.run(os.getpid)
    with running("reprocess", campaign(), "--from", large_archive, "--dask", cluster.scheduler.address) as process:
        eventually(lambda: Store("vibid-store").entries("frf"))
        psutil.Process(next(iter(workers.values()))).kill()
        assert process.wait(200) == 0
    assert (len(Store("vibid-store").entries("run")), Store("vibid-store").verify()) == (8, [])


def test_dask_workers_report_to_each_server_that_is_started_for_them(vibid, campaign, archive, tmp_path, cluster):
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("PREFECT_HOME", str(tmp_path / "own"))
        for store in ("first", "second"):
            command("reprocess", campaign(), "--from", archive, "--dask", cluster.scheduler.address, "--store", store)
        with local_server() as url:
            tasks = httpx.post(f"{url}/task_runs/filter", trust_env=False).json()
    assert Counter((task["name"], task["state_type"]) for task in tasks) == {
        (folder.name, "COMPLETED"): 2 for folder in archive.iterdir()
    }


@pytest.mark.parametrize("flags", [["--direct"], []])
def test_a_dask_scheduler_that_dies_is_blamed_and_not_the_items(vibid, campaign, large_archive, api, flags):
    dask = (sys.executable, "-m", "dask")
    quiet = ("--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0")
    with ExitStack() as stack:
        scheduler = stack.enter_context(
            subprocess.Popen([*dask, "scheduler", *quiet, "--port=0", "--scheduler-file=s"])
        )
        stack.callback(scheduler.kill)
        address = json.loads(eventually(lambda: Path("s").exists() and Path("s").read_text()))["address"]
        stack.callback(stack.enter_context(subprocess.Popen([*dask, "worker", address, *quiet, "--no-nanny"])).kill)
        with running("reprocess", campaign(), "--from", large_archive, "--dask", address, *flags) as process:
            eventually(lambda: Store("vibid-store").entries("frf"))
            scheduler.kill()
            assert process.wait(200) == 1
    told = Path("vibid.log").read_text()
    assert told.splitlines()[-1].startswith("The Dask scheduler no longer answers"), told
    assert "Traceback" not in told


def test_a_killed_local_worker_loses_nothing(vibid, campaign, large_archive):
    with running("reprocess", campaign(), "--from", large_archive, "--workers", 2, "--direct") as process:
        eventually(lambda: Store("vibid-store").entries("frf"))
        next(child for child in family(process) if "spawn_main" in " ".join(child.cmdline())).kill()
        assert process.wait(200) == 0
    assert (len(Store("vibid-store").entries("run")), Store("vibid-store").verify()) == (8, [])


def test_killed_reprocessing_leaves_no_orphan_and_goes_on_where_it_was(vibid, campaign, large_archive):
    arguments = ("reprocess", campaign(), "--from", large_archive, "--direct")
    with running(*arguments, "--workers", 2) as process:
        eventually(lambda: Store("vibid-store").entries("run"))
        workers = family(process)
        process.kill()
    assert all_gone(workers)
    result = vibid(*arguments, "--json").json
    assert (result["computed"] + result["reused"], result["reused"] >= 4) == (32, True)
