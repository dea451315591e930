"""The optional Dask cluster. Nothing imports Dask unless an address is given."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from typing import Any

from morphfe.fullorder.support.errors import InputError
from morphfe.fullorder.support.threads import limit_threads

Client = Any  # distributed.Client
_CONNECT_SECONDS, _WORKER_SECONDS = 4, 300


@contextmanager
def connected(address: str | None) -> Iterator[Client | None]:
    """A client of the scheduler at `address`, or None for no address."""
    if address is None:
        yield None
        return
    try:
        import distributed
    except ImportError as error:
        raise InputError('--scheduler needs Dask. In the morphfe folder, run: pip install ".[cluster]"') from error
    try:
        client = distributed.Client(address, timeout=_CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(
            f"Cannot reach a Dask scheduler at {address}. Start one with `dask scheduler`, and give its address."
        ) from error
    with client:
        worker_addresses(client)
        yield client


def worker_addresses(client: Client) -> list[str]:
    """The workers that are there now. Waits for the first, which a batch system may take a while to start."""
    if not (workers := client.nthreads()):
        try:
            client.wait_for_workers(1, timeout=_WORKER_SECONDS)
        except TimeoutError as error:
            raise InputError("The Dask scheduler has no workers. Start some with `dask worker ADDRESS`.") from error
        workers = client.nthreads()
    return sorted(workers)


def _on_one_thread(function: Callable[..., Any], *arguments: Any) -> Any:
    with limit_threads(1):  # Dask runs one task on each of the worker's threads
        return function(*arguments)


def run_tasks(client: Client | None, function: Callable[..., Any], tasks: Sequence[tuple]) -> Iterator[tuple[int, Any]]:
    """Yield the index and the result of each task as it ends: here, or on the cluster."""
    if client is None:
        yield from enumerate(function(*task) for task in tasks)
        return
    import distributed

    index = {client.submit(_on_one_thread, function, *task, pure=False): i for i, task in enumerate(tasks)}
    for future in distributed.as_completed(index, loop=client.loop):
        yield index.pop(future), future.result()
