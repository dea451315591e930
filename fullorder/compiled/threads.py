"""Threads for kernels, which release the GIL. No result depends on their number."""

import functools
import math
import os
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from contextvars import ContextVar
from typing import TypeVar

from morphfe.fullorder.compiled.jit import WIDTH
from morphfe.fullorder.machine.environment import asked_threads
from morphfe.fullorder.machine.resources import core_count

_SLICES_PER_THREAD = 16  # points differ in cost, and with many slices the threads still finish together
_limit: ContextVar[int | None] = ContextVar("threads", default=None)
_Item = TypeVar("_Item")


def thread_count() -> int:
    """All cores that we may use, unless `limit_threads`, MORPHFE_THREADS or NUMBA_NUM_THREADS says otherwise."""
    return _limit.get() or asked_threads() or core_count()


@contextmanager
def limit_threads(count: int) -> Iterator[None]:
    """Use `count` threads inside the block."""
    token = _limit.set(count)
    try:
        yield
    finally:
        _limit.reset(token)


@functools.cache
def _pool(size: int, process_id: int) -> ThreadPoolExecutor:
    """One pool for each process: a forked child inherits the cache, but not the threads."""
    return ThreadPoolExecutor(size, thread_name_prefix="morphfe")


def _slices(count: int, least_length: int) -> list[slice]:
    """Slices that cover range(count). They begin at multiples of WIDTH, so the same points always share a vector."""
    length = math.ceil(least_length / WIDTH) * WIDTH
    return [slice(start, min(start + length, count)) for start in range(0, count, length)]


def for_each(work: Callable[[_Item], None], items: Sequence[_Item]) -> None:
    """Call `work` on each of the `items`, on all threads. They are begun in their order."""
    threads = thread_count() if len(items) > 1 else 1
    pending = iter(items)  # shared: each thread takes the next item when it is free

    def work_until_done() -> None:
        for item in pending:
            work(item)

    other_threads = min(threads, len(items)) - 1
    futures = [_pool(threads - 1, os.getpid()).submit(work_until_done) for _ in range(other_threads)]
    try:
        work_until_done()
    finally:
        list(pending)  # after Ctrl-C the other threads find nothing more to do
        for future in futures:
            if not future.cancel():  # a thread that has not woken up yet need not be waited for
                future.result()


def for_slices(work: Callable[[slice], None], count: int, smallest: int = WIDTH) -> None:
    """Call `work` on slices that cover range(count), on all threads. Only the last is shorter than `smallest`."""
    if 0 < count <= smallest:
        return work(slice(0, count))
    for_each(work, _slices(count, max(count // (_SLICES_PER_THREAD * thread_count()), smallest)))
