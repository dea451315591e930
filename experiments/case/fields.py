"""A number of a case that may change over the part: a formula, a grid, or data of the mesh."""

from collections.abc import Callable
from functools import lru_cache

import numpy as np
from scipy.sparse import csr_array, eye_array

from morphfe.experiments.case.formula import Formula
from morphfe.experiments.case.schema.part import FieldTable, FieldValue
from morphfe.fullorder.base.arrays import Array
from morphfe.fullorder.base.errors import InputError, suggest
from morphfe.fullorder.base.raster import Raster
from morphfe.fullorder.fem.integration import interpolation
from morphfe.fullorder.fem.mesh import Mesh, MeshData, place
from morphfe.fullorder.fem.shapes import VALUE, Shape
from morphfe.online.tiling.groups import containing_elements

FieldAt = Callable[[Array], Array]  # places (p, 2) to values (p,), both in the user's units

UNIT_SQUARE = np.array([[0.0, 0.0], [1.0, 1.0]])  # stands for the part of a case that has none

_KEPT_GRIDS = 2
_MOST_PLACES = 250_000
_SAME_PLACE = 1e-6  # of the mesh's size
_CANDIDATES = 20  # elements that are tried for a place


def may_vary(written: FieldValue, key: str) -> bool:
    return isinstance(written, FieldTable) or bool(Formula(written, key).names & {"x", "y"})


def field_of(written: FieldValue, key: str, outline: Mesh | None) -> FieldAt:
    """On a part with this `outline`, if the case has one. A formula gives NaN where it is undefined."""
    if isinstance(written, FieldTable) and written.grid:
        raster = Raster(UNIT_SQUARE if outline is None else outline.bounds, np.array(written.grid, float)[..., None])
        return lambda places: raster.at(places)[:, 0]
    if outline is None and may_vary(written, key):
        raise InputError(
            f"{key} varies over the part, and the case has no [structure]. Add one, or give only the range, as in "
            "{ grid = [[0.8, 0.9]] }."
        )
    if isinstance(written, FieldTable):
        assert outline is not None
        return _of_data(str(written.data), key, outline)
    formula = Formula(written, key)
    if "t" in formula.names:
        raise InputError(f"{key} = '{written}' holds t, but the holes do not change with the load. Use only x and y.")
    return formula.unchecked


def data_of(name: str, key: str, mesh: Mesh | None) -> MeshData:
    known = mesh.data if mesh else {}
    spellings = {each.casefold(): each for each in known} | {each: each for each in known}
    found = spellings.get(name, spellings.get(name.casefold()))
    if found is None:
        mend = suggest(name, known) if known else "It has none: Gmsh, VTK and XDMF files can hold such data."
        raise InputError(f"{key}: the part's mesh has no point or cell data '{name}' with one number each. {mend}")
    return known[found]


def _rows_of(name: str, key: str, mesh: Mesh) -> Array:
    """Which of the data's values each node (n,), or each element, has."""
    from scipy.spatial import KDTree

    data = data_of(name, key, mesh)
    wanted = mesh.nodes if data.is_at_nodes else mesh.centres()
    distances, nearest = KDTree(data.places).query(wanted)
    # The triangles of a polygon share its value, so only a node must have one at its very place.
    is_missing = ~np.isfinite(data.values[nearest]) | (data.is_at_nodes & (distances > _SAME_PLACE * mesh.extent))
    if is_missing.any():
        raise InputError(f"{key}: the data '{name}' has no number at {place(wanted[is_missing.argmax()])}. Give one.")
    return nearest


def _of_data(name: str, key: str, mesh: Mesh) -> FieldAt:
    values = data_of(name, key, mesh).values
    used = values[_rows_of(name, key, mesh)]
    return lambda places: (spreading_of(name, key, mesh, places) @ values).clip(used.min(), used.max())


def spreading_of(source: str | Array, key: str, mesh: Mesh | None, places: Array) -> csr_array:
    """The matrix (p, values) that takes a grid, or the data with a name, to `places` (p, 2) of the part's `mesh`."""
    assert mesh is not None
    if not isinstance(source, str):
        return Raster(mesh.bounds, source[..., None]).spreading(places)
    data = data_of(source, key, mesh)
    picking = eye_array(len(data.values), format="csr")[_rows_of(source, key, mesh)]
    if data.is_at_nodes:
        return interpolation(mesh, places, _CANDIDATES)[0][0] @ picking
    return picking[containing_elements(mesh, places)]


@lru_cache(maxsize=_KEPT_GRIDS)
def _on_a_grid(shape: Shape, divisions: int) -> Array:
    """The shape functions (p, nodes) at a regular grid in the parent element."""
    shares = np.indices([divisions + 1] * 2).reshape(2, -1).T / divisions
    parents = shares[shares.sum(axis=1) <= 1] if shape.is_triangle else 2 * shares - 1
    return shape.functions(parents)[:, VALUE].copy()


def places_in(mesh: Mesh, spacing: float) -> Array:
    """(p, 2) all over the elements, their nodes included. In a very large part they are further apart."""
    found = []
    for block in mesh.blocks:
        nodes = mesh.nodes[block.cells]
        affordable = np.sqrt(_MOST_PLACES / mesh.element_count)
        halves = np.ceil(min(np.ptp(nodes, axis=1).max() / spacing, affordable) / 2).astype(int)
        found.append((_on_a_grid(block.shape, 2 * int(halves)) @ nodes).reshape(-1, 2))
    return np.vstack(found)
