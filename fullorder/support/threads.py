"""Threads for kernels, which release the GIL. No result depends on their number."""

import functools
import os
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from contextvars import ContextVar

from morphfe.fullorder.support.compiled.jit import WIDTH

_limit: ContextVar[int] = ContextVar("threads", default=0)


def thread_count() -> int:
    """All cores, unless `limit_threads`, MORPHFE_THREADS or NUMBA_NUM_THREADS says otherwise."""
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    asked = os.environ.get("MORPHFE_THREADS") or os.environ.get("NUMBA_NUM_THREADS") or ""
    return _limit.get() or (int(asked) if asked.isdigit() and int(asked) > 0 else cores)


@contextmanager
def limit_threads(count: int) -> Iterator[None]:
    """Use `count` threads inside the block."""
    token = _limit.set(count)
    try:
        yield
    finally:
        _limit.reset(token)


@functools.cache
def _helpers(count: int, process: int) -> ThreadPoolExecutor:
    """One pool for each process: a forked child inherits the cache, but not the threads."""
    return ThreadPoolExecutor(count, thread_name_prefix="morphfe")


def for_slices(work: Callable[[slice], None], count: int, smallest: int = WIDTH) -> None:
    """Call `work` on slices that cover range(count). They begin at multiples of WIDTH, so lanes group alike."""
    threads = thread_count()
    step = -(-max(count // (16 * threads), smallest) // WIDTH) * WIDTH
    pending = iter([slice(start, min(start + step, count)) for start in range(0, count, step)])

    def drain() -> None:
        for part in pending:
            work(part)

    helping = min(threads, -(-count // step)) - 1
    futures = [_helpers(threads - 1, os.getpid()).submit(drain) for _ in range(helping)]
    try:
        drain()
    finally:
        list(pending)  # after Ctrl-C the helpers find nothing more to do
        for future in futures:
            future.result()
