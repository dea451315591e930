"""The paper's relative L2 errors between two solutions, which may lie on different meshes."""

from dataclasses import dataclass

import numpy as np

from morphfe.fullorder.fem.integration import integration_points, interpolation
from morphfe.fullorder.fem.mesh import Mesh
from morphfe.fullorder.support.arrays import Array

_NO_PATTERN = 1e-6  # a mean amplitude below this, in l, is rounding


@dataclass(frozen=True)
class Solution:
    """Nodal fields (nodes, 2 + n) in reduced units."""

    mesh: Mesh
    fields: Array


def field_errors(solution: Solution, reference: Solution) -> tuple[float, float]:
    """The errors in v0 and in the amplitudes; each amplitude with the better of its two signs."""
    mesh = reference.mesh
    points = [integration_points(mesh.nodes, block, 6 if block.shape.corners == 3 else 9) for block in mesh.blocks]
    weights = np.concatenate([part.weights.ravel() for part in points])

    def at_points(values: Array) -> Array:
        return np.concatenate([part.interpolate(values) for part in points])

    fields = np.pad(solution.fields, ((0, 0), (0, max(reference.fields.shape[1] - solution.fields.shape[1], 0))))
    same_mesh = np.array_equal(solution.mesh.nodes, mesh.nodes)
    own = at_points(fields) if same_mesh else interpolation(solution.mesh, at_points(mesh.nodes))[0][0] @ fields
    true = at_points(reference.fields)
    squares, mirrored, norms = (weights @ values**2 / weights.sum() for values in (own - true, own + true, true))
    of_v0 = np.sqrt(squares[:2].sum() / max(norms[:2].sum(), 1e-300))
    return float(of_v0), float(np.sqrt(np.minimum(squares, mirrored)[2:].sum() / max(norms[2:].sum(), _NO_PATTERN**2)))


def history_error(values: Array, reference: Array) -> float:
    """The error of a quantity over the load steps."""
    return float(np.linalg.norm(values - reference) / max(float(np.linalg.norm(reference)), 1e-300))
