"""Which of a cluster's workers can be given work."""

import functools
import hashlib
import logging
import math
import time
from collections import Counter
from concurrent.futures import Future, wait
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from morphfe.fullorder.base.errors import ServiceError
from morphfe.fullorder.cluster.background import in_background
from morphfe.fullorder.machine.environment import asked_cluster_wait

POLL_SECONDS = 0.5
_GRACE_SECONDS = 10  # a worker may pause or miss its heartbeats for this long. Dask's are up to 5 s apart
_FIRST_WAIT_SECONDS = 300  # for the first worker, which a batch system may take a while to start
_LATER_WAIT_SECONDS = 120  # for a cluster that has worked before; a nanny replaces a worker in seconds

GO_ON = "What was finished is kept: repeat the command with --resume."
_READY = "ready"
_CHECKING = "starting morphfe"
_log = logging.getLogger("morphfe")


@functools.cache
def code_fingerprint() -> str:
    """A hash of the source that workers run. Two checkouts may differ and still carry one version number."""
    package = Path(__file__).parents[2]
    files = [*package.glob("fullorder/**/*.py"), *package.glob("surrogate/**/*.py")]
    contents = sorted(file.read_text(encoding="utf-8") for file in files)
    return hashlib.sha256("".join(contents).encode()).hexdigest()


def lost_scheduler(address: str) -> ServiceError:
    return ServiceError(f"Lost the connection to the Dask scheduler at {address}. Start it again. {GO_ON}")


@dataclass
class _Worker:
    """What we have seen of one worker. Times are on our own clock, since the cluster's may differ."""

    address: str
    threads: int
    check: Future  # of its `code_fingerprint`
    joined: float
    status: str = ""  # Dask's word, such as running or paused
    heartbeat: float = math.nan  # the time of its last one, on the scheduler's clock
    last_running: float = -math.inf

    def observe(self, report: dict[str, Any]) -> None:
        self.status = report["status"]
        if self.status == "running" and report["last_seen"] != self.heartbeat:
            self.last_running = time.monotonic()
        self.heartbeat = report["last_seen"]

    def condition(self) -> str:
        """`_READY`, or what keeps it from working. Raises ServiceError if it has the wrong code."""
        if time.monotonic() - self.last_running > _GRACE_SECONDS:
            return "not answering" if self.status == "running" else self.status
        if not self.check.done():
            return _CHECKING
        # The check itself fails only if the scheduler does, which the roster notices.
        answer = None if self.check.exception() else self.check.result().get(self.address)
        if answer == code_fingerprint():
            return _READY
        if answer is None or isinstance(answer, OSError):
            return "out of the scheduler's reach"
        mend = "Install the same morphfe on every machine of the cluster, and restart the workers."
        if isinstance(answer, str):
            raise ServiceError(f"The Dask worker {self.address} runs another version of morphfe. {mend}")
        raise ServiceError(f"The Dask worker {self.address} has no morphfe, or another version: {answer}. {mend}")


class Roster:
    """Watches the workers through `dask`, a distributed.Client of the scheduler at `address`."""

    def __init__(self, dask: Any, address: str) -> None:
        self._dask = dask
        self._address = address
        self._workers: dict[str, _Worker] = {}
        self._question: Future | None = None  # to the scheduler, while it is unanswered
        self._answered = -math.inf
        self._has_worked = False

    def _ask_scheduler(self) -> dict[str, Any]:
        """Not by `scheduler_info`: before Dask 2026.11 that may return the answer to a poll for only a few workers."""
        return self._dask.sync(self._dask.scheduler.identity)

    def _refresh(self) -> bool:
        """Ask the scheduler about its workers, unless that was just done. False if it has not answered yet."""
        if time.monotonic() - self._answered < POLL_SECONDS:
            return True
        if self._question is None:
            self._question = in_background(self._ask_scheduler)
        question = self._question
        wait([question], timeout=POLL_SECONDS)
        if self._dask.status != "running":
            raise lost_scheduler(self._address)
        if not question.done():
            return False
        self._question = None
        if question.exception() or not question.result():
            raise lost_scheduler(self._address)
        self._answered = time.monotonic()
        self._observe(question.result()["workers"])
        return True

    def _observe(self, reports: dict[str, dict[str, Any]]) -> None:
        for gone in self._workers.keys() - reports.keys():
            del self._workers[gone]
        for address, report in reports.items():
            if address not in self._workers:
                check = in_background(self._dask.run, code_fingerprint, workers=[address], on_error="return")
                self._workers[address] = _Worker(address, report["nthreads"], check, joined=time.monotonic())
            self._workers[address].observe(report)

    def _ready_now(self) -> dict[str, int]:
        """Workers that start together are taken on together, since each change of the roster costs warm states."""
        newcomers = [worker for worker in self._workers.values() if time.monotonic() - worker.joined < _GRACE_SECONDS]
        checks = [worker.check for worker in newcomers if worker.condition() == _CHECKING]
        if wait(checks, timeout=POLL_SECONDS).not_done:
            return {}
        ready = [worker for worker in self._workers.values() if worker.condition() == _READY]
        return dict(sorted((worker.address, worker.threads) for worker in ready))

    def _hindrance(self, scheduler_answers: bool) -> tuple[str, str]:
        """Why there is no worker, and the mend."""
        scheduler = f"the Dask scheduler at {self._address}"
        if not scheduler_answers:
            return f"{scheduler} does not answer", "Restart it."
        if not self._workers:
            return f"{scheduler} has no workers", f"Start some with `dask worker {self._address}`."
        conditions = Counter(worker.condition() for worker in self._workers.values())
        listing = ", ".join(f"{count} {condition}" for condition, count in conditions.items())
        cause = f"no worker of {scheduler} is ready ({listing})"
        if "paused" in conditions:
            return cause, "Dask pauses a worker that is short of memory: raise its --memory-limit, or add workers."
        return cause, "Restart the workers."

    def ready(self) -> dict[str, int]:
        """The threads of each worker that can work now, by address. Waits for one, for a limited time."""
        limit = asked_cluster_wait() or (_LATER_WAIT_SECONDS if self._has_worked else _FIRST_WAIT_SECONDS)
        start = time.monotonic()
        told = False
        while True:
            scheduler_answers = self._refresh()
            workers = self._ready_now() if scheduler_answers else {}
            if workers:
                self._has_worked = True
                return workers
            waited = time.monotonic() - start
            cause, mend = self._hindrance(scheduler_answers)
            if waited > limit:
                raise ServiceError(f"Stopped after waiting {limit} s: {cause}. {mend} {GO_ON}")
            # A busy scheduler and workers that are importing morphfe are no news at first.
            is_routine = not scheduler_answers or _CHECKING in cause
            if not told and (not is_routine or waited > min(_GRACE_SECONDS, limit / 2)):
                _log.warning("Waiting up to %d s (MORPHFE_CLUSTER_WAIT), since %s.", limit, cause)
                told = True
            time.sleep(POLL_SECONDS / 5)
