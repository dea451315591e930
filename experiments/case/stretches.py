"""From the key `within` of supports and loads to groups of the part's mesh, which every method then treats alike."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from morphfe.experiments.case.boundary.loads import load_table
from morphfe.experiments.case.schema.rig import Placed
from morphfe.experiments.case.schema.whole import CaseTable
from morphfe.fullorder.base.arrays import Array
from morphfe.fullorder.base.errors import InputError, naming
from morphfe.fullorder.fem.mesh import Mesh, place
from morphfe.fullorder.meshes.groups import Selection, select

_ON_THE_END = 1e-6  # of the part's size, between a node and the end of a stretch


def _stretched_tables(case: CaseTable) -> Iterator[tuple[str, Placed, Array]]:
    """Each support and load that has `within`, with its name in messages and the corners (2, 2) of that."""
    tables: dict[str, Placed] = {f"support[{number}]": each for number, each in enumerate(case.support, 1)}
    tables |= {f"load[{number}]": load_table(each, f"load[{number}]") for number, each in enumerate(case.load, 1)}
    for key, table in tables.items():
        if table.within:
            unlimited = [-np.inf, np.inf]
            yield key, table, np.sort([table.within.x or unlimited, table.within.y or unlimited]).T


def stretch_boxes(case: CaseTable) -> list[Array]:
    """The corners (2, 2) of each `within`. They are infinite along an axis that it leaves out."""
    return [box for _, _, box in _stretched_tables(case)]


def _members(mesh: Mesh, cells: list[Array], box: Array) -> tuple[Array, Array]:
    """Which of the edges or elements with the nodes `cells` lie in the `box`, and which are cut by it."""
    margin = _ON_THE_END * mesh.extent
    lowest = np.concatenate([mesh.nodes[each].min(axis=1) for each in cells])
    highest = np.concatenate([mesh.nodes[each].max(axis=1) for each in cells])
    is_inside = (lowest > box[0] - margin) & (highest < box[1] + margin)
    overlaps = (highest > box[0] + margin) & (lowest < box[1] - margin)
    return is_inside.all(axis=1), (is_inside | overlaps).all(axis=1) & ~is_inside.all(axis=1)


def _with_edges_in(mesh: Mesh, whole: Selection, box: Array, name: str) -> tuple[Mesh, Array]:
    """Also returns the middles (c, 2) of the edges that the `box` cuts."""
    edges = whole.edges()
    is_inside, is_cut = _members(mesh, [edges], box)
    lines = {name: edges[is_inside, :2]} if whole.name in mesh.edge_groups else {}
    groups = {name: np.unique(edges[is_inside])}
    grouped = replace(mesh, node_groups=mesh.node_groups | groups, edge_groups=mesh.edge_groups | lines)
    return grouped, mesh.nodes[edges[is_cut]].mean(axis=1)


def _with_elements_in(mesh: Mesh, elements: Array, box: Array, name: str) -> tuple[Mesh, Array]:
    """Also returns the centres (c, 2) of the `elements` that the `box` cuts."""
    is_inside, is_cut = (each[elements] for each in _members(mesh, [block.cells for block in mesh.blocks], box))
    grouped = replace(mesh, element_groups=mesh.element_groups | {name: elements[is_inside]})
    return grouped, mesh.centres()[elements[is_cut]]


def _with_stretch(mesh: Mesh, whole: Selection | None, box: Array, name: str) -> tuple[Mesh, Array]:
    if whole is None:
        return _with_elements_in(mesh, np.arange(mesh.element_count), box, name)
    if whole.elements is not None and whole.name not in mesh.node_groups:
        return _with_elements_in(mesh, whole.elements, box, name)
    return _with_edges_in(mesh, whole, box, name)


def with_stretches(case: CaseTable, mesh: Mesh) -> Mesh:
    """The `mesh` with a group for each `within`, named by `Placed.group`, and with notes on what is doubtful."""
    for key, table, box in _stretched_tables(case):
        name = str(table.group(key))
        with naming(f"{key}.on"):
            whole = select(mesh, table.on) if table.on else None
            mesh, cut_at = _with_stretch(mesh, whole, box, name)
        if not len((mesh.node_groups | mesh.element_groups)[name]):
            what = f"edge or element of '{table.on}'" if table.on else "element of the part"
            raise InputError(f"{key}.within holds no whole {what}. Check its x and y, or refine the mesh there.")
        notes = [whole.warning] if whole and whole.warning else []
        if len(cut_at):
            notes.append(
                f"{key}.within ends inside the element at {place(cut_at[0])}, which is left out of it. So it is "
                "shorter than written. Give the mesh a node at each of its ends."
            )
        mesh = replace(mesh, notes=(*mesh.notes, *notes))
    return mesh
