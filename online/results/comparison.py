"""The paper's relative L2 errors between two solutions, which may lie on different meshes."""

from dataclasses import dataclass

import numpy as np

from morphfe.fullorder.base.arrays import Array
from morphfe.fullorder.fem.integration import integration_points, interpolation
from morphfe.fullorder.fem.mesh import Mesh
from morphfe.fullorder.laws.layout import NODAL_U, NODAL_V

_NO_PATTERN = 1e-6  # a mean amplitude below this, in l, is rounding
_NO_DISPLACEMENT = 1e-6  # likewise for v0, as after unloading
_POINTS_BY_CORNERS = {3: 6, 4: 9}  # rules that integrate the square of a quadratic field
_TINY = 1e-300


@dataclass(frozen=True)
class Solution:
    """Nodal fields (nodes, 2 + n) in reduced units."""

    mesh: Mesh
    fields: Array


def field_errors(solution: Solution, reference: Solution) -> tuple[float, float]:
    """The errors in v0 and in the amplitudes; each amplitude with the better of its two signs."""
    mesh = reference.mesh
    points = [integration_points(mesh.nodes, block, _POINTS_BY_CORNERS[block.shape.corners]) for block in mesh.blocks]
    weights = np.concatenate([part.weights.ravel() for part in points])

    def at_points(values: Array) -> Array:
        return np.concatenate([part.interpolate(values) for part in points])

    def mean_squares(values: Array) -> Array:
        return weights @ values**2 / weights.sum()

    missing_amplitudes = max(reference.fields.shape[1] - solution.fields.shape[1], 0)
    fields = np.pad(solution.fields, ((0, 0), (0, missing_amplitudes)))
    if np.array_equal(solution.mesh.nodes, mesh.nodes):
        own = at_points(fields)
    else:
        (values, _, _), _ = interpolation(solution.mesh, at_points(mesh.nodes))
        own = values @ fields
    true = at_points(reference.fields)
    errors = mean_squares(own - true)
    errors[NODAL_V] = np.minimum(errors, mean_squares(own + true))[NODAL_V]
    sizes = mean_squares(true)
    of_v0 = np.sqrt(errors[NODAL_U].sum() / max(sizes[NODAL_U].sum(), _NO_DISPLACEMENT**2))
    of_amplitudes = np.sqrt(errors[NODAL_V].sum() / max(sizes[NODAL_V].sum(), _NO_PATTERN**2))
    return float(of_v0), float(of_amplitudes)


def relative_error(values: Array | float, reference: Array | float) -> float:
    """Of a number, or of a quantity over the load steps."""
    return float(np.linalg.norm(np.subtract(values, reference)) / max(float(np.linalg.norm(reference)), _TINY))
