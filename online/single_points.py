"""A method's law at states that have nothing to do with each other, outside any run."""

import numpy as np

from morphfe.fullorder.base.arrays import Array
from morphfe.fullorder.cell.cell import Cell
from morphfe.fullorder.cell.family import reduced_states
from morphfe.fullorder.laws.hole_pressure import total_law
from morphfe.fullorder.laws.law import Law, Response
from morphfe.fullorder.rve.solver import RveSolver
from morphfe.online.contact.open_holes import for_open_holes
from morphfe.online.methods.two_scale import TwoScale
from morphfe.online.theories.theory import Theory
from morphfe.surrogate.model.gate import is_trusted
from morphfe.surrogate.model.model import Model


class _ColdLaw(Law):
    """The `model` where it is trusted, and RVEs that the `solver` brings from rest elsewhere. Either may be missing."""

    def __init__(self, solver: RveSolver | None, model: Law | None, tolerance: float) -> None:
        self._solver = solver
        self._model = model
        self._tolerance = tolerance

    def evaluate(self, states: Array) -> Response:
        response = self._model.evaluate(states) if self._model else Response.unsolved(*states.shape)
        estimates = response.estimated_error.copy()
        if self._solver:
            rows = ~(response.solved & is_trusted(estimates, self._tolerance))
            response.put(rows, self._solver.respond(states[rows]))
        response.estimated_error = estimates  # the gate's, also where the RVE has answered
        return response


class SinglePoints:
    """There is a `model` if the `kind` of method needs one."""

    def __init__(self, kind: type[TwoScale], cell: Cell, theory: Theory, model: Model | None, tolerance: float) -> None:
        solver = kind.solver_for(cell, theory)
        self._kind = kind
        self._units = cell.units
        self._layout = cell.layout
        self._family = cell.family
        self._has_contact = cell.contact
        self._tolerance = tolerance
        learnt = for_open_holes(model, solver) if model else None
        cold = _ColdLaw(solver if kind.solves_rves else None, learnt, tolerance)
        self._law = total_law(theory.law(cold, solver), cell.layout)

    def respond(self, states: Array) -> Response:
        """The response to states (m, k), both in the user's units."""
        reduced = reduced_states(states, self._layout, self._units, self._family)
        with np.errstate(all="ignore"):
            return self._law.evaluate(reduced).in_units(self._units, self._layout)

    def arrays(self, response: Response) -> dict[str, Array]:
        """What this method knows of a response. The keys are public: see docs/formats.md."""
        arrays = {
            "energy": response.energy,
            "stress": response.stress,
            "tangent": response.tangent,
            "solved": response.solved,
        }
        if self._kind.solves_rves:
            arrays["stable"] = response.stable
        if self._has_contact:
            arrays["touching"] = response.in_contact
        if self._kind.needs_model:
            arrays["estimated_error"] = response.estimated_error
            arrays["trusted"] = is_trusted(response.estimated_error, self._tolerance)
        return arrays
