"""What contact costs: warm RVEs with it, against the same states without it."""

import itertools

import numpy as np

from morphfe.experiments.bench.timing import best_times, require_agreement
from morphfe.experiments.case import load_case
from morphfe.fullorder.base.arrays import Array
from morphfe.fullorder.laws.law import Response
from morphfe.fullorder.rve.bank import LocalBank
from morphfe.fullorder.rve.solver import RveSolver

# States of the square cell, and the share of the RVEs around each whose walls must touch.
_CENTRES = {
    "open": ([-0.1, 0, 0, -0.1, 0.12, 0, 0], 0),
    "touching": ([-0.26, 0.02, 0.02, -0.26, 0.193, 0, 0], 1),
}
_SPREAD = 2e-3  # of the states, in each entry
_MOVE = 1e-3  # between two evaluations, as in an early Newton iteration of a part
_MOVES_TO_WARM_UP = 8  # by then the links of the cold start have been dropped


class _MovingPoints:
    """RVEs that go to and fro between two sets of states (2, m, k)."""

    def __init__(self, solver: RveSolver, ends: Array) -> None:
        self._bank = LocalBank(solver)
        self._ends = itertools.cycle(ends)

    def __call__(self) -> Response:
        states = next(self._ends)
        return self._bank.solve(np.arange(len(states)), states)


def _cost_ratio(solver: RveSolver, centre: list[float], contact_share: float, rounds: int, count: int) -> float:
    random = np.random.default_rng(0)
    states = random.normal(centre, _SPREAD, (count, len(centre)))
    ends = np.array([states, random.normal(states, _MOVE)])
    rivals = {"with": _MovingPoints(solver, ends), "without": _MovingPoints(solver.without_contact, ends)}
    for _ in range(_MOVES_TO_WARM_UP):
        responses = {name: rival() for name, rival in rivals.items()}
    require_agreement("The shares in contact", abs(responses["with"].in_contact.mean() - contact_share), 0)
    require_agreement("The shares with a solution", 1 - responses["without"].solved.mean(), 0)
    times = best_times(rivals, rounds)
    return times["with"] / times["without"]


def contact_costs(rounds: int, count: int, small: bool) -> dict[str, float]:
    """For `count` points of the fine cell, and of the coarse one; if `small`, of that alone."""
    figures = {}
    for resolution in ("coarse",) if small else ("coarse", "fine"):
        solver = RveSolver(load_case("cushion").changed(cell={"resolution": resolution}).cell, uniform=True)
        for name, (centre, share) in _CENTRES.items():
            figures[f"contact_{name}_cost_{resolution}"] = _cost_ratio(solver, centre, share, rounds, count)
    return figures
