"""A family's model as it serves one cell: a member, or a family within its range."""

from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Self

import numpy as np

from morphfe.fullorder.base.arrays import Array
from morphfe.fullorder.cell.cell import Cell
from morphfe.fullorder.cell.family import Family
from morphfe.fullorder.laws.law import Response
from morphfe.fullorder.rve.kernel.plan import Plan
from morphfe.surrogate.model.contact import ContactClassifier
from morphfe.surrogate.model.fluctuations import periodic_with
from morphfe.surrogate.model.model import Model


def states_in(wider: Family, own: Family, states: Array) -> Array:
    """The `states` (m, k) of the family `own` as those of a `wider` one."""
    others, offsets = np.hsplit(states, [states.shape[1] - len(own.names)])
    return np.hstack([others, wider.offsets(own.values(offsets))])


def _narrowed(response: Response, size: int) -> Response:
    """For states of a `size` that have less geometry."""
    stress, tangent = map(np.ascontiguousarray, (response.stress[:, :size], response.tangent[:, :size, :size]))
    return replace(response, stress=stress, tangent=tangent)


@dataclass(frozen=True, eq=False, kw_only=True)
class FamilyModel(Model):
    """Its `layout` is that of the cell that it serves, whose family is `own`."""

    whole: Model
    own: Family
    masters: Array  # for each master of the cell, that of the model's reference
    _last: list[tuple[Array, Response]] = field(default_factory=list)  # offsets, and the response at rest there

    @property
    def contact(self) -> ContactClassifier | None:  # type: ignore[override]
        return self.whole.contact

    @cached_property
    def for_newton(self) -> Self:
        return replace(self, whole=self.whole.for_newton, _last=[])

    def _in_whole(self, states: Array) -> Array:
        assert self.family is not None
        return states_in(self.family, self.own, states)

    def _at_rest(self, offsets: Array) -> Response:
        """A run asks for the same points again and again, and its gradients for them with each offset nudged."""
        offsets = offsets if offsets.size else offsets[:1]
        for known, response in self._last:
            if np.array_equal(known, offsets):
                return response
        response = _narrowed(self.whole.evaluate(self._in_whole(self.layout.at_rest(offsets))), self.layout.size)
        self._last[:] = [(offsets.copy(), response), *self._last[: offsets.shape[1]]]
        return response

    def evaluate(self, states: Array) -> Response:
        """The network is exact at rest only in a few members. What it leaves in the others would be a prestress."""
        self.layout.check(states)
        response = _narrowed(self.whole.evaluate(self._in_whole(states)), self.layout.size)
        rest = self._at_rest(states[:, self.layout.geometry])
        response.energy -= rest.energy + (rest.stress * states).sum(axis=1)
        response.stress -= rest.stress
        return response

    def guess(self, plan: Plan, states: Array) -> Array:
        self.require_layout(plan.layout)
        return periodic_with(self.whole.fluctuations(self._in_whole(states))[:, self.masters], plan, states)


def taught_cell(model: Model, cell: Cell) -> Cell:
    """The cell that the `model` must have been trained on, if it is to serve this one as a member of its family."""
    if model.family and model.family.names and cell.family and cell.has_stackings_modes:
        return cell.in_family(model.family) if model.family.covers(cell.family) else cell
    return cell


def fitted_to(model: Model, cell: Cell) -> Model | None:
    """The `model` with the states of the `cell`. None if it was not made for that."""
    taught = taught_cell(model, cell)
    if model.differences(taught):
        return None
    if not (taught.is_graded and taught.family and cell.family):
        return model
    nodes = np.argsort(taught.family.order)[cell.family.order[cell.masters]]
    return FamilyModel(
        model.arrays, model.header, cell.layout, whole=model, own=cell.family, masters=taught.identity[nodes]
    )


def refitted(model: Model, cell: Cell) -> Model:
    """A `model` that serves one member or range of its family, for another that it is known to cover."""
    fitted = fitted_to(model.whole if isinstance(model, FamilyModel) else model, cell)
    assert fitted is not None
    return fitted
