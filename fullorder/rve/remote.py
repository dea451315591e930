"""A bank of RVEs on a Dask cluster. Warm states stay on their worker: only states and responses travel.

When a worker joins or is lost, the points are dealt out anew. All then start from cold, which gives the same answer.
"""

import uuid
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from morphfe.fullorder.base.arrays import Array
from morphfe.fullorder.cluster import Client, WorkerLost
from morphfe.fullorder.compiled.jit import WIDTH
from morphfe.fullorder.compiled.threads import limit_threads
from morphfe.fullorder.laws.law import Response
from morphfe.fullorder.rve.bank import Bank, Guide, LocalBank
from morphfe.fullorder.rve.solver import RveSolver

_RUN_OF_POINTS = 4 * WIDTH  # neighbours share lanes; runs are dealt out in turn, so that hard regions spread


class _Key(NamedTuple):
    """Names one worker's part of a remote bank."""

    bank: str
    deal: int  # counts how often the points have been dealt out
    worker: str  # several may live in one process


class _Call(NamedTuple):
    """A call of one of a bank's methods. It reaches a worker with that worker's next share."""

    method: str
    arguments: tuple[Any, ...] = ()


_local_banks: dict[_Key, LocalBank] = {}  # on a worker


def _forget(bank: str, before_deal: int) -> None:
    """Runs on a worker."""
    for key in list(_local_banks):
        if key.bank == bank and key.deal < before_deal:
            _local_banks.pop(key, None)


@dataclass
class _Share:
    """One worker's part of a batch."""

    key: _Key
    empty_bank: LocalBank | None  # only in the first share of a deal
    earlier_calls: list[_Call]
    points: Array
    states: Array

    def solve(self) -> tuple[Response, int]:
        """Runs on the worker. Returns the response and the Newton iterations that it took."""
        import distributed

        if self.empty_bank is not None:
            _forget(self.key.bank, before_deal=self.key.deal)
            _local_banks[self.key] = self.empty_bank
        if self.key not in _local_banks:  # the worker was restarted under its old address
            raise WorkerLost
        bank = _local_banks[self.key]
        for call in self.earlier_calls:
            getattr(bank, call.method)(*call.arguments)
        iterations_before = bank.solver.newton.iterations
        with limit_threads(distributed.get_worker().state.nthreads):
            response = bank.solve(self.points, self.states)
        return response, bank.solver.newton.iterations - iterations_before


class RemoteBank(Bank):
    """Deals the points out to the workers that are there at each call. Close it to free their memory."""

    def __init__(self, client: Client, solver: RveSolver, guide: Guide | None = None) -> None:
        self.client = client
        self.solver = solver
        self._guide = guide
        self._name = uuid.uuid4().hex
        self._deal = 0
        self._workers: list[str] = []
        self._unsent: dict[str, list[_Call]] = {}  # for each worker that has had a share in this deal

    def solve(self, points: Array, states: Array) -> Response:
        losses = 0
        while True:
            workers = list(self.client.workers())
            if losses or workers != self._workers:
                self._deal += 1
                self._workers = workers
                self._unsent = {}
            try:
                return self._solve_on_workers(points, states)
            except WorkerLost:
                losses += 1
                self.client.check_losses(losses)

    def _share(self, worker: str, points: Array, states: Array) -> _Share:
        is_first = worker not in self._unsent
        earlier_calls = self._unsent.get(worker, [])
        self._unsent[worker] = []
        return _Share(
            key=_Key(self._name, self._deal, worker),
            empty_bank=LocalBank(self.solver, self._guide) if is_first else None,
            earlier_calls=earlier_calls,
            points=points,
            states=states,
        )

    def _solve_on_workers(self, points: Array, states: Array) -> Response:
        owners = points // _RUN_OF_POINTS % len(self._workers)
        rows_of_task = {}
        for index, worker in enumerate(self._workers):
            rows = np.flatnonzero(owners == index)
            if len(rows):
                share = self._share(worker, points[rows], states[rows])
                rows_of_task[self.client.submit(worker, share.solve)] = rows
        response = Response.unsolved(*states.shape)
        try:
            while rows_of_task:
                task = self.client.next_ended(rows_of_task)
                part, iterations = self.client.result(task)
                response.put(rows_of_task.pop(task), part)
                self.solver.newton.iterations += iterations
        finally:
            for task in rows_of_task:
                task.abandon()
        return response

    def _send_later(self, call: _Call) -> None:
        for calls in self._unsent.values():
            calls.append(call)

    def commit(self) -> None:
        self._send_later(_Call("commit"))

    def discard(self) -> None:
        self._send_later(_Call("discard"))

    def release(self, points: Array | None = None) -> None:
        self._send_later(_Call("release", (points,)))

    def close(self) -> None:
        self.client.tell_workers(_forget, self._name, self._deal + 1)
