"""What methods need for a cell with contact, beyond its RVEs."""

import numpy as np

from morphfe.fullorder.cell.holes import Holes
from morphfe.fullorder.fem.mesh import Mesh
from morphfe.fullorder.laws.law import Law, Response
from morphfe.fullorder.laws.material import Materials
from morphfe.fullorder.rve.solver import RveSolver
from morphfe.fullorder.support.arrays import Array
from morphfe.fullorder.support.errors import InputError
from morphfe.online.structure.contact import WallContact
from morphfe.surrogate.model.model import Model

_SAFE_GAP = 0.03  # in l: several times the error of the walls that a model predicts
_STATES_AT_ONCE = 1024  # which bounds the memory of the predictions
_SAME_LENGTH = 1e-4  # relative


class _OpenHolesOnly(Law):
    """A `model` that is not trusted where it predicts that walls come near each other. It has not learnt contact."""

    def __init__(self, model: Model, solver: RveSolver) -> None:
        self._model = model
        self._solver = solver

    def evaluate(self, states: Array) -> Response:
        contact = self._solver.contact
        assert contact is not None
        response = self._model.evaluate(states)
        for first in range(0, len(states), _STATES_AT_ONCE):
            rows = slice(first, first + _STATES_AT_ONCE)
            predicted = self._model.guess(self._solver.plan, states[rows])
            response.estimated_error[rows][contact.touching(states[rows], predicted, _SAFE_GAP)] = np.inf
        return response


def for_open_holes(model: Model, solver: RveSolver) -> Law:
    """The `model` as a law. If the cell has contact, it is trusted only while the holes are open."""
    return _OpenHolesOnly(model, solver) if solver.contact else model


def _outline_length(mesh: Mesh, holes: Holes) -> float:
    """Of the edges that bound a mesh and belong to none of its holes."""
    edges = mesh.boundary_edges()
    on_walls = np.concatenate([np.zeros(0, int), *(loop[:, 0] for loop in holes.loops)])
    outer = edges[~np.isin(edges[:, 0], on_walls)]
    return float(np.linalg.norm(mesh.nodes[outer[:, 1]] - mesh.nodes[outer[:, 0]], axis=1).sum())


def wall_contact(tiled: Mesh, materials: Materials, part: Mesh) -> WallContact | None:
    """The term for a `part` that has been `tiled` with cells; None if it has no hole."""
    holes = Holes(tiled)
    if _outline_length(tiled, holes) > (1 + _SAME_LENGTH) * _outline_length(part, Holes(part)):
        raise InputError(
            "--method resolved has contact only in whole holes, and the part's edges cut through some. "
            "Let the edges run between the holes, use another method, or remove cell.contact."
        )
    return WallContact(tiled, holes, materials) if holes.loops else None
