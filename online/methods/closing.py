"""What methods need for a cell with contact, beyond its RVEs."""

import numpy as np

from morphfe.fullorder.cell.contact.walls import walls_of
from morphfe.fullorder.cell.holes import Holes, open_chains
from morphfe.fullorder.cell.lattice.lines import straight_sides
from morphfe.fullorder.fem.mesh import Mesh
from morphfe.fullorder.laws import layout
from morphfe.fullorder.laws.kinematics import volume_ratio
from morphfe.fullorder.laws.law import Law, Response
from morphfe.fullorder.laws.material import Materials
from morphfe.fullorder.rve.bank import Bank, Solutions
from morphfe.fullorder.rve.solver import RveSolver
from morphfe.fullorder.support.arrays import Array
from morphfe.fullorder.support.storage import prefixed, section
from morphfe.online.structure.contact import ContactLog, WallContact
from morphfe.online.structure.terms import Trial
from morphfe.surrogate.model.model import Model

# In l.
_SAFE_GAP = 0.03  # several times the error of the walls that a model predicts
_WIDE_GAP = 0.12  # states that are less compressed and less patterned than some with this gap are not looked at
_ON_OUTLINE = 1e-3

_FIRST_BATCH = 16
_LARGEST_BATCH = 1024  # which bounds the memory of the predictions


class _OpenHolesOnly(Law):
    """A `model` that is not trusted where it predicts that walls come near each other. It has not learnt contact."""

    def __init__(self, model: Model, solver: RveSolver) -> None:
        self._model = model
        self._solver = solver

    def _nearly_closed(self, states: Array, ranking: Array) -> Array:
        """Those rows of the `ranking` (r,) whose walls come near. The search ends with a batch that is wide open."""
        contact = self._solver.contact
        assert contact is not None
        found = [ranking[:0]]
        batch = _FIRST_BATCH
        while len(ranking):
            rows, ranking = np.split(ranking, [batch])
            predicted = self._model.guess(self._solver.plan, states[rows])
            is_narrow = contact.touching(states[rows], predicted, _WIDE_GAP)
            if not is_narrow.any():
                break
            found.append(rows[contact.touching(states[rows], predicted, _SAFE_GAP)])
            batch = min(2 * batch, _LARGEST_BATCH)
        return np.concatenate(found)

    def evaluate(self, states: Array) -> Response:
        """Predicting the walls costs ten times what the model does, so the likeliest states are looked at first."""
        response = self._model.evaluate(states)
        known = np.flatnonzero(np.isfinite(response.estimated_error))
        for openness in (volume_ratio(states), -np.linalg.norm(states[:, layout.MODES], axis=1)):
            ranking = known[np.argsort(openness[known])]
            response.estimated_error[self._nearly_closed(states, ranking)] = np.inf
        return response


def for_open_holes(model: Model, solver: RveSolver) -> Law:
    """The `model` as a law. If it has not learnt the cell's contact, it is trusted only while the holes are open."""
    return _OpenHolesOnly(model, solver) if solver.contact and not model.touch else model


class RveContactLog(ContactLog):
    """Of the RVEs in a `bank`. How their walls have slipped does not follow from the state, so a restart needs it."""

    def __init__(self, bank: Bank) -> None:
        super().__init__(lambda trial: float(trial.response.touching.mean()))
        self._bank = bank
        self._touching_points = np.zeros(0, int)

    def commit(self, trial: Trial) -> None:
        super().commit(trial)
        self._touching_points = np.flatnonzero(trial.response.touching)

    def checkpoint(self) -> dict[str, Array]:
        solutions = self._bank.solutions(self._touching_points)
        return super().checkpoint() | (prefixed("touching", solutions._asdict()) if solutions else {})

    def restore(self, checkpoint: dict[str, Array]) -> None:
        super().restore(checkpoint)
        if stored := section("touching", checkpoint):
            self._bank.start_from(Solutions(**stored))


def _notches(tiled: Mesh, part: Mesh) -> list[Array]:
    """The nodes along the wall of each hole that the outline of a `part` has cut open."""
    edges = tiled.boundary_edges()
    ends = tiled.nodes[edges]
    is_on_outline = np.zeros(len(edges), bool)
    for side, _ in straight_sides(part.nodes, part.boundary_edges()):
        is_on_outline |= side.touches(ends, _ON_OUTLINE).all(axis=1)
    return open_chains(edges[~is_on_outline])


def wall_contact(tiled: Mesh, materials: Materials, part: Mesh) -> WallContact | None:
    """The term for a `part` that has been `tiled` with cells; None if it has no hole."""
    holes = Holes(tiled)
    on_holes = {node for loop in holes.loops for node in loop[:, 0].tolist()}
    # A window in the part is a hole, together with the notches in its edges.
    notches = [notch for notch in _notches(tiled, part) if notch[1] not in on_holes]
    return WallContact(walls_of(tiled, holes, materials, notches)) if holes.loops or notches else None
