"""A cell's signature: the named arrays by which a model or a data set knows the cell that it was made for.

The names and contents belong to the stored formats. Everything is given at the nodes, because only they are sorted.
"""

import numpy as np

from morphfe.fullorder.base.arrays import Array
from morphfe.fullorder.fem.mesh import Mesh
from morphfe.fullorder.files.storage import digest
from morphfe.fullorder.laws.layout import GEOMETRY
from morphfe.fullorder.laws.material import PAPERS_LAW, PAPERS_PLANE, Materials

# Cells count as equal within these, which a mesh in single precision keeps to.
_RELATIVE_TOLERANCE = 1e-6
_DECIMALS = 5
_FINGERPRINT_LENGTH = 16


def _as_array(text: str) -> Array:
    return np.array(list(text.encode()), np.uint8)


# What a signature means that lacks these parts, as those of release 1 do.
_IMPLIED = {"law": _as_array(PAPERS_LAW), "plane": _as_array(PAPERS_PLANE)}


def _sum_at_nodes(mesh: Mesh, by_element: Array) -> Array:
    """The sums (nodes, c) of values (elements, c) over the elements around each node."""
    sums = np.zeros((len(mesh.nodes), by_element.shape[1]))
    for block, values in zip(mesh.blocks, mesh.by_block(by_element)):
        np.add.at(sums, block.cells, values[:, None])
    return sums


def _constants_by_law(materials: Materials) -> Array:
    """A table (elements, c) in which each law has columns of its own. They are zero in the elements of other laws."""
    forms = [(material.law, len(material.constants)) for material in materials.distinct]
    constants = materials.constants()
    columns = []
    for law, count in sorted(set(forms)):
        has_form = np.array([form == (law, count) for form in forms])[materials.index]
        columns.append(np.where(has_form[:, None], constants[:, :count], 0))
    return np.hstack(columns)


def signature(
    mesh: Mesh, identity: Array, modes: Array, materials: Materials, contact: bool, parameters: tuple[str, ...]
) -> dict[str, Array]:
    """Only a cell with contact or with parameters has those parts, so that the others keep their names."""
    elements_at_nodes = _sum_at_nodes(mesh, np.ones((mesh.element_count, 1)))
    parts = {
        "mesh": np.column_stack([mesh.nodes, elements_at_nodes, identity]),
        "modes": modes,
        "material": _sum_at_nodes(mesh, _constants_by_law(materials)) / elements_at_nodes,
        "law": _as_array(" ".join(materials.laws)),
        "plane": _as_array(materials.plane),
    }
    if parameters:
        parts["parameters"] = _as_array(" ".join(parameters))
    return parts | {"contact": np.ones(1)} if contact else parts


def parameters_in(parts: dict[str, Array]) -> tuple[str, ...]:
    """The names that a signature was made with."""
    return tuple(bytes(parts.get("parameters", _as_array(""))).decode().split())


def fingerprint(parts: dict[str, Array]) -> str:
    """A hash of a signature. It skips the parts that are implied, so that a cell keeps its name of release 1."""
    hashed = {}
    for name, part in parts.items():
        if name not in _IMPLIED:
            hashed[name] = np.round(part, _DECIMALS) + 0.0  # adding zero turns -0 into 0
        elif not np.array_equal(part, _IMPLIED[name]):
            hashed[name] = part
    return digest(hashed)[:_FINGERPRINT_LENGTH]


def differences(own: dict[str, Array], other: dict[str, Array]) -> list[str]:
    """What sets two signatures apart, in words. A difference that follows from another one is left out."""
    other = _IMPLIED | other

    def differs(name: str) -> bool:
        if own[name].shape != other[name].shape:
            return True
        return not np.allclose(own[name], other[name], rtol=_RELATIVE_TOLERANCE, atol=10.0**-_DECIMALS)

    found = []
    if ("range" in own) != ("range" in other) or ("range" in own and differs("range")):
        found.append("range of holes")
    elif differs("mesh"):
        found.append("mesh")
    elif differs("modes"):
        found.append("modes")
    if differs("law"):
        found.append("material law")
    elif found in ([], ["modes"]) and differs("material"):
        found.append("material")
    if differs("plane"):
        found.append("plane state")
    if ("contact" in own) != ("contact" in other):
        found.append("setting of cell.contact")
    for name in sorted(({*parameters_in(own)} ^ {*parameters_in(other)}) - {*GEOMETRY}):
        found.append(f"case, {'without' if name in parameters_in(own) else 'with'} {name}")
    return found
