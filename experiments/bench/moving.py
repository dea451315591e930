"""Warm RVEs, as the iterations of a part meet them."""

import itertools

import numpy as np

from morphfe.fullorder.base.arrays import Array
from morphfe.fullorder.laws.law import Response
from morphfe.fullorder.rve.bank import LocalBank
from morphfe.fullorder.rve.solver import RveSolver

_SPREAD = 2e-3  # of the states, in each entry
_MOVE = 1e-3  # between two evaluations, as in an early Newton iteration of a part


def ends_around(centre: list[float], count: int) -> Array:
    """Two sets of states (2, count, k), a small move apart."""
    random = np.random.default_rng(0)
    states = random.normal(centre, _SPREAD, (count, len(centre)))
    return np.array([states, random.normal(states, _MOVE)])


class MovingPoints:
    """RVEs that go to and fro between two sets of states (2, m, k)."""

    def __init__(self, solver: RveSolver, ends: Array) -> None:
        self._bank = LocalBank(solver)
        self._ends = itertools.cycle(ends)

    def __call__(self) -> Response:
        states = next(self._ends)
        return self._bank.solve(np.arange(len(states)), states)
