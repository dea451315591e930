"""The methods: each is the one macro solver with another law."""

from dataclasses import dataclass

import numpy as np

from morphfe.fullorder.cell.cell import Cell
from morphfe.fullorder.laws.corotational import Corotational
from morphfe.fullorder.laws.kinematics import rotated, rotation_angle
from morphfe.fullorder.laws.law import Law, Response, Wrapper
from morphfe.fullorder.rve.bank import Bank, ExactLaw, LocalBank, require_memory
from morphfe.fullorder.rve.first_order import FirstOrderLaw, first_order_solver
from morphfe.fullorder.rve.localization import deformed_cells
from morphfe.fullorder.rve.remote import RemoteBank
from morphfe.fullorder.rve.solver import RveSolver
from morphfe.fullorder.support.arrays import Array
from morphfe.fullorder.support.cluster import Client
from morphfe.online.methods.hybrid import HybridLaw
from morphfe.surrogate.model.model import Model

METHODS = ("hybrid", "surrogate", "exact", "first-order", "resolved")
_WALL_TOLERANCE = 1e-3  # the last Newton step; what is left after it is far below any gap that matters


class Recorder(Wrapper):
    """Keeps the last states and response of the law inside, as that law saw them."""

    last: tuple[Array, Response]

    def evaluate(self, states: Array) -> Response:
        self.last = states, self.inner.evaluate(states)
        return self.last[1]


@dataclass
class TwoScale:
    """A two-scale law with the parts that a run looks into. Close it to free a cluster's memory."""

    name: str
    law: Law
    recorder: Recorder
    solver: RveSolver
    bank: Bank
    model: Model | None
    corotational: bool
    tolerance: float
    client: Client | None

    @property
    def cell(self) -> Cell:
        return self.solver.cell

    @property
    def hybrid(self) -> HybridLaw | None:
        return self.recorder.inner if isinstance(self.recorder.inner, HybridLaw) else None

    @property
    def n_fields(self) -> int:
        """The amplitudes among the macro unknowns."""
        return 0 if self.name == "first-order" else self.cell.n_modes

    def rve_states(self, states: Array) -> Array:
        """The RVE solver's states for the macro `states` (m, k) of the last trial: first-order RVEs add their v."""
        inner = self.recorder.inner
        return np.hstack([states, inner.states[:, 4:]]) if isinstance(inner, FirstOrderLaw) else states

    def restore(self, rve_states: Array) -> None:
        """After a restart, put first-order RVEs back on their branches. The other laws have no history."""
        if isinstance(self.recorder.inner, FirstOrderLaw):
            self.recorder.inner.start_from(rotated(rve_states, -rotation_angle(rve_states)))

    def amplitudes(self, rve_states: Array) -> Array:
        """v (m, n)."""
        return rve_states[:, 4:] if self.name == "first-order" else rve_states[:, 4::3]

    def deformed_cells(self, rve_states: Array) -> Array:
        """Nodal displacements (m, nodes, 2), solved exactly."""
        return deformed_cells(self.solver, rve_states, self.corotational, self.model, _WALL_TOLERANCE)

    def require_memory(self, points: int, certifying: bool) -> None:
        """Refuse a run whose RVEs cannot fit on this machine. A hybrid run is checked again as points turn exact."""
        all_exact = certifying or not self.model or (self.hybrid and self.tolerance == 0)
        if all_exact and not self.client:
            require_memory(self.solver, points)

    def close(self) -> None:
        if isinstance(self.bank, RemoteBank):
            self.bank.close()


def two_scale(
    name: str,
    cell: Cell,
    corotational: bool = False,
    model: Model | None = None,
    tolerance: float = 0.0,
    client: Client | None = None,
    solver: RveSolver | None = None,
) -> TwoScale:
    """The law of a method other than "resolved". With "exact", a `model` only starts cold RVEs."""
    first_order = name == "first-order" and cell.n_modes > 0
    solver = solver or (first_order_solver(cell) if first_order else RveSolver(cell))
    bank = RemoteBank(client, solver, model) if client else LocalBank(solver, model)
    inner: Law = FirstOrderLaw(bank) if first_order else ExactLaw(bank)
    if name in ("hybrid", "surrogate"):
        if model is None:
            raise ValueError(f"the {name} method needs a model")
        inner = model if name == "surrogate" else HybridLaw(model, bank, tolerance)
    recorder, corotational = Recorder(inner), corotational or first_order
    law = Corotational(recorder) if corotational else recorder
    return TwoScale(name, law, recorder, solver, bank, model, corotational, tolerance, client)
