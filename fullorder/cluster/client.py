"""Connecting to a cluster, and running tasks on its workers."""

import asyncio
import logging
from collections import Counter, deque
from collections.abc import Callable, Collection, Iterator, Sequence
from concurrent.futures import FIRST_COMPLETED, CancelledError, Future, wait
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from typing import Any

from morphfe.fullorder.base.errors import InputError, ServiceError, UnreachableServiceError
from morphfe.fullorder.cluster.background import in_background
from morphfe.fullorder.cluster.roster import GO_ON, POLL_SECONDS, Roster, lost_scheduler
from morphfe.fullorder.compiled.threads import limit_threads
from morphfe.fullorder.machine.environment import check_environment

_CONNECT_SECONDS = 4
_CLOSE_SECONDS = 2  # a cluster that takes longer to hear our goodbye notices the closed connection instead
_MOST_LOSSES = 4  # of workers under one piece of work; beyond that, the work itself is what kills them

# These log a traceback for each broken connection. The ServiceError says it once, with the mend.
_NOISY_LOGGERS = ("distributed.client", "distributed.batched", "distributed.comm", "tornado.application")


class WorkerLost(Exception):
    """A task's worker died, paused or fell silent. The work can be given to another."""


@dataclass(eq=False)
class Task:
    """A call that was sent to one worker."""

    worker: str
    remote: Any  # Dask's future
    outcome: Future

    def abandon(self) -> None:
        """Let the cluster drop the task and its result."""
        self.remote.release()


class Client:
    """A connection to a scheduler. Each task goes to one named worker, whose version has been checked."""

    def __init__(self, dask: Any, address: str) -> None:
        self._dask = dask  # a distributed.Client
        self._address = address
        self._roster = Roster(dask, address)

    def workers(self) -> dict[str, int]:
        """The threads of each worker that can work now, by address. There is at least one."""
        return self._roster.ready()

    def submit(self, worker: str, function: Callable[..., Any], *arguments: Any) -> Task:
        try:
            remote = self._dask.submit(function, *arguments, workers=[worker], pure=False)
        except Exception as error:  # Dask raises a plain one for a closed client
            if self._dask.status != "running":
                raise lost_scheduler(self._address) from error
            raise
        return Task(worker, remote, in_background(remote.result))

    def next_ended(self, tasks: Collection[Task]) -> Task:
        """Wait until one of `tasks` has finished, or has lost its worker."""
        by_outcome = {task.outcome: task for task in tasks}
        while True:
            finished = wait(by_outcome, timeout=POLL_SECONDS, return_when=FIRST_COMPLETED).done
            if finished:
                return by_outcome[finished.pop()]
            workers = self.workers()
            for task in tasks:
                if task.worker not in workers:
                    return task

    def result(self, task: Task) -> Any:
        """The result of a task that has ended. Raises what the task raised, or WorkerLost."""
        from distributed import KilledWorker

        has_finished = task.outcome.done()
        task.abandon()
        if not has_finished:
            raise WorkerLost
        error = task.outcome.exception()
        if isinstance(error, KilledWorker):
            raise WorkerLost from error
        is_disconnected = isinstance(error, OSError | CancelledError | asyncio.CancelledError)
        if is_disconnected or (error and self._dask.status != "running"):
            raise lost_scheduler(self._address) from error
        if isinstance(error, RuntimeError) and "deserialization of the task graph" in str(error):
            raise ServiceError(
                f"The Dask scheduler at {self._address} cannot read morphfe's tasks. Install the same morphfe and "
                "Dask on its machine too, and restart it."
            ) from error
        return task.outcome.result()

    def tell_workers(self, function: Callable[..., Any], *arguments: Any) -> None:
        """Call `function` on all workers that answer soon. This never fails."""
        wait([in_background(self._dask.run, function, *arguments, on_error="ignore")], timeout=_CLOSE_SECONDS)

    def check_losses(self, losses: int) -> None:
        """Stop if one piece of work has lost its worker too often."""
        if losses > _MOST_LOSSES:
            raise ServiceError(
                f"Dask workers died or paused {losses} times under the same work, most likely for lack of memory. "
                f"Raise their --memory-limit, or add workers. {GO_ON}"
            )


def _connect(address: str) -> Any:
    try:
        import distributed
    except ImportError as error:
        raise InputError('--scheduler needs Dask. In the morphfe folder, run: pip install ".[cluster]"') from error
    try:
        return distributed.Client(address, timeout=_CONNECT_SECONDS, set_as_default=False)
    except ValueError as error:
        raise InputError(f"--scheduler {address} is not an address. Give one such as tcp://127.0.0.1:8786.") from error
    except (OSError, RuntimeError) as error:
        raise UnreachableServiceError(
            f"Cannot reach a Dask scheduler at {address}. Start one with `dask scheduler`, and give its address."
        ) from error


def _disconnect(dask: Any) -> None:
    wait([in_background(dask.close)], timeout=_CLOSE_SECONDS)


@contextmanager
def connected(address: str | None) -> Iterator[Client | None]:
    """A client of the scheduler at `address`, once that has a worker; or None for no address."""
    if address is None:
        yield None
        return
    check_environment()
    dask = _connect(address)
    with ExitStack() as cleanup:
        for logger in map(logging.getLogger, _NOISY_LOGGERS):
            cleanup.callback(logger.setLevel, logger.level)
            logger.setLevel(logging.CRITICAL)
        cleanup.callback(_disconnect, dask)
        client = Client(dask, address)
        client.workers()
        yield client


def _on_one_thread(function: Callable[..., Any], *arguments: Any) -> Any:
    with limit_threads(1):  # Dask runs one task on each of the worker's threads
        return function(*arguments)


def run_tasks(client: Client | None, function: Callable[..., Any], tasks: Sequence[tuple]) -> Iterator[tuple[int, Any]]:
    """Call `function` with each tuple of arguments, here or on the cluster. Yield each index and result as it ends."""
    if client is None:
        yield from enumerate(function(*arguments) for arguments in tasks)
        return
    waiting = deque(range(len(tasks)))
    running: dict[Task, int] = {}
    losses: Counter[int] = Counter()
    while waiting or running:
        busy_threads = Counter(task.worker for task in running)
        for worker, threads in client.workers().items():
            for _ in range(min(threads - busy_threads[worker], len(waiting))):
                index = waiting.popleft()
                running[client.submit(worker, _on_one_thread, function, *tasks[index])] = index
        ended = client.next_ended(running)
        index = running.pop(ended)
        try:
            result = client.result(ended)
        except WorkerLost:
            losses[index] += 1
            client.check_losses(losses[index])
            waiting.appendleft(index)
        else:
            yield index, result
