"""A model that has not learnt contact, in a cell that has it."""

import numpy as np

from morphfe.fullorder.base.arrays import Array
from morphfe.fullorder.laws.kinematics import volume_ratio
from morphfe.fullorder.laws.law import Law, Response
from morphfe.fullorder.rve.solver import RveSolver
from morphfe.surrogate.model.model import Model

# In l.
_SAFE_GAP = 0.03  # several times the error of the walls that a model predicts
_WIDE_GAP = 0.12  # states that are less compressed and less patterned than some with this gap are not looked at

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
            is_narrow = contact.has_pairs(states[rows], predicted, _WIDE_GAP)
            if not is_narrow.any():
                break
            found.append(rows[contact.has_pairs(states[rows], predicted, _SAFE_GAP)])
            batch = min(2 * batch, _LARGEST_BATCH)
        return np.concatenate(found)

    def evaluate(self, states: Array) -> Response:
        """Predicting the walls costs ten times what the model does, so the likeliest states are looked at first."""
        response = self._model.evaluate(states)
        known = np.flatnonzero(np.isfinite(response.estimated_error))
        for openness in (volume_ratio(states), -np.linalg.norm(states[:, self._solver.layout.modes], axis=1)):
            ranking = known[np.argsort(openness[known])]
            response.estimated_error[self._nearly_closed(states, ranking)] = np.inf
        return response

    def stand_in(self) -> Law:
        return self._model


def for_open_holes(model: Model, solver: RveSolver) -> Law:
    """The `model` as a law. If it has not learnt the cell's contact, it is trusted only while the holes are open."""
    return _OpenHolesOnly(model, solver) if solver.contact and not model.contact else model
