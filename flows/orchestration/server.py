"""A Prefect server on loopback that lives exactly as long as the process that needs it.

Run as a module, this file is that server: it ends when its standard input closes, so even a killed parent
leaves no orphan.
"""

import asyncio
import os
import runpy
import signal
import socket
import subprocess
import sys
import tempfile
import threading
import time
import urllib.request
from collections.abc import Iterator
from contextlib import contextmanager, suppress

from vibid.errors import VibidError

_START_SECONDS = 180
_STOP_SECONDS = 15


def configured_api() -> str | None:
    """The server that the environment or the user's Prefect profile names."""
    from prefect.settings import get_current_settings

    return get_current_settings().api.url


@contextmanager
def prefect_server(port: int = 0) -> Iterator[str]:
    """The address of the configured server, or of a new one that is stopped afterwards."""
    from prefect.settings import PREFECT_API_URL, temporary_settings

    if url := configured_api():
        yield url
        return
    with local_server(port) as url, temporary_settings({PREFECT_API_URL: url}):
        try:
            yield url
        finally:
            flush_reports()


@contextmanager
def local_server(port: int = 0) -> Iterator[str]:
    """Run `prefect server start`, and give its API's address once it answers."""
    try:
        with socket.create_server(("127.0.0.1", port)) as probe:
            port = probe.getsockname()[1]
    except OSError as error:
        raise VibidError(f"Port {port} cannot be used ({error.strerror}). Choose another with --port.") from None
    url = f"http://127.0.0.1:{port}/api"
    with tempfile.TemporaryFile() as output:
        server = subprocess.Popen(
            [sys.executable, "-m", __name__, str(port)],
            stdin=subprocess.PIPE,
            stdout=output,
            stderr=output,
            env=os.environ | {"PREFECT_API_URL": url},
            start_new_session=True,  # Ctrl-C must not take it down before the runs have reported how they ended
            creationflags=getattr(subprocess, "CREATE_NEW_PROCESS_GROUP", 0),
        )
        try:
            if not _answers(server, url):
                output.seek(0)
                raise VibidError(f"Prefect's server did not start:\n{output.read().decode(errors='replace')[-800:]}")
            yield url
        finally:
            server.communicate()


def _answers(server: "subprocess.Popen[bytes]", url: str) -> bool:
    opener = urllib.request.build_opener(urllib.request.ProxyHandler({}))
    deadline = time.monotonic() + _START_SECONDS
    while server.poll() is None and time.monotonic() < deadline:
        with suppress(OSError), opener.open(f"{url}/health", timeout=5):
            return True
        time.sleep(0.2)
    return False


def flush_reports() -> None:
    """Send this process's last logs and task states, and make it forget the server that they went to."""
    from prefect.events.worker import EventsWorker
    from prefect.logging.handlers import APILogWorker

    for worker in (EventsWorker, APILogWorker):
        worker.drain_all(timeout=_STOP_SECONDS)


async def flush_reports_on_worker() -> None:
    """For `Client.run`, which calls it in the event loop of each Dask worker."""
    await asyncio.to_thread(flush_reports)


def _end_with_parent() -> None:
    while os.read(0, 1):
        pass
    signal.raise_signal(signal.SIGTERM)
    time.sleep(_STOP_SECONDS)
    os._exit(1)


if __name__ == "__main__":
    threading.Thread(target=_end_with_parent, daemon=True).start()
    sys.argv = ["prefect", "server", "start", "--host", "127.0.0.1", "--port", sys.argv[1]]
    runpy.run_module("prefect", run_name="__main__")
