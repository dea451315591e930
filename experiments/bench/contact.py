"""What contact costs: warm RVEs with it, against the same states without it."""

from morphfe.experiments.bench.moving import MovingPoints, ends_around
from morphfe.experiments.bench.timing import best_times, require_agreement
from morphfe.experiments.case import load_case
from morphfe.fullorder.rve.solver import RveSolver

# States of the square cell, and the share of the RVEs around each whose walls must touch.
_CENTRES = {
    "open": ([-0.1, 0, 0, -0.1, 0.12, 0, 0], 0),
    "touching": ([-0.26, 0.02, 0.02, -0.26, 0.193, 0, 0], 1),
}
_MOVES_TO_WARM_UP = 8  # by then the links of the cold start have been dropped


def _cost_ratio(solver: RveSolver, centre: list[float], contact_share: float, rounds: int, count: int) -> float:
    ends = ends_around(centre, count)
    rivals = {"with": MovingPoints(solver, ends), "without": MovingPoints(solver.without_contact, ends)}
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
