"""A bank of RVEs on a Dask cluster. Warm states stay on their worker: only states and responses travel.

A worker that lacks a point's state, because another worker died, solves it from cold, and so gives the same answer.
"""

import threading
import uuid
from contextlib import suppress
from dataclasses import dataclass

import numpy as np

from morphfe.fullorder.laws.law import Response
from morphfe.fullorder.rve.bank import Bank, Guide, LocalBank
from morphfe.fullorder.rve.solver import RveSolver
from morphfe.fullorder.support.arrays import Array
from morphfe.fullorder.support.cluster import Client, worker_addresses
from morphfe.fullorder.support.compiled.jit import WIDTH
from morphfe.fullorder.support.threads import limit_threads

_RUN_OF_POINTS = 4 * WIDTH  # neighbours share lanes; runs are dealt out in turn, so that hard regions spread
_banks: dict[str, LocalBank] = {}  # on a worker: its share of each client's bank
_lock = threading.Lock()


def _pair(solver: RveSolver, guide: Guide | None) -> tuple[RveSolver, Guide | None]:
    return solver, guide


@dataclass
class _Share:
    """One worker's part of a batch, behind the commits, discards and releases that it has not yet heard of."""

    name: str
    pending: list[tuple]
    points: Array
    states: Array

    def solve(self, parts: tuple[RveSolver, Guide | None]) -> tuple[Response, int]:
        """Runs on the worker. Returns the response and the Newton iterations that it took."""
        import distributed

        # The share of a worker that died may land here while this worker's own is running.
        with _lock, limit_threads(distributed.get_worker().state.nthreads):
            bank = _banks.setdefault(self.name, LocalBank(*parts))
            for method, *arguments in self.pending:
                getattr(bank, method)(*arguments)
            before = bank.solver.iterations
            return bank.solve(self.points, self.states), bank.solver.iterations - before


def _drop_share(name: str) -> None:
    _banks.pop(name, None)


class RemoteBank(Bank):
    """Deals the points out to the workers that are there at each call. Close it to free their memory."""

    def __init__(self, client: Client, solver: RveSolver, guide: Guide | None = None) -> None:
        self.client, self.solver, self._name = client, solver, uuid.uuid4().hex
        self._parts = client.submit(_pair, solver, guide, pure=False)
        self._pending: dict[str, list[tuple]] = {}

    def solve(self, points: Array, states: Array) -> Response:
        workers = worker_addresses(self.client)
        owners, shares = points // _RUN_OF_POINTS % len(workers), {}
        for index, worker in enumerate(workers):
            if len(rows := np.flatnonzero(owners == index)):
                pending, self._pending[worker] = self._pending.get(worker, []), []
                task = _Share(self._name, pending, points[rows], states[rows])
                placing = {"workers": [worker], "allow_other_workers": True, "pure": False}
                shares[self.client.submit(task.solve, self._parts, **placing)] = rows
        response = Response.unsolved(*states.shape)
        for rows, (part, iterations) in zip(shares.values(), self.client.gather(list(shares))):
            response.put(rows, part)
            self.solver.iterations += iterations
        return response

    def _tell(self, *call: object) -> None:
        for pending in self._pending.values():
            pending.append(call)

    def commit(self) -> None:
        self._tell("commit")

    def discard(self) -> None:
        self._tell("discard")

    def release(self, points: Array | None = None) -> None:
        self._tell("release", points)

    def close(self) -> None:
        with suppress(OSError):  # a cluster that is gone holds nothing
            self.client.run(_drop_share, self._name, on_error="ignore")
