"""Real processes on loopback: a Prefect server, a Dask scheduler with two workers, and the `vibid` command."""

import json
import os
import re
import signal
import socket
import subprocess
import sys
import time
from contextlib import contextmanager

import httpx
import numpy as np
import psutil
import pytest

from flows.bench import simulated_rig
from flows.campaign.load import load_campaign
from flows.orchestration.server import local_server
from tests.flows import rod
from vibid import Store

pytestmark = pytest.mark.xdist_group("servers")
COMMAND = (sys.executable, "-P", "-m", "flows")


def eventually(probe, seconds=150):
    deadline = time.monotonic() + seconds
    while not (found := probe()):
        assert time.monotonic() < deadline, "it did not happen in time"
        time.sleep(0.1)
    return found


def command(*arguments, status=0):
    done = subprocess.run([*COMMAND, *map(str, arguments), "--json"], capture_output=True, text=True, timeout=300)
    assert (done.returncode, "Traceback" in done.stderr) == (status, False), done.stderr
    return json.loads(done.stdout)


@contextmanager
def running(*arguments):
    """A `vibid` in the background, its output in vibid.log."""
    with open("vibid.log", "w") as output:  # noqa: PTH123
        process = psutil.Popen([*COMMAND, *map(str, arguments)], stdout=output, stderr=output)
    try:
        yield process
    finally:
        if process.poll() is None:
            process.terminate()
        process.wait(90)


def family(process):
    return process.children(recursive=True)


def all_gone(processes):
    def alive(process):
        try:
            return process.status() != psutil.STATUS_ZOMBIE
        except psutil.NoSuchProcess:
            return False

    return eventually(lambda: not any(map(alive, processes)), 40)


@pytest.fixture(scope="module")
def home(tmp_path_factory):
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("PREFECT_HOME", str(tmp_path_factory.mktemp("prefect")))
        patch.setenv("PREFECT_RUNNER_POLL_FREQUENCY", "1")
        patch.delenv("PREFECT_API_URL", raising=False)
        yield


@pytest.fixture(scope="module")
def server(home):
    with local_server() as url:
        yield url


@pytest.fixture
def api(server, monkeypatch):
    monkeypatch.setenv("PREFECT_API_URL", server)
    with httpx.Client(base_url=server, timeout=60, trust_env=False) as client:
        yield lambda path, **body: client.post(path, json=body).raise_for_status().json()


@pytest.fixture(scope="module")
def cluster(home):
    from distributed import Client, LocalCluster

    options = {"n_workers": 2, "threads_per_worker": 1, "host": "127.0.0.1", "dashboard_address": None}
    with LocalCluster(**options) as cluster, Client(cluster, set_as_default=False) as client:
        yield client


@pytest.fixture
def large_archive(tmp_path):
    for day in range(8):
        rod.write_record(tmp_path / "archive" / f"day-{day}", 9000 - 100 * day, seed=day)
    return tmp_path / "archive"


def flow_runs(api, name, *states):
    return api("flow_runs/filter", flow_runs={"name": {"like_": name}, "state": {"type": {"any_": states}}})


def test_a_flow_gives_the_ids_of_a_direct_run_and_shows_in_the_ui(vibid, campaign, api):
    path = campaign(text=rod.ON_RIG, name="shown.toml")
    direct = vibid("run", path, "--simulate", "--direct", "--json", "--store", "direct").json
    assert command("run", path, "--simulate") | {"report": None} == direct | {"report": None}
    (run,) = flow_runs(api, "shown (simulated)", "COMPLETED")
    this = {"id": {"any_": [run["id"]]}}
    steps = {"survey: acquire", "survey: frf", "survey: pod", "survey: modes", "rod", "report"}
    eventually(lambda: {task["name"] for task in api("task_runs/filter", flow_runs=this)} == steps, 30)
    (table,) = api("artifacts/filter", flow_runs=this)
    assert "rod.tension" in table["data"]
    assert direct["tests"]["survey"]["frf"] in str(api("logs/filter", logs={"flow_run_id": this["id"]}))


def test_a_failed_limit_fails_the_flow_run_and_still_prints_the_result(vibid, campaign, api):
    path = campaign(("theory", 'accept.tension = ["1 kN", "2 kN"]\ntheory'), name="strict.toml")
    assert command("run", path, status=1)["checks"][0]["status"] == "failed"
    assert "lies outside" in flow_runs(api, "strict", "FAILED")[0]["state"]["message"]


def test_a_users_flow_can_call_ours(vibid, campaign, api):
    script = f"""
from flows import run_campaign
from prefect import flow

@flow
def nightly():
    return run_campaign({str(campaign())!r}, report=False)["estimates"]["rod"]["parameters"]["tension"]["value"]

print(nightly())
"""
    done = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, check=True)
    assert float(done.stdout) == pytest.approx(9000, 0.01)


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


def test_a_schedule_fires_on_a_server_of_its_own_which_ends_with_it(vibid, campaign, tmp_path, home, monkeypatch):
    """It is started among scripts that have the names of modules which it needs."""
    monkeypatch.setenv("PREFECT_HOME", str(tmp_path / "own"))
    schedule = '[schedule]\ninterval = "5 s"\ntimezone = "Europe/Copenhagen"\nsettle = "1 s"\n'
    for script in ("acquisition.py", "processing.py", "flows.py", "signal.py"):
        (tmp_path / script).write_text("raise SystemExit('one of the lab’s own scripts was run')", encoding="utf-8")
    with running("serve", campaign(text=rod.FROM_FILES + schedule)) as process:
        eventually(lambda: process.poll() is not None or Store("vibid-store").entries("run"), 240)
        children = family(process)
    assert re.search(r"Prefect at http://127\.0\.0\.1:\d+/api", (tmp_path / "vibid.log").read_text())
    assert Store("vibid-store").load("rod/rod").parameters["tension"].value == pytest.approx(9000, 0.01)
    assert all_gone(children)


def deployed(api, name):
    return eventually(lambda: api("deployments/filter", deployments={"name": {"like_": name}}))


@pytest.mark.parametrize("stop", ["cancelled", "interrupted", "killed"])
def test_stopping_a_served_run_mid_shake_ramps_the_output_to_zero(vibid, campaign, api, stop):
    """The run is cancelled in Prefect, or its serve gets Ctrl-C or is killed."""
    text = rod.ON_RIG.replace("seed = 3", "seed = 3\nreal_time = true").replace("averages = 4", "averages = 200")
    with simulated_rig(load_campaign(campaign(text=text))) as simulator:

        def output():
            return simulator.output_history("cDAQ1Mod4/ao0")

        path = campaign(("[rig]", f'[rig]\nserver = "{simulator.address}"'), text=text, name=f"{stop}.toml")
        with running("serve", path, "--cron", "0 0 1 1 *") as process:
            run = api(f"deployments/{deployed(api, stop)[0]['id']}/create_flow_run")
            eventually(lambda: np.sum(np.abs(output()) > 0.1) > 1000)
            children = family(process)
            if stop == "cancelled":
                api(f"flow_runs/{run['id']}/set_state", state={"type": "CANCELLING"})
            elif stop == "interrupted":
                process.send_signal(signal.SIGINT)
            else:
                process.kill()
            ends = ("CANCELLED",) if stop == "cancelled" else ("CANCELLED", "CRASHED")
            eventually(lambda: flow_runs(api, stop, *ends) and Store("vibid-store").entries("recording"))
        assert all_gone(children)
        volts = np.trim_zeros(output(), "b")
        assert output()[-1] == 0
        assert np.abs(volts[-5:]).max() < 0.02 * np.abs(volts).max(), "it got there by a ramp"
        assert not simulator.open_tasks
    (entry,) = Store("vibid-store").entries("recording")
    assert Store("vibid-store").load(entry.id).incomplete


def test_a_schedule_does_not_repeat_a_drive_that_was_stopped_until_it_is_run_by_hand(vibid, campaign, api):
    fault = 'seed = 3\nfaults = [{ kind = "overload", after = "3 s", driven = true }]'
    path = campaign(("seed = 3", fault), text=rod.ON_RIG, name="tripping.toml")

    def next_run():
        ended = len(flow_runs(api, "tripping", "FAILED", "COMPLETED"))
        api(f"deployments/{deployed(api, 'tripping')[0]['id']}/create_flow_run")
        runs = eventually(lambda: (found := flow_runs(api, "tripping", "FAILED", "COMPLETED"))[ended:] and found)
        return max(runs, key=lambda run: run["start_time"])["state"]

    with running("serve", path, "--simulate", "--cron", "0 0 1 1 *"):
        assert "shaker was stopped" in next_run()["message"]
        campaign(text=rod.ON_RIG, name="tripping.toml")
        assert "stopped for safety" in next_run()["message"]
        vibid("run", path, "--simulate", "--direct")
        assert next_run()["type"] == "COMPLETED"


def test_a_serve_takes_no_run_that_another_left_waiting(vibid, campaign, api):
    arguments = ("serve", campaign(name="waiting.toml"), "--cron", "0 0 1 1 *")
    with running(*arguments):
        (first,) = deployed(api, "waiting")
        assert "served already" in subprocess.run([*COMMAND, *arguments], capture_output=True, text=True).stderr
    api(f"deployments/{first['id']}/create_flow_run", name="left-over")
    with running(*arguments, "--store", "other"):
        eventually(lambda: len(deployed(api, "waiting")) == 2)
    with running(*arguments):
        eventually(lambda: flow_runs(api, "left-over", "CANCELLED"))
    assert Store("vibid-store").entries() == []


def test_runs_that_fall_due_faster_than_they_end_do_not_pile_up(vibid, campaign, api):
    with running("serve", campaign(name="hurried.toml"), "--interval", "1 s", "--settle", "0 s"):
        mine = {"deployments": {"id": {"any_": [deployed(api, "hurried")[0]["id"]]}}}
        (dropped, *_) = eventually(
            lambda: api("flow_runs/filter", **mine, flow_runs={"state": {"type": {"any_": ["CANCELLED"]}}})
        )
        eventually(lambda: Store("vibid-store").entries("run"))
    assert "A later run fell due" in dropped["state"]["message"]


def test_a_server_that_does_not_answer_is_named(vibid, campaign, home, monkeypatch):
    with socket.socket() as closed:
        closed.bind(("127.0.0.1", 0))
        monkeypatch.setenv("PREFECT_API_URL", url := f"http://127.0.0.1:{closed.getsockname()[1]}/api")
        assert url in command("run", campaign(), status=1)["error"]


def test_telemetry_is_off_unless_the_user_has_set_it():
    script = "import flows, os; print(os.environ['PREFECT_SERVER_ANALYTICS_ENABLED'], os.environ['DO_NOT_TRACK'])"
    clean = {key: value for key, value in os.environ.items() if key != "PREFECT_SERVER_ANALYTICS_ENABLED"}
    done = subprocess.run([sys.executable, "-c", script], env=clean | {"DO_NOT_TRACK": "yes"}, capture_output=True)
    assert done.stdout.split() == [b"false", b"yes"]


def test_a_long_archive_is_cut_into_fewer_tasks_and_a_bad_item_is_named(vibid, campaign, tmp_path, api):
    for day in range(1, 52):
        (tmp_path / "archive" / f"day-{day}").mkdir(parents=True)
    rod.write_record(tmp_path / "archive" / "day-1")
    for day in range(2, 52):
        (tmp_path / "archive" / f"day-{day}" / "record.csv").write_text(f"no table {day}")
    result = command("reprocess", campaign(name="long.toml"), "--from", tmp_path / "archive", status=1)
    assert (result["computed"], len(result["failed"])) == (4, 50)
    this = {"id": {"any_": [flow_runs(api, "long", "FAILED")[0]["id"]]}}
    names = {*(f"day-{day} to day-{day + 1}" for day in range(1, 51, 2)), "day-51"}
    eventually(lambda: {task["name"] for task in api("task_runs/filter", flow_runs=this)} == names, 30)
    assert "day-2 failed" in str(api("logs/filter", logs={"flow_run_id": this["id"]}))
