"""Meshes as VTK, XDMF and meshio hold them: points by their index, cells, and arrays of data, perhaps in pieces."""

from collections import defaultdict
from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from morphfe.fullorder.base.arrays import Array
from morphfe.fullorder.fem.building import close_pairs
from morphfe.fullorder.meshes.cells import POINT, FileCell
from morphfe.fullorder.meshes.raw import RawMesh
from morphfe.fullorder.meshes.tags import PhysicalNames, Tags, add_tagged_groups

_SAME_POINT = 1e-9  # of the size of the mesh: pieces repeat the points that they share, up to rounding


@dataclass
class Grid:
    """One piece. Arrays with more than one value for each point or cell have no meaning here."""

    points: Array  # (n, 2 or 3)
    cells: list[FileCell]
    point_data: dict[str, Array] = field(default_factory=dict)
    cell_data: dict[str, Array] = field(default_factory=dict)
    point_sets: dict[str, Array] = field(default_factory=dict)  # indices
    cell_sets: dict[str, Array] = field(default_factory=dict)  # indices


def physical_names(field_data: dict[str, Array]) -> PhysicalNames:
    """The names of Gmsh's physical groups, which meshio keeps as data of the form NAME = [number, dimension]."""
    names = {}
    for name, values in field_data.items():
        entries = np.ravel(values)
        if len(entries) == 2 and entries.dtype.kind in "iu":
            number, dimension = entries.tolist()
            names[dimension, number] = name
    return names


def joined(grids: list[Grid], names: PhysicalNames) -> RawMesh:
    """One mesh of all pieces, with the groups that their sets and data stand for."""
    mesh = RawMesh()
    point_tags: dict[str, Tags] = defaultdict(Tags)
    cell_tags: dict[str, Tags] = defaultdict(Tags)
    all_cells = []
    for grid, labels in zip(grids, _add_points(mesh, grids)):
        cells = [FileCell(cell.kind, _picked(labels, cell.nodes)) for cell in grid.cells]
        all_cells += cells
        for cell in cells:
            mesh.add_cell(cell)
        _add_sets(mesh, grid, labels, cells)
        points = [FileCell(POINT, [label]) for label in labels] if grid.point_data else []
        for name, values in grid.point_data.items():
            point_tags[name].extend(points, values)
        for name, values in grid.cell_data.items():
            cell_tags[name].extend(cells, values)
        for owners, data in ((points, grid.point_data), (cells, grid.cell_data)):
            for name, values in data.items():
                if values.size == len(owners) and values.dtype.kind in "fiu":
                    mesh.add_data(name, owners, values.ravel().tolist(), at_nodes=owners is points)
    add_tagged_groups(mesh, point_tags, cell_tags, all_cells, names)
    mesh.suspect_lines_without_group()
    return mesh


def _picked(items: list, indices: Iterable[Any]) -> list:
    """As indexing, but a negative index does not count from the end."""
    picked = []
    for index in indices:
        if not 0 <= index < len(items):
            raise ValueError(f"the index {index} is used, but there are only {len(items)} points or cells")
        picked.append(items[index])
    return picked


def _add_sets(mesh: RawMesh, grid: Grid, labels: list[int], cells: list[FileCell]) -> None:
    for name in [*grid.point_sets, *grid.cell_sets]:
        mesh.declared[name] = f"The set '{name}' of the mesh is empty. Give it members, or name another."
    for name, members in grid.point_sets.items():
        mesh.add_node_set(name, _picked(labels, members.tolist()))
    for name, members in grid.cell_sets.items():
        for cell in _picked(cells, members.tolist()):
            mesh.add_cell(cell, [name])


def _add_points(mesh: RawMesh, grids: list[Grid]) -> list[list[int]]:
    """Add the points, and return the labels of each grid's. A point that an earlier piece has keeps its label."""
    labels_of_grids: list[list[int]] = []
    next_label = 0
    merged = 0
    for position, grid in enumerate(grids):
        if grid.points.ndim != 2:
            raise ValueError("the points are not a table of coordinates")
        twins = [earlier for earlier in range(position) if np.array_equal(grids[earlier].points, grid.points)]
        if twins:
            labels_of_grids.append(labels_of_grids[twins[0]])
            continue
        labels = list(range(next_label, next_label + len(grid.points)))
        next_label += len(labels)
        known = _known_points(mesh, grid.points)
        merged += len(known)
        for index, coordinates in enumerate(grid.points.tolist()):
            if index in known:
                labels[index] = known[index]
            else:
                mesh.add_node(labels[index], coordinates)
        labels_of_grids.append(labels)
    if merged and sum(any(cell.dimension == 2 for cell in grid.cells) for grid in grids) > 1:
        mesh.notes.append(
            "The mesh file has several pieces, which were joined where their points coincide. That closes any slit "
            "between two pieces. To keep a slit, save the mesh as one piece."
        )
    return labels_of_grids


def _known_points(mesh: RawMesh, points: Array) -> dict[int, int]:
    """For those of `points` (n, 2 or 3) that the mesh has already: their index, and the label that they have there."""
    if not mesh.nodes or not len(points):
        return {}
    labels = np.array(list(mesh.nodes))
    places = np.array(list(mesh.nodes.values()))
    if not (np.isfinite(places).all() and np.isfinite(points).all()):
        return {}  # the checks name the node
    pairs = close_pairs(points[:, :2], places[:, :2], _SAME_POINT * np.ptp(places, axis=0).max())
    if points.shape[1] == 3:
        pairs = pairs[np.abs(points[pairs[:, 0], 2] - places[pairs[:, 1], 2]) <= _SAME_POINT * np.ptp(places)]
    # Two points of one piece stay two: only the first takes the place of an earlier one.
    first = np.unique(pairs[:, 1], return_index=True)[1]
    return dict(zip(pairs[first, 0].tolist(), labels[pairs[first, 1]].tolist()))
