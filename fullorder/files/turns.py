"""Taking turns with other processes, where doing a thing at the same time is only wasteful."""

from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

from morphfe.fullorder.base.progress import report_progress


@contextmanager
def turn_at(path: Path, longest_wait: float, label: str | None = None) -> Iterator[None]:
    """Hold the lock file `path`. After `longest_wait` seconds, or on a file system with no locks, go on without it.

    A wait is shown under its `label`.
    """
    from filelock import FileLock, Timeout

    # The library's substitute for a lock is a marker file, which a killed job would leave for ever.
    lock = FileLock(path, fallback_to_soft=False)
    with ExitStack() as held:
        with suppress(OSError, NotImplementedError):
            try:
                held.enter_context(lock.acquire(timeout=0 if label else longest_wait))
            except Timeout:
                if label:
                    report_progress(label, 0, 1)
                    with suppress(Timeout):
                        held.enter_context(lock.acquire(timeout=longest_wait))
                    report_progress(label, 1, 1)
        yield
