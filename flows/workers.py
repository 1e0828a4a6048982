"""Other processes to do reprocessing jobs in. A worker that dies loses nothing: its jobs are done again."""

import multiprocessing
import os
import signal
import threading
from collections.abc import Iterator
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor, as_completed
from contextlib import contextmanager
from queue import SimpleQueue
from typing import Any

from flows.activity import log
from flows.reprocessing import Done, Job, attempt
from vibid.errors import InputError, VibidError
from vibid.store import Store

_TRIES = 3
_THREAD_LIMITS = ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS")


def work(job: Job) -> Done:
    """Do a job on one thread, as there is a worker for each core."""
    from threadpoolctl import threadpool_limits

    os.environ.update(dict.fromkeys(_THREAD_LIMITS, "1"))
    with threadpool_limits(1):
        return attempt(job)


class LocalWorkers:
    """Each process has a pool of its own, so that one's death touches only the job that it had."""

    def __init__(self, count: int) -> None:
        self.count = count
        self._idle: SimpleQueue[ProcessPoolExecutor] = SimpleQueue()
        self._pools: list[ProcessPoolExecutor] = []
        self._closed = False
        for _ in range(count):
            self._idle.put(self._new_pool())

    def __enter__(self) -> "LocalWorkers":
        return self

    def __exit__(self, *exception: Any) -> None:
        self._closed = True
        for pool in self._pools:
            pool.shutdown(cancel_futures=True)

    def do(self, job: Job) -> Done:
        """Wait for a free worker, and for its answer. Many threads may call this."""
        from concurrent.futures.process import BrokenProcessPool

        pool = self._idle.get()
        try:
            for _ in range(_TRIES):
                try:
                    return pool.submit(work, job).result()
                except BrokenProcessPool:
                    if self._closed:
                        break
                    log.warning("A worker died on %s. Starting another.", job.item)
                    pool = self._new_pool()
            return Done(job.item, "failed", f"{_TRIES} workers died on it. It may need more memory than there is.")
        finally:
            self._idle.put(pool)

    def __call__(self, jobs: list[Job]) -> Iterator[Done]:
        threads = ThreadPoolExecutor(self.count)
        try:
            yield from (future.result() for future in as_completed([threads.submit(self.do, job) for job in jobs]))
        finally:
            threads.shutdown(wait=False, cancel_futures=True)

    def _new_pool(self) -> ProcessPoolExecutor:
        self._pools.append(pool := ProcessPoolExecutor(1, multiprocessing.get_context("spawn"), _start_worker))
        return pool


def _start_worker() -> None:
    """Leave Ctrl-C to the parent, and end when it does, however it goes."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    parent = multiprocessing.parent_process()
    assert parent

    def outlive() -> None:
        parent.join()
        os._exit(1)

    threading.Thread(target=outlive, daemon=True).start()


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
    from distributed import as_completed

    futures = {client.submit(work, job, pure=False): job for job in jobs}
    for future in as_completed(futures):
        yield answer(future, futures.pop(future))


def answer(future: Any, job: Job) -> Done:
    """A job's result, or why the cluster could not give one."""
    try:
        return future.result()
    except Exception as error:
        return Done(job.item, "failed", f"Its worker failed: {type(error).__name__}: {error}")
