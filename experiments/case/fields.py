"""A number of a case that may change over the part: a formula, a grid, or data of the mesh."""

from collections.abc import Callable

import numpy as np

from morphfe.experiments.case.formula import Formula
from morphfe.experiments.case.schema import FieldTable, FieldValue
from morphfe.fullorder.base.arrays import Array
from morphfe.fullorder.base.errors import InputError, suggest
from morphfe.fullorder.base.raster import Raster
from morphfe.fullorder.fem.integration import interpolation
from morphfe.fullorder.fem.mesh import Mesh, place
from morphfe.fullorder.fem.shapes import VALUE
from morphfe.online.tiling.groups import containing_elements

FieldAt = Callable[[Array], Array]  # places (p, 2) to values (p,), both in the user's units

UNIT_SQUARE = np.array([[0.0, 0.0], [1.0, 1.0]])  # stands for the part of a case that has none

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


def _of_data(name: str, key: str, mesh: Mesh) -> FieldAt:
    from scipy.spatial import KDTree

    spellings = {each.casefold(): each for each in mesh.data} | {each: each for each in mesh.data}
    found = spellings.get(name, spellings.get(name.casefold()))
    if found is None:
        mend = suggest(name, mesh.data) if mesh.data else "It has none: Gmsh, VTK and XDMF files can hold such data."
        raise InputError(f"{key}: the part's mesh has no point or cell data '{name}' with one number each. {mend}")
    data = mesh.data[found]
    wanted = mesh.nodes if data.is_at_nodes else mesh.centres()
    distances, nearest = KDTree(data.places).query(wanted)
    values = data.values[nearest]
    # The triangles of a polygon share its value, so only a node must have one at its very place.
    is_missing = ~np.isfinite(values) | (data.is_at_nodes & (distances > _SAME_PLACE * mesh.extent))
    if is_missing.any():
        raise InputError(f"{key}: the data '{found}' has no number at {place(wanted[is_missing.argmax()])}. Give one.")
    if not data.is_at_nodes:
        return lambda places: values[containing_elements(mesh, places)]
    return lambda places: (interpolation(mesh, places, _CANDIDATES)[0][0] @ values).clip(values.min(), values.max())


def places_in(mesh: Mesh, spacing: float) -> Array:
    """(p, 2) all over the elements, their nodes included. In a very large part they are further apart."""
    found = []
    for block in mesh.blocks:
        nodes = mesh.nodes[block.cells]
        affordable = np.sqrt(_MOST_PLACES / mesh.element_count)
        halves = np.ceil(min(np.ptp(nodes, axis=1).max() / spacing, affordable) / 2).astype(int)
        shares = np.indices([2 * halves + 1] * 2).reshape(2, -1).T / (2 * halves)
        parents = 2 * shares - 1 if block.shape.corners == 4 else shares[shares.sum(axis=1) <= 1]
        found.append((block.shape.functions(parents)[:, VALUE] @ nodes).reshape(-1, 2))
    return np.vstack(found)
