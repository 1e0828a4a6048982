"""vibid's log in Prefect's UI."""

import logging
from collections.abc import Iterator
from contextlib import contextmanager

from prefect import get_run_logger

from flows.activity import log


class _ToFlowRun(logging.Handler):
    def __init__(self) -> None:
        super().__init__(logging.INFO)
        self._logger = get_run_logger()

    def emit(self, record: logging.LogRecord) -> None:
        self._logger.log(record.levelno, "%s", record.getMessage())


@contextmanager
def forwarding_logs() -> Iterator[None]:
    """Copy what vibid logs inside the block to the current flow run."""
    log.addHandler(handler := _ToFlowRun())
    try:
        yield
    finally:
        log.removeHandler(handler)
