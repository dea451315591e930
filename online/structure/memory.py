"""Refusing a part that cannot fit into memory, before any time is spent on it.

The constants are fitted to the peak memory of whole runs through buckling. docs/large-parts.md has the comparison.
"""

from typing import NamedTuple

import numpy as np

from morphfe.fullorder.base.errors import InputError
from morphfe.fullorder.fem.mesh import Mesh
from morphfe.fullorder.fem.shapes import Shape
from morphfe.fullorder.laws.layout import Layout
from morphfe.fullorder.machine.resources import available_memory

BYTES_PER_RESOLVED_NODE = 4000  # thin ligaments keep the factor nearly in proportion to the nodes

_DOUBLE_BYTES = 8
_TANGENTS_KEPT = 6.0  # for each point, in all trials and on the way through the laws
_STIFFNESSES_KEPT = 6.0  # at rest, in the last step, at a saddle and in Newton's iterations
_BYTES_PER_UNKNOWN = 600  # in nodal fields, in the bases of eigenvalue searches, and in the output
_FILL = 2.5  # see `_factor_entries`
_USABLE_SHARE = 0.9


class ElementCount(NamedTuple):
    """So many elements of one kind."""

    number: float
    shape: Shape
    points: int  # in each


def _nodes_per_element(shape: Shape) -> float:
    """In a wide mesh."""
    corners = 0.5 if shape.is_triangle else 1.0
    return corners + (len(shape.nodes) - shape.corners) / 2


def _factor_entries(elements: ElementCount, n_fields: int, width: float) -> float:
    """With its workspace. Each halving of a mesh that is `width` elements wide adds the same number of entries."""
    squares = elements.number / 2 if elements.shape.is_triangle else elements.number
    unknowns_on_side = n_fields * (2 if elements.shape.quadratic else 1)
    return _FILL * squares * unknowns_on_side**2 * 2 * np.log2(2 + width)


def estimated_bytes(elements: ElementCount, n_modes: int, width: float) -> float:
    """The peak memory of a run, beyond that of the program and of its exact RVEs."""
    layout = Layout(n_modes)
    n_fields = layout.n_fields
    nodes = len(elements.shape.nodes)
    at_points = _TANGENTS_KEPT * elements.points * layout.size**2
    in_stiffnesses = _STIFFNESSES_KEPT * 0.7 * (nodes * n_fields) ** 2
    per_element = _DOUBLE_BYTES * (at_points + in_stiffnesses)
    per_element += _BYTES_PER_UNKNOWN * n_fields * _nodes_per_element(elements.shape)
    return elements.number * per_element + _DOUBLE_BYTES * _factor_entries(elements, n_fields, width)


def mesh_bytes(mesh: Mesh, rules: tuple[int, ...], n_modes: int) -> float:
    """`estimated_bytes` of a mesh whose blocks have `rules` points in each element."""
    # A square of n x n elements has 4 n edges on its outline. Holes and slender arms keep the factor small.
    squares = sum(len(block.cells) * (block.shape.corners - 2) / 2 for block in mesh.blocks)
    width = 4 * squares / max(len(mesh.boundary_edges()), 1)
    kinds = [ElementCount(len(block.cells), block.shape, rule) for block, rule in zip(mesh.blocks, rules)]
    return sum(estimated_bytes(elements, n_modes, width) for elements in kinds)


def has_room(needed: float) -> bool:
    """Whether so many bytes are free."""
    return needed <= _USABLE_SHARE * available_memory()


def require_room(needed: float, what: str, mend: str) -> None:
    """Refuse `what`, if the `needed` bytes are not free."""
    if not has_room(needed):
        free = available_memory()
        raise InputError(
            f"{what}, which need about {needed / 1e9:.3g} GB of memory; {free / 1e9:.3g} GB are free. {mend}"
        )
