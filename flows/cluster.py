"""Reprocessing jobs on an existing Dask cluster, which itself repeats those of a worker that dies."""

import os
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from flows.reprocessing import Done, Job, attempt
from flows.workers import ONE_THREAD
from vibid.errors import InputError, VibidError
from vibid.store import Store


def work(job: Job) -> Done:
    """Do a job on one thread, as there is a worker for each core."""
    os.environ.update(ONE_THREAD)
    return attempt(job)


@contextmanager
def dask_client(address: str, store: Store) -> Iterator[Any]:
    """A client of a cluster that has workers, all of which see the store's folder."""
    try:
        import prefect_dask  # noqa: F401
        from distributed import Client
    except ImportError:
        raise InputError('--dask needs the dask extra. In the checkout, run: pip install ".[dask]"') from None
    try:
        client = Client(address, timeout=15)
    except (OSError, ValueError) as error:
        raise VibidError(f"No Dask scheduler answers at {address} ({error}). Check the address.") from None
    with client:
        try:
            client.wait_for_workers(1, timeout=60)
        except TimeoutError:
            raise VibidError(
                f"The Dask scheduler at {address} has no workers. Start some with `dask worker`."
            ) from None
        seen = client.run(os.path.isdir, str(store.prepare("tmp")))
        if blind := [worker for worker, sees in seen.items() if not sees]:
            raise InputError(f"The Dask worker {blind[0]} does not see {store.folder}. Put the store on a shared path.")
        yield client


def on_dask(client: Any, jobs: list[Job]) -> Iterator[Done]:
    return while_connected(client, _answers(client, jobs))


def while_connected(client: Any, answers: Iterator[Done]) -> Iterator[Done]:
    """A scheduler that dies fails the run, and is no fault of the items that it held."""
    try:
        for done in answers:
            if done.state == "failed" and client.status != "running":
                break
            yield done
        else:
            return
    except Exception:
        if client.status == "running":
            raise
    raise VibidError("The Dask scheduler no longer answers. Start it and run again: finished items are kept.")


def _answers(client: Any, jobs: list[Job]) -> Iterator[Done]:
    from distributed import as_completed

    futures = {client.submit(work, job, pure=False): job for job in jobs}
    for future in as_completed(futures):
        job = futures.pop(future)
        try:
            yield future.result()
        except Exception as error:
            yield lost(job, error)


def lost(job: Job, error: Exception) -> Done:
    """The answer for a job to which the cluster could give none."""
    return Done(job.item, "failed", f"Its worker failed: {type(error).__name__}: {error}")
