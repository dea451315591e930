"""Looking for walls of holes that have crossed, or that overlap in spite of contact."""

import numpy as np

from morphfe.fullorder.base.arrays import Array
from morphfe.fullorder.cell.cell import Cell
from morphfe.fullorder.contact.holes import Holes
from morphfe.fullorder.fem.mesh import Mesh
from morphfe.fullorder.laws.kinematics import volume_ratio, without_rotation
from morphfe.fullorder.laws.layout import NODAL_U
from morphfe.fullorder.rve.bank import Bank
from morphfe.fullorder.rve.localization import deformed_cells
from morphfe.fullorder.rve.solver import RveSolver
from morphfe.online.structure.domain import DomainState
from morphfe.online.structure.terms import Finding, Trial
from morphfe.surrogate.model.gate import is_trusted
from morphfe.surrogate.model.model import Model

_CROSSED = "Holes close {where}: their walls cross, so from here on the results are too soft."
CLOSED_HOLES = f"{_CROSSED} Set [cell] contact = true to let them press on each other."
CLOSED_SOLID_HOLES = f"{_CROSSED} Set [structure] contact = true to let them press on each other."
_LARGEST_OVERLAP = 0.005  # in l, of walls with contact
OVERLAPPING_WALLS = (
    f"The walls of a hole overlap by more than {_LARGEST_OVERLAP} l {{where}}, in spite of contact, so the results are "
    "too soft. The pressure there is several times the shear modulus, or the cell's mesh is too coarse."
)
_SUSPECTS = 4  # of each kind, whose holes are checked at every step
_PLAINLY_OPEN = 0.3  # of a hole's width at rest; a model's predictions are off by about a hundredth of it
_WALL_TOLERANCE = 1e-3  # the last Newton step; what is left after it is far below any gap that matters


def _message_for(cell: Cell) -> str:
    return OVERLAPPING_WALLS if cell.contact else CLOSED_HOLES


def _faulty_holes(holes: Holes, positions: Array, contact: bool) -> Array:
    """Which holes (m, holes) have walls that cross; with `contact`, by more than it should allow."""
    return holes.overlaps(positions) > _LARGEST_OVERLAP if contact else holes.crossed(positions)


class MeshedHoles:
    """Looks for walls that cross, in a part whose mesh has the holes themselves: those of a `cell`, or its own."""

    def __init__(self, mesh: Mesh, cell: Cell | None = None, open_at: Array | None = None) -> None:
        """A loop through one of the nodes `open_at` is no hole."""
        self._nodes = mesh.nodes
        self._holes = Holes(mesh)
        if open_at is not None:
            is_open = np.isin(np.arange(len(mesh.nodes)), open_at)
            self._holes.loops = [loop for loop in self._holes.loops if not is_open[loop].any()]
        self._contact = cell is not None and cell.contact
        self._message = CLOSED_SOLID_HOLES if cell is None else _message_for(cell)

    def check(self, trial: Trial) -> Finding | None:
        (crossed,) = _faulty_holes(self._holes, (self._nodes + trial.fields[:, NODAL_U])[None], self._contact)
        if not crossed.any():
            return None
        wall = self._holes.loops[crossed.argmax()][:, 0]
        return Finding(self._nodes[wall].mean(axis=0), self._message)


class HoleWatch:
    """Looks for walls that cross, in the most compressed and the most patterned RVEs."""

    def __init__(self, solver: RveSolver, corotational: bool, tolerance: float) -> None:
        self._solver = solver
        self._corotational = corotational
        self._tolerance = tolerance
        self._holes = Holes(solver.cell.mesh, solver.cell.identity)

    def check(self, points: DomainState, states: Array, model: Model | None, bank: Bank) -> Finding | None:
        """`states` (m, k) are those of the RVEs at the `points`, which the `bank` may still hold."""
        suspects = _suspects(states, self._solver.layout.amplitudes(states), points.response.solved)
        held = bank.solutions(suspects) if self._solver.contact else None
        if held:  # the others are learnt, and a model is not trusted beyond the pressures that it has seen
            plan = self._solver.plan
            displacements = plan.displacements(held.states, plan.periodic_part(held.displacements))
            return self._first_faulty(points, held.points, self._nodes(held.states) + displacements)
        response = points.response.take(suspects)
        all_learnt = (~response.exact & is_trusted(response.estimated_error, self._tolerance)).all()
        if model and all_learnt and self._plainly_open(model, states[suspects]):
            return None
        displacements = deformed_cells(self._solver, states[suspects], self._corotational, model, _WALL_TOLERANCE)
        return self._first_faulty(points, suspects, self._nodes(states[suspects]) + displacements)

    def _nodes(self, states: Array) -> Array:
        return self._solver.cell.nodes_at(states[:, self._solver.layout.geometry])

    def _first_faulty(self, points: DomainState, suspects: Array, positions: Array) -> Finding | None:
        cell = self._solver.cell
        closed = _faulty_holes(self._holes, positions, cell.contact).any(axis=1)
        if not closed.any():
            return None
        return Finding(points.place(suspects[closed][0]), _message_for(cell))

    def _plainly_open(self, model: Model, states: Array) -> bool:
        """Whether the model's predicted holes are so far from closing that no exact solve is needed."""
        if self._corotational:
            states = without_rotation(states)
        plan = self._solver.plan
        predicted = self._nodes(states) + plan.displacements(states, model.guess(plan, states))
        return bool((self._holes.narrowing(plan.cell.mesh.nodes, predicted) > _PLAINLY_OPEN).all())


def _suspects(states: Array, amplitudes: Array, solved: Array) -> Array:
    """The points whose holes are likeliest to be closed, each once."""
    ranked: list[int] = []
    for openness in (volume_ratio(states), -np.linalg.norm(amplitudes, axis=1)):
        ranked += np.argsort(np.where(solved, openness, np.inf))[:_SUSPECTS].tolist()
    return np.array(list(dict.fromkeys(ranked)))
