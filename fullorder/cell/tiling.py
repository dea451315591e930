"""Many copies of a cell's mesh, glued together."""

import itertools
from dataclasses import replace

import numpy as np

from morphfe.fullorder.base.arrays import Array
from morphfe.fullorder.cell.periodicity import matching_tolerance
from morphfe.fullorder.fem.building import glue
from morphfe.fullorder.fem.mesh import Mesh


def tile(mesh: Mesh, periods: Array, counts: tuple[int, int]) -> Mesh:
    """`counts` copies along the two periods, with their element groups."""
    shifts = np.array(list(itertools.product(*map(range, counts)))) @ periods
    tolerance = 2 * matching_tolerance(mesh)  # both nodes of a pair are rounded
    tiled, source_elements = glue(mesh, [mesh.nodes + shift for shift in shifts], tolerance)
    groups = {name: np.flatnonzero(np.isin(source_elements, members)) for name, members in mesh.element_groups.items()}
    return replace(tiled, element_groups=groups, notes=mesh.notes)
