"""How long work says how far it is, without knowing who listens."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar

_listener: ContextVar[Callable[[float], None] | None] = ContextVar("progress", default=None)


def report_progress(done: float, total: float) -> None:
    """Tell the listener, if there is one, that `done` of `total` is finished."""
    if (listener := _listener.get()) and total > 0:
        listener(min(done / total, 1.0))


@contextmanager
def listening(listener: Callable[[float], None]) -> Iterator[None]:
    """Pass the finished fraction of the work inside the block to `listener`."""
    token = _listener.set(listener)
    try:
        yield
    finally:
        _listener.reset(token)
