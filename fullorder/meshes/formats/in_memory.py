"""A `meshio.Mesh` that a program has made or read."""

from typing import TYPE_CHECKING, Any

import numpy as np

from morphfe.fullorder.base.arrays import Array
from morphfe.fullorder.fem.shapes import SHAPES
from morphfe.fullorder.meshes.cells import LINE, POINT, Q9, T7, FileCell, solid, unsupported
from morphfe.fullorder.meshes.formats.vtk.cells import vtk_cell
from morphfe.fullorder.meshes.grids import Grid, joined, physical_names
from morphfe.fullorder.meshes.raw import RawMesh
from morphfe.fullorder.meshes.tags import FALSE_SET

if TYPE_CHECKING:
    import meshio

_KINDS = {"vertex": POINT, "line": LINE, "line3": LINE, "triangle7": T7, "quad9": Q9}
_KINDS |= {shape.meshio_name: name for name, shape in SHAPES.items()}
# For types whose size varies: VTK's number of the type.
_VTK_TYPES = {"polygon": 7, "pixel": 8, "VTK_LAGRANGE_CURVE": 68, "VTK_LAGRANGE_TRIANGLE": 69}
_VTK_TYPES |= {"VTK_LAGRANGE_QUADRILATERAL": 70}


def read_meshio_object(source: "meshio.Mesh") -> RawMesh:
    sizes = [len(block.data) for block in source.cells]
    grid = Grid(np.asarray(source.points, float), [cell for block in source.cells for cell in _cells(block)])
    grid.point_data = {str(name): np.asarray(values) for name, values in source.point_data.items()}
    for name, parts in source.cell_data.items():
        if all(part is not None and np.size(part) == size for part, size in zip(parts, sizes)):
            grid.cell_data[str(name)] = np.concatenate([np.ravel(part) for part in parts])
    grid.point_sets = {str(name): _indices(members, len(grid.points)) for name, members in source.point_sets.items()}
    for name, parts in source.cell_sets.items():
        if name != FALSE_SET:
            grid.cell_sets[str(name)] = _cell_indices(name, parts, sizes)
    grid.point_sets |= _sets_of_families(getattr(source, "point_tags", {}), grid.point_data.get("point_tags"))
    grid.cell_sets |= _sets_of_families(getattr(source, "cell_tags", {}), grid.cell_data.get("cell_tags"))
    return joined([grid], physical_names(source.field_data))


def _cells(block: "meshio.CellBlock") -> list[FileCell]:
    if block.dim == 3:
        raise solid(block.type)
    rows = np.asarray(block.data).tolist()
    if block.type in _VTK_TYPES:
        return [vtk_cell(_VTK_TYPES[block.type], nodes) for nodes in rows]
    if block.type not in _KINDS:
        raise unsupported(block.type)
    return [FileCell(_KINDS[block.type], nodes) for nodes in rows]


def _indices(members: Any, size: int) -> Array:
    """The members of a set, which may be indices, a mask or None, as indices."""
    members = np.ravel([] if members is None else members)
    if members.dtype.kind == "b" and len(members) == size:
        return np.flatnonzero(members)
    if ((members < 0) | (members >= size) | (members != np.round(members))).any():
        raise ValueError(f"a set has members that are no indices from 0 to {size - 1}")
    return members.astype(int)


def _cell_indices(name: str, parts: list, sizes: list[int]) -> Array:
    """A set's indices within each block, as indices through all blocks."""
    if len(parts) > len(sizes):
        raise ValueError(f"the set '{name}' needs one array for each of the {len(sizes)} blocks of cells")
    starts = np.cumsum([0, *sizes])
    shifted = [start + _indices(part, size) for part, start, size in zip(parts, starts, sizes)]
    return np.concatenate([np.empty(0, int), *shifted])


def _sets_of_families(families: dict[int, list[str]], numbers: Array | None) -> dict[str, Array]:
    """The groups of a mesh that meshio read from a MED file, in which each family lists the groups that it is in."""
    if numbers is None:
        return {}
    names = {name for groups in families.values() for name in groups}
    return {
        name: np.flatnonzero(np.isin(numbers, [number for number, groups in families.items() if name in groups]))
        for name in names
    }
