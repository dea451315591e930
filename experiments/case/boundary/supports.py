"""From [[support]] to constraints."""

from dataclasses import dataclass

import numpy as np
from scipy.sparse import csr_array

from morphfe.experiments.case.boundary.site import AT_A_POINT, Site
from morphfe.experiments.case.formula import Formula
from morphfe.experiments.case.schema.rig import Support
from morphfe.experiments.case.schema.values import is_free
from morphfe.fullorder.base.arrays import Array
from morphfe.fullorder.base.errors import InputError
from morphfe.fullorder.fem.mesh import place
from morphfe.fullorder.laws.layout import DIMENSIONS, NODAL_U
from morphfe.online.structure.constraints import Constraint, Constraints
from morphfe.online.structure.loading import Schedule
from morphfe.online.structure.part import Attachment

_AGREEMENT = 1e-9  # of the part's size: two prescribed values that differ by less are one
_NO_HOLD = 1e-6  # weight of the free unknowns in a point's displacement, below which it is held already


@dataclass(frozen=True)
class Prescription:
    """One [[support]], with a formula for each field that it fixes."""

    key: str
    support: Support
    formulas: dict[int, Formula]

    @classmethod
    def of(cls, support: Support, key: str, n_modes: int, cell_modes: int) -> "Prescription":
        """A method that has none of the cell's amplitudes among its `n_modes` ignores v."""
        if not (support.on or support.at):
            raise InputError(f"{key}.on is missing. Name a group or a side; or give at and name, for a point.")
        given = [None if is_free(value) else value for value in support.v or []]
        if support.ux is None and support.uy is None and all(value is None for value in given):
            raise InputError(f"{key} fixes nothing. Give ux, uy or v.")
        if support.v is not None and len(support.v) not in (1, cell_modes):
            raise InputError(f"{key}.v: give one value for all modes, or one for each of the {cell_modes}.")
        amplitudes = (given * n_modes)[:n_modes]
        written = [("ux", support.ux), ("uy", support.uy), *(("v", value) for value in amplitudes)]
        formulas = {
            field: Formula(value, f"{key}.{name}") for field, (name, value) in enumerate(written) if value is not None
        }
        return cls(key, support, formulas)


def reduced(schedule: Schedule, site: Site, rows: Array | slice = slice(None)) -> Schedule:
    """Some `rows` of a schedule of lengths, in reduced units."""
    return lambda time: schedule(time)[rows] / site.units.length


def first_misfit(constraints: Constraints, combinations: csr_array, values: Schedule, site: Site) -> int | None:
    """Of equations that the `constraints` determine already, the first that they contradict."""
    tolerance = _AGREEMENT * site.mesh.extent / site.units.length
    for time in site.path.sample_times():
        implied = combinations @ constraints.to_fields(constraints.values(time)).ravel()
        wrong = np.flatnonzero(np.abs(implied - values(time)) > tolerance)
        if len(wrong):
            return int(wrong[0])
    return None


def hold_nodes(constraints: Constraints, prescription: Prescription, site: Site) -> tuple[Constraints, Attachment]:
    """Add a support on a group or side. An earlier one may hold some of its nodes already."""
    support = prescription.support
    selection = site.selected(support, prescription.key)
    held_before = constraints.fixed
    for field, formula in prescription.formulas.items():
        nodes = selection.nodes if field < DIMENSIONS else selection.nodes[~site.is_meshed[selection.nodes]]
        schedule = formula.schedule(site.mesh.nodes[nodes], site.path)
        entries = constraints.entries(nodes, field)
        shared = held_before.flat[entries]
        clash = first_misfit(constraints, constraints.picking(entries[shared]), reduced(schedule, site, shared), site)
        if clash is not None:
            where = place(site.mesh.nodes[nodes[shared][clash]])
            raise InputError(f"{formula.key} contradicts an earlier support at {where}.")
        constraints = constraints.extended(Constraint(entries[~shared], reduced(schedule, site, ~shared)))
    reacting = (constraints.fixed & ~held_before)[:, NODAL_U]
    axes = tuple(field for field in prescription.formulas if field < DIMENSIONS)
    name = str(support.label)
    return constraints, Attachment("support", name, selection.kind, selection.nodes, reacting=reacting, axes=axes)


def _what_holds(nodes: Array, sides: list[Attachment], where: str) -> str:
    """The end of the message for a point that is held already."""
    pairs = [
        f"periodic[{number}] ({first.name.removesuffix('_periodic')} and {second.name.removesuffix('_periodic')})"
        for number, (first, second) in enumerate(zip(sides[::2], sides[1::2]), 1)
        if np.isin(nodes, [*first.nodes, *second.nodes]).all()
    ]
    if not pairs:
        return f"another support at {where}."
    return (
        f"the jump of {' or '.join(pairs)}, or another support. The point {where} moves with its image on the opposite "
        "side, plus the jump, which is zero if left out. To stretch periodic sides, set their jump, and hold one point."
    )


def hold_point(
    constraints: Constraints, prescription: Prescription, site: Site, sides: list[Attachment]
) -> tuple[Constraints, Attachment]:
    """Add a support at a point, which need not be a node. `sides` are the periodic ones."""
    support = prescription.support
    point = np.array(support.at)
    nodes, weights = site.point(point.tolist(), f"{prescription.key}.at")
    held_before = constraints.fixed
    for field, formula in prescription.formulas.items():
        if field >= DIMENSIONS and site.is_meshed[nodes].all():
            continue
        values = reduced(formula.schedule(point[None], site.path), site)
        combination = csr_array(weights[None]) @ constraints.picking(constraints.entries(nodes, field))
        on_unknowns = constraints.forces_on_unknowns(combination.toarray().reshape(constraints.shape))
        on_free_unknowns = np.abs(on_unknowns * ~constraints.fixed).ravel()
        if on_free_unknowns.max() > _NO_HOLD:
            replaced = on_free_unknowns.argmax(keepdims=True)
            constraints = constraints.extended(Constraint(replaced, values, combination))
        elif first_misfit(constraints, combination, values, site) is not None:
            raise InputError(f"{formula.key} contradicts {_what_holds(nodes, sides, place(point))}")
    reacting = (constraints.fixed & ~held_before)[:, NODAL_U]
    attachment = Attachment(
        "support",
        str(support.label),
        AT_A_POINT,
        nodes,
        reacting=reacting,
        place=point / site.units.length,
        weights=weights,
    )
    return constraints, attachment
