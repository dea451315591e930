"""The RVE of a cell, solved at any states."""

from dataclasses import replace
from functools import cached_property, lru_cache

import numpy as np

from morphfe.fullorder.base.arrays import Array
from morphfe.fullorder.base.progress import report_progress
from morphfe.fullorder.cell.cell import Cell
from morphfe.fullorder.laws.law import Response
from morphfe.fullorder.laws.layout import H11, Layout
from morphfe.fullorder.rve.contact.newton import ContactNewton
from morphfe.fullorder.rve.kernel.plan import Plan
from morphfe.fullorder.rve.newton import STRICT, RveNewton
from morphfe.fullorder.rve.tracks import Tracks

_ERROR_FLOOR_STRAIN = 0.01
_STATES_AT_ONCE = 512  # in `respond`, which bounds its memory
_KEPT_PLANS = 8


@lru_cache(maxsize=_KEPT_PLANS)
def _shared_plan(cell: Cell, layout: Layout, uniform: bool) -> Plan:
    """A plan takes longer to make than a small run takes. It never changes, so the solvers of one cell share it."""
    return Plan(cell, layout, uniform=uniform)


class RveSolver:
    """Solves RVEs of one cell from cold. To follow some from state to state, put its `newton` into `Tracks`.

    Its states have the cell's layout, unless it is given one with fewer entries.

    The paper keeps the fluctuation orthogonal to phi X, so that it cannot undo grad v. A solver for `uniform` patterns
    is given no grad v, and lacks these constraints, which would only stiffen the cell. Its states keep their size.
    """

    def __init__(self, cell: Cell, layout: Layout | None = None, uniform: bool = False) -> None:
        self.cell = cell
        self.layout = layout or cell.layout
        self.uniform = uniform

    @cached_property
    def plan(self) -> Plan:
        """It is made only when needed: a solver whose constants are all in the cache solves nothing."""
        return _shared_plan(self.cell, self.layout, self.uniform)

    @cached_property
    def newton(self) -> RveNewton:
        return RveNewton(self.plan)

    @property
    def contact(self) -> ContactNewton | None:
        return self.newton.contact

    def __reduce__(self) -> tuple:
        """A worker of a cluster repeats the analysis, with its own lane width."""
        return RveSolver, (replace(self.cell), self.layout, self.uniform)

    @property
    def constrains_phi_x(self) -> bool:
        return self.plan.constraint_count > self.cell.n_modes

    @cached_property
    def without_contact(self) -> "RveSolver":
        """The solver of the same cell with walls that pass through each other."""
        if not self.cell.contact:
            return self
        return RveSolver(replace(self.cell, contact=False), self.layout, self.uniform)

    @cached_property
    def plain(self) -> "RveSolver":
        """The solver of the `plain` cell."""
        if self.cell.plain is self.cell:
            return self
        return RveSolver(self.cell.plain, self.layout.without_parameters(), self.uniform)

    @cached_property
    def samples(self) -> list["RveSolver"]:
        """Those of the cell's `samples`."""
        if not self.cell.is_graded:
            return [self.plain]
        return [RveSolver(cell, self.layout.without_parameters(), self.uniform) for cell in self.cell.samples]

    @property
    def rest_tangent(self) -> Array:
        """The condensed tangent (k, k) at q = 0."""
        return self.newton.rest.response.tangent[0]

    @cached_property
    def error_floor(self) -> float:
        """The stress below which errors count as absolute: that of a small strain, 0.01 C1111, in the softest cell."""
        at_rest = self.respond(self.layout.at_rest(self.cell.interpolant.points))
        return float(_ERROR_FLOOR_STRAIN * at_rest.tangent[:, H11, H11].min())

    def solve(
        self,
        states: Array,
        tolerance: float = STRICT,
        guess: Array | None = None,
        downhill: bool = False,
        hopeless: Array | None = None,
    ) -> tuple[Response, Array]:
        """The response to states (m, k), and the nodal displacements (m, nodes, 2). The options are as in `Tracks`."""
        tracks = Tracks(self.newton, len(states), downhill)
        response = tracks.start(np.arange(len(states)), states, tolerance, guess, hopeless)
        return response, self.plan.displacements(tracks.memory.states, tracks.memory.periodic)

    def respond(self, states: Array, tolerance: float = STRICT) -> Response:
        """The response alone, to any number of states (m, k), in bounded memory."""
        response = Response.unsolved(*states.shape)
        tracks = Tracks(self.newton, min(_STATES_AT_ONCE, len(states)), downhill=False)
        for first in range(0, len(states), _STATES_AT_ONCE):
            rows = slice(first, first + _STATES_AT_ONCE)
            count = len(states[rows])
            response.put(rows, tracks.start(np.arange(count), states[rows], tolerance))
            if len(states) > _STATES_AT_ONCE:
                report_progress("Solving states", first + count, len(states))
        return response
