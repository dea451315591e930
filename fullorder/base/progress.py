"""Long computations report here; the command line listens and draws the bars."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar

Listener = Callable[[str, int, int], None]
_listener: ContextVar[Listener | None] = ContextVar("progress", default=None)


def report_progress(label: str, done: int, total: int) -> None:
    """Say that `done` of the `total` parts of the work called `label` are finished."""
    current_listener()(label, done, total)


def current_listener() -> Listener:
    return _listener.get() or (lambda label, done, total: None)


@contextmanager
def listening(listener: Listener) -> Iterator[None]:
    """Send the progress of the block to `listener(label, done, total)`."""
    token = _listener.set(listener)
    try:
        yield
    finally:
        _listener.reset(token)
