"""From [structure] to a `Part`."""

from dataclasses import replace
from pathlib import Path

import numpy as np

from morphfe.experiments.case.file import mesh_of
from morphfe.experiments.case.schema.part import HourglassTable, ImperfectionTable, Rectangle, StructureTable
from morphfe.fullorder.base.arrays import Array
from morphfe.fullorder.base.errors import InputError
from morphfe.fullorder.base.units import Units
from morphfe.fullorder.fem.building import Grading, grid_mesh, through
from morphfe.fullorder.fem.mesh import Mesh
from morphfe.fullorder.fem.shapes import Q8, Shape
from morphfe.online.structure.elements import ELEMENTS, RECOMMENDED
from morphfe.online.structure.memory import ElementCount, estimated_bytes, mesh_bytes, require_room
from morphfe.online.structure.part import HourglassConstants, Imperfection, Part, Region

_THINNEST = 1e-5  # of the coordinates, for an element at a side: a thinner one could not be told from the side itself
_NARROWEST = 1e-3  # in l, of a part that has a cell
_FARTHEST = 1e6  # in l, of the lattice's origin from the part: beyond it, rounding moves the holes
_STIFFEST_HOURGLASS = 1e9  # in reduced units
_COARSEN_RECTANGLE = "Raise structure.size, and set structure.edge_size to keep the elements along the sides small."


def _bounds(rectangle: Rectangle) -> Array:
    """The corners (2, 2)."""
    bounds = np.array([rectangle.x, rectangle.y]).T
    if (bounds[1] <= bounds[0]).any():
        raise InputError("structure.rectangle: x and y must each be [smaller, larger].")
    return bounds


def _element_of_rectangle(table: StructureTable) -> tuple[Shape, int]:
    return ELEMENTS[table.element[0] if table.element else RECOMMENDED[Q8.name]]


def _grading(table: StructureTable, size: float) -> Grading | None:
    if table.edge_size is None or table.edge_size >= size:
        return None
    return Grading(table.edge_size, table.growth, size)


def _grid_lines(bounds: Array, table: StructureTable) -> list[Array]:
    """The ends and the middles of a rectangle's elements, along x and along y."""
    if table.size is None:
        raise InputError("structure.size is missing. A rectangle needs the size of its elements.")
    shape, points = _element_of_rectangle(table)
    grading = _grading(table, table.size)
    with np.errstate(over="ignore"):
        counts = [grading.element_count(length) if grading else length / table.size for length in bounds[1] - bounds[0]]
        columns, rows = np.maximum(np.rint(counts), 1)
        elements = ElementCount(columns * rows * (2 if shape.is_triangle else 1), shape, points)
        least_bytes = estimated_bytes(elements, n_modes=0, width=min(columns, rows))
    # Even the mesh might not fit. `require_room_for` follows, once the method's fields are known.
    require_room(least_bytes, f"structure.size = {table.size} gives {elements.number:.3g} elements", _COARSEN_RECTANGLE)
    axes = list(zip(*bounds, (int(columns), int(rows))))
    if grading is None:
        return [np.linspace(low, high, 2 * count + 1) for low, high, count in axes]
    if grading.first < _THINNEST * np.abs(bounds).max():
        raise InputError(f"structure.edge_size = {grading.first} is too small for a part of this size. Raise it.")
    return [grading.places(*axis) for axis in axes]


def _meshed_rectangle(bounds: Array, table: StructureTable, boxes: list[Array], with_elements: bool) -> Mesh:
    lines = _grid_lines(bounds, table) if with_elements else [np.linspace(low, high, 3) for low, high in bounds.T]
    x, y = map(through, lines, np.reshape(boxes, (-1, 2)).T)
    return grid_mesh(x, y, _element_of_rectangle(table)[0] if with_elements else Q8)


def _users_mesh(mesh: Mesh, table: StructureTable) -> Mesh:
    unused = [key for key in ("size", "edge_size") if getattr(table, key)]
    return replace(mesh, notes=(*mesh.notes, *(f"structure.{key} has no effect on a mesh file." for key in unused)))


def require_room_for(part: Part, n_modes: int, table: StructureTable) -> None:
    """Refuse a part whose run, with `n_modes` amplitudes, cannot fit into memory."""
    mend = _COARSEN_RECTANGLE if table.rectangle else "Coarsen structure.mesh away from edges and supports."
    require_room(mesh_bytes(part.mesh, part.rules, n_modes), f"The part has {part.mesh.element_count} elements", mend)


def require_scale_of_cell(table: StructureTable, mesh: Mesh, length: float) -> None:
    """Refuse a part whose `mesh` is out of all proportion to holes that are `length` apart."""
    width = np.ptp(mesh.nodes, axis=0).min()
    if width < _NARROWEST * length:
        raise InputError(
            f"structure.{'rectangle' if table.rectangle else 'mesh'} is {width:.3g} wide, and the holes are "
            f"{length:.3g} apart. Check it, and that cell.size has the same unit."
        )
    if table.lattice_origin and np.abs(table.lattice_origin - mesh.bounds[0]).max() > _FARTHEST * length:
        raise InputError(f"structure.lattice_origin is over {_FARTHEST:g} holes from the part. Give a nearer corner.")


def part_mesh(table: StructureTable, folder: Path, boxes: list[Array], with_elements: bool) -> Mesh:
    """The mesh in the user's units. A rectangle's grid follows the sides of the `boxes`, each two corners (2, 2).

    Without elements only the outline matters, so nothing else divides a rectangle.
    """
    if table.mesh and not table.rectangle:
        return _users_mesh(mesh_of(table.mesh, folder), table)
    if table.rectangle and not table.mesh:
        return _meshed_rectangle(_bounds(table.rectangle), table, boxes, with_elements)
    raise InputError("structure: give either rectangle or mesh.")


def _rules(asked: list[str], mesh: Mesh) -> tuple[int, ...]:
    """For each block, the points of the element that is `asked` for with its shape, or else of the recommended one."""
    by_shape = {ELEMENTS[name][0].name: name for name in asked}
    shapes = [block.shape.name for block in mesh.blocks]
    if len(by_shape) < len(asked) or not by_shape.keys() <= set(shapes):
        fitting = [name for name, (shape, _) in ELEMENTS.items() if shape.name in shapes]
        raise InputError(
            f"structure.element = {', '.join(asked)} does not fit the mesh. Choose one for each shape from "
            f"{', '.join(fitting)}."
        )
    chosen = RECOMMENDED | by_shape
    return tuple(ELEMENTS[chosen[shape]][1] for shape in shapes)


def _hourglass(given: str | HourglassTable, units: Units, n_modes: int) -> str | HourglassConstants:
    if isinstance(given, str):
        return given
    if abs(given.alpha2) > given.alpha1:
        raise InputError("structure.hourglass: alpha2 larger than alpha1 makes the energy negative. Lower alpha2.")
    if max(given.alpha1, *given.beta) > _STIFFEST_HOURGLASS * units.stress:
        raise InputError("structure.hourglass: alpha1 or beta dwarfs the material's moduli. Check their unit.")
    if n_modes and len(given.beta) not in (1, n_modes):
        raise InputError(f"structure.hourglass.beta: give one value for all modes, or one for each of the {n_modes}.")
    beta = tuple(value / units.stress for value in (given.beta * n_modes)[:n_modes])
    return HourglassConstants(given.alpha1 / units.stress, given.alpha2 / units.stress, beta)


def _imperfection(table: ImperfectionTable | None, units: Units) -> Imperfection | None:
    if table is None or not (table.diameter or table.position):
        return None
    return Imperfection(table.diameter / units.length, table.position / units.length, table.seed)


def build_part(
    table: StructureTable, mesh: Mesh, regions: tuple[Region, ...], units: Units, n_modes: int, with_elements: bool
) -> Part:
    """The part from its `mesh` and `regions`, which are in the user's units. `n_modes` is the cell's."""
    return Part(
        mesh=replace(mesh, nodes=mesh.nodes / units.length),
        rules=_rules(table.element if with_elements else [], mesh),
        hourglass=_hourglass(table.hourglass, units, n_modes),
        local_switch=table.hourglass == "condensed" if table.local_switch is None else table.local_switch,
        is_rectangle=table.rectangle is not None and not regions,
        lattice_origin=None if table.lattice_origin is None else np.array(table.lattice_origin) / units.length,
        edge_terms=table.edges,
        contact=table.contact,
        rim=None if table.rim is None else table.rim / units.length,
        imperfection=_imperfection(table.imperfection, units),
        regions=tuple(replace(region, material=region.material.reduced(units.stress)) for region in regions),
    )
