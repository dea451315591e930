"""`morphfe point`."""

from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike

from morphfe.experiments.case import CaseLike, load_case
from morphfe.experiments.case.states import read_states
from morphfe.experiments.commands.options import PathLike, check_new_file, check_tolerance, model_for
from morphfe.fullorder.laws import layout
from morphfe.fullorder.laws.corotational import Corotational
from morphfe.fullorder.laws.law import Law, Response
from morphfe.fullorder.laws.layout import state_names
from morphfe.fullorder.rve.solver import RveSolver
from morphfe.fullorder.support.arrays import Array
from morphfe.fullorder.support.errors import InputError, choose
from morphfe.fullorder.support.storage import atomic_path
from morphfe.surrogate.model.gate import DEFAULT_TOLERANCE
from morphfe.surrogate.model.model import Model

RESPONSE_VERSION = 1


class _ColdLaw(Law):
    """States that have nothing to do with each other: the `model` where it is trusted, and RVEs from rest elsewhere."""

    def __init__(self, solver: RveSolver | None, model: Model | None, tolerance: float) -> None:
        self.solver, self.model, self.tolerance = solver, model, tolerance

    def evaluate(self, states: Array) -> Response:
        response = self.model.evaluate(states) if self.model else Response.unsolved(*states.shape)
        estimates = response.estimated_error.copy()
        if self.solver:
            rows = ~(response.solved & (estimates <= self.tolerance))
            response.put(rows, self.solver.respond(states[rows]))
        response.estimated_error = estimates
        return response


def _states(given: PathLike | ArrayLike, n_modes: int) -> Array:
    if isinstance(given, str | Path):
        return read_states(Path(given), n_modes)
    states, names = np.array(given, float, ndmin=2), state_names(n_modes)
    if states.shape[1:] != (len(names),) or not states.size or not np.isfinite(states).all():
        raise InputError(f"The states must be finite numbers in the shape (m, {len(names)}): {', '.join(names)}.")
    return states


def point(
    case: CaseLike,
    states: PathLike | ArrayLike,
    out: PathLike | None = None,
    *,
    method: str = "exact",
    model: PathLike | None = None,
    tolerance: float = DEFAULT_TOLERANCE,
    overwrite: bool = False,
) -> dict[str, Array]:
    """Energy, stress and tangent at `states`: a CSV file or an array (m, 4 + 3n), in the case's units.

    `method` is exact, surrogate or hybrid. Returns the arrays of the response, and saves them in `out` if that is
    given.
    """
    case, method = load_case(case), choose(method, ("exact", "surrogate", "hybrid"), "method")
    check_tolerance(tolerance)
    if out is not None:
        check_new_file(Path(out), overwrite)
    cell, trained = case.cell, None if method == "exact" else model_for(case, model)
    reduced = _states(states, cell.n_modes) / layout.state_units(cell.state_size, cell.units.length)
    law = _ColdLaw(None if method == "surrogate" else RveSolver(cell), trained, tolerance)
    with np.errstate(all="ignore"):
        response = (Corotational(law) if case.corotational else law).evaluate(reduced)
    arrays = {name: getattr(response.in_units(cell.units), name) for name in ("energy", "stress", "tangent", "solved")}
    if method != "surrogate":
        arrays["stable"] = response.stable
    if trained:
        arrays |= {"estimated_error": response.estimated_error, "trusted": response.estimated_error <= tolerance}
    if out is not None:
        with atomic_path(Path(out)) as temporary, temporary.open("wb") as file:
            np.savez(file, allow_pickle=False, format=RESPONSE_VERSION, **arrays)
    return arrays
