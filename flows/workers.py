"""Local processes to do reprocessing jobs in. A worker that dies loses nothing: its job is done again.

This module loads quickly, so that the workers can start while their parent is still reading the campaign.
"""

import gc
import multiprocessing
import os
import signal
import threading
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor, as_completed
from importlib import import_module
from queue import SimpleQueue
from typing import TYPE_CHECKING, Any

from flows.activity import log

if TYPE_CHECKING:
    from flows.reprocessing import Done, Job

_TRIES = 3
_USED_BY_MOST_JOBS = (
    *("flows.reprocessing", "vibid.store.hdf5", "processing.frf", "processing.modes", "processing.pod"),
    *("scipy.linalg", "scipy.fft", "scipy.ndimage", "scipy.optimize"),
)
ONE_THREAD = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1")


class LocalWorkers:
    """Each process has a pipe of its own, so that one's death touches only the job that it had."""

    def __init__(self, count: int) -> None:
        self.count = count
        self._processes: list[Any] = []
        self._idle: SimpleQueue[Any] = SimpleQueue()
        self._closed = False
        for _ in range(count):
            self._idle.put(self._start())

    def __enter__(self) -> "LocalWorkers":
        return self

    def __exit__(self, *exception: Any) -> None:
        """Jobs still in hand are dropped: the store takes no harm from that."""
        self._closed = True
        for process in self._processes:
            process.kill()
        for process in self._processes:
            process.join()

    def do(self, job: "Job") -> "Done":
        """Wait for a free worker, and for its answer. Many threads may call this."""
        from flows.reprocessing import Done

        pipe = self._idle.get()
        try:
            for _ in range(_TRIES):
                try:
                    pipe.send(job)
                    return pipe.recv()
                except (EOFError, OSError):
                    if self._closed:
                        return Done(job.item, "failed", "The run was stopped.")
                    log.warning("A worker died on %s. Starting another.", job.item)
                    pipe = self._start()
            return Done(job.item, "failed", f"{_TRIES} workers died on it. It may need more memory than there is.")
        finally:
            self._idle.put(pipe)

    def __call__(self, jobs: list["Job"]) -> Iterator["Done"]:
        threads = ThreadPoolExecutor(self.count)
        try:
            yield from (future.result() for future in as_completed([threads.submit(self.do, job) for job in jobs]))
        finally:
            threads.shutdown(wait=False, cancel_futures=True)

    def _start(self) -> Any:
        context = multiprocessing.get_context("spawn")
        pipe, other_end = context.Pipe()
        with other_end:
            process = context.Process(target=_serve, args=(other_end,), daemon=True)
            process.start()
        self._processes.append(process)
        return pipe


def _serve(pipe: Any) -> None:
    """Answer jobs. Leave Ctrl-C to the parent, and end when it does, however it goes."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    threading.Thread(target=_end_with_parent, daemon=True).start()
    os.environ.update(ONE_THREAD)
    _load()
    from flows.reprocessing import attempt

    try:
        while True:
            pipe.send(attempt(pipe.recv()))
    except (EOFError, OSError):
        return


def _load() -> None:
    """Import while the parent is still looking for work. Modules leave no garbage, so the collector is spared them."""
    gc.disable()
    for name in _USED_BY_MOST_JOBS:
        import_module(name)
    gc.freeze()
    gc.enable()


def _end_with_parent() -> None:
    parent = multiprocessing.parent_process()
    assert parent
    parent.join()
    os._exit(1)
