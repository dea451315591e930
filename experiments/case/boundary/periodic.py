"""From [[periodic]] to constraints: the fields on the second side are those on the first, plus a jump."""

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from morphfe.experiments.case.boundary.site import Site
from morphfe.experiments.case.boundary.supports import first_misfit, reduced
from morphfe.experiments.case.formula import Formula
from morphfe.experiments.case.schema.rig import Periodic
from morphfe.experiments.case.schema.values import is_free
from morphfe.fullorder.base.arrays import Array
from morphfe.fullorder.base.errors import InputError, naming
from morphfe.fullorder.cell.cell import Cell
from morphfe.fullorder.fem.mesh import Mesh, place
from morphfe.fullorder.laws.layout import DIMENSIONS
from morphfe.fullorder.meshes.groups import Selection, select
from morphfe.online.structure.constraints import Constraint, Constraints
from morphfe.online.structure.part import Attachment

_MATCHING = 1e-6  # of the part's size, between a node and the image of its partner
_WHOLE = 1e-3  # of a period
_REDUNDANT = -1


@dataclass(frozen=True)
class _Sides:
    """One [[periodic]]."""

    key: str
    table: Periodic
    first: Selection
    second: Selection
    pairs: Array  # (p, 2): a node of the first side, and its image on the second
    reference_node: int | None  # whose displacement is the jump, where that is free

    @classmethod
    def of(cls, table: Periodic, key: str, reference_nodes: Iterator[int], site: Site) -> "_Sides":
        first, second = (site.select(name, f"{key}.on") for name in table.on)
        return cls(
            key,
            table,
            first,
            second,
            _matched(first, second, key, site),
            next(reference_nodes) if has_free_jump(table) else None,
        )

    def is_free(self, field: int) -> bool:
        return field < DIMENSIONS and is_free(self.table.jump[field])

    def idle_entries(self, constraints: Constraints) -> Constraint:
        """Holds those displacements of the reference node that stand for no free jump."""
        idle = [field for field in range(DIMENSIONS) if self.reference_node and not self.is_free(field)]
        entries = constraints.entries(np.array(self.reference_node or 0), 0) + np.array(idle, int)
        return Constraint(entries, lambda time: np.zeros(len(entries)))


def has_free_jump(table: Periodic) -> bool:
    return any(map(is_free, table.jump))


def _matched(first: Selection, second: Selection, key: str, site: Site) -> Array:
    from scipy.spatial import KDTree

    sides = f"{key}.on: '{first.name}' and '{second.name}'"
    mend = "The second must be a shifted copy of the first, node for node. Mesh them alike."
    if np.intersect1d(first.nodes, second.nodes).size:
        raise InputError(f"{sides} share nodes. Name two opposite sides.")
    if len(first.nodes) != len(second.nodes):
        raise InputError(f"{sides} have {len(first.nodes)} and {len(second.nodes)} nodes. {mend}")
    # Where a seam meets a side, a zone's node and a homogenized one may lie in one place.
    places = np.column_stack([site.mesh.nodes, site.mesh.extent * site.is_meshed])
    originals = places[first.nodes]
    images = places[second.nodes]
    shift = images.min(axis=0) - originals.min(axis=0)
    distances, nearest = KDTree(images).query(originals + shift)
    if distances.max() > _MATCHING * site.mesh.extent:
        raise InputError(f"{sides}: the node at {place(originals[distances.argmax()])} has no partner. {mend}")
    return np.column_stack([first.nodes, second.nodes[nearest]])


def _determined_nodes(pairs: Array, held: Array) -> Array:
    """The node (p,) that each of the `pairs` (p, 2) determines, or _REDUNDANT. `held` (nodes,) are determined already.

    The pairs join nodes into classes, of four at a corner. A search from a held node, or from any node of a class that
    has none, reaches each other node through one pair.
    """
    links = defaultdict(list)
    for number, (first, second) in enumerate(pairs.tolist()):
        links[first].append((number, second))
        links[second].append((number, first))
    determined = np.full(len(pairs), _REDUNDANT)
    reached = {node for node in links if held[node]}
    for root in [*sorted(reached), *links]:
        reached.add(root)
        frontier = [root]
        for node in frontier:
            for number, partner in links[node]:
                if partner not in reached:
                    determined[number] = partner
                    reached.add(partner)
                    frontier.append(partner)
    return determined


def tie_sides(
    constraints: Constraints, tables: list[Periodic], reference_nodes: Iterator[int], site: Site
) -> tuple[Constraints, list[Attachment]]:
    """Add all periodic sides, to `constraints` that hold single nodes."""
    all_sides = [
        _Sides.of(table, f"periodic[{number}]", reference_nodes, site) for number, table in enumerate(tables, 1)
    ]
    if not all_sides:
        return constraints, []
    for sides in all_sides:
        constraints = constraints.extended(sides.idle_entries(constraints))
    node_count, n_fields = constraints.shape
    reacting = np.zeros((len(all_sides), node_count, n_fields), bool)
    ends = np.cumsum([len(sides.pairs) for sides in all_sides])[:-1]
    for field in range(n_fields):
        determined = _determined_nodes(np.vstack([sides.pairs for sides in all_sides]), constraints.fixed[:, field])
        redundant = []
        for number, (sides, nodes) in enumerate(zip(all_sides, np.split(determined, ends))):
            kept = nodes != _REDUNDANT
            constraints = constraints.extended(_jumps(constraints, sides, field, kept, nodes[kept], site))
            reacting[number, nodes[kept], field] = True
            redundant.append(_jumps(constraints, sides, field, ~kept, sides.pairs[~kept, 1], site))
        for sides, equations in zip(all_sides, redundant):
            if any(each.is_free(field) for each in all_sides):
                _require_freedom(constraints, equations, sides.key)
            _require_agreement(constraints, equations, sides.key, site)
    attachments = []
    for sides, own in zip(all_sides, reacting):
        first = sides.first
        second = sides.second
        attachments.append(Attachment("periodic", f"{first.name}_periodic", first.kind, first.nodes))
        attachments.append(
            Attachment(
                "periodic",
                f"{second.name}_periodic",
                second.kind,
                second.nodes,
                reacting=own[:, :DIMENSIONS],
                pairs=sides.pairs,
            )
        )
    return constraints, attachments


def periodic_shifts(tables: list[Periodic], outline: Mesh) -> Array:
    """From the first side of each pair to the second (pairs, 2), on the user's mesh."""
    shifts = []
    for number, table in enumerate(tables, 1):
        with naming(f"periodic[{number}].on"):
            first, second = (outline.nodes[select(outline, name).nodes] for name in table.on)
        shifts.append(second.min(axis=0) - first.min(axis=0))
    return np.reshape(shifts, (-1, DIMENSIONS))


def broken_periods(attachments: tuple[Attachment, ...], cell: Cell, site: Site) -> Iterator[str]:
    """A warning for each pair of sides that is no whole number of cells apart."""
    periods = cell.periods * site.units.length
    for number, pairs in enumerate((each.pairs for each in attachments if each.pairs is not None), 1):
        first, second = site.mesh.nodes[pairs[0]]
        counts = np.linalg.solve(periods.T, second - first)
        if np.abs(counts - counts.round()).max() > _WHOLE:
            yield (
                f"periodic[{number}]: the sides lie {np.linalg.norm(second - first):.6g} apart, which is no whole "
                f"number of the cell's periods, {' and '.join(map(place, periods))}. The real pattern cannot repeat "
                "over that distance, so a resolved run is too stiff, by tens of per cent. For an endless layer, change "
                "the width."
            )


def _jumps(constraints: Constraints, sides: _Sides, field: int, rows: Array, nodes: Array, site: Site) -> Constraint:
    """The equations for one field of the pairs `rows`, which determine the `nodes`. Amplitudes do not jump."""
    first, second = sides.pairs[rows].T
    is_given = field < DIMENSIONS and not sides.is_free(field)
    jump = Formula(sides.table.jump[field] if is_given else 0, f"{sides.key}.jump")
    values = reduced(jump.schedule(site.mesh.nodes[second], site.path), site)
    on_second = constraints.picking(constraints.entries(second, field))
    on_first = constraints.picking(constraints.entries(first, field))
    if sides.is_free(field):
        on_first += constraints.picking(constraints.entries(np.full(len(first), sides.reference_node), field))
    return Constraint(constraints.entries(nodes, field), values, on_second - on_first)


def _require_freedom(constraints: Constraints, redundant: Constraint, key: str) -> None:
    assert redundant.combinations is not None
    on_unknowns = redundant.combinations if constraints.basis is None else redundant.combinations @ constraints.basis
    if np.abs(on_unknowns[:, np.flatnonzero(~constraints.fixed)].data).max(initial=0) > _MATCHING:
        raise InputError(
            f"{key}.jump cannot be free where a support holds both of its sides in that direction. Give the jump, or "
            "let the support leave that direction free."
        )


def _require_agreement(constraints: Constraints, redundant: Constraint, key: str, site: Site) -> None:
    assert redundant.combinations is not None
    clash = first_misfit(constraints, redundant.combinations, redundant.values, site)
    if clash is not None:
        where = place(site.mesh.nodes[redundant.entries[clash] // constraints.shape[1]])
        raise InputError(
            f"{key} contradicts a support or another pair of sides at {where}. A support that reaches both sides must "
            "differ between them by the jump."
        )
