"""Dask's calls block, and may never return. Each runs in a thread of its own, so that the caller can give up."""

import threading
from collections.abc import Callable
from concurrent.futures import Future
from typing import Any


def in_background(function: Callable[..., Any], *arguments: Any, **keywords: Any) -> Future:
    """Start the call. Unlike a pool's threads, its thread does not keep the process from ending."""
    outcome: Future = Future()

    def call() -> None:
        try:
            outcome.set_result(function(*arguments, **keywords))
        except BaseException as error:  # asyncio's CancelledError is no Exception
            outcome.set_exception(error)

    threading.Thread(target=call, name="morphfe-cluster", daemon=True).start()
    return outcome
