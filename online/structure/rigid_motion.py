"""Whether the constraints hold every piece of a part."""

import numpy as np

from morphfe.fullorder.base.arrays import Array
from morphfe.fullorder.base.errors import InputError
from morphfe.fullorder.fem.building import clusters
from morphfe.fullorder.fem.mesh import place
from morphfe.fullorder.laws.layout import NODAL_U
from morphfe.online.structure.constraints import Constraints
from morphfe.online.structure.part import Part

_UNRESISTED = 1e-6  # how little a rigid motion of unit size may violate the constraints, and still count as free


def _pieces(part: Part, constraints: Constraints) -> Array:
    """The number (nodes,) of each node's piece. Periodic sides and seams join pieces."""
    mesh = part.mesh
    edges = mesh.edges()
    links = [edges[:, :2], edges[:, [0, -1]], *([part.joint.links] if part.joint else [])]
    if constraints.basis is not None:
        links.append(np.column_stack(constraints.basis.nonzero()) // constraints.shape[1])
    return clusters(np.vstack(links), len(mesh.nodes))


def _violations(offsets: Array, members: Array, constraints: Constraints) -> Array:
    """What moving the `members` along x, along y and round the origin of `offsets` does to the constraints (c, 3)."""
    x, y = offsets.T
    columns = []
    for motion in ([1.0, 0.0], [0.0, 1.0], np.column_stack([-y, x])):
        fields = np.zeros(constraints.shape)
        fields[members, NODAL_U] = motion
        columns.append(constraints.to_unknowns(fields)[constraints.fixed])
    return np.column_stack(columns)


def _free_motion(nodes: Array, members: Array, constraints: Constraints, length: float) -> str | None:
    """A rigid motion of the nodes `members` (nodes,) that no constraint resists, in words."""
    centre = nodes[members].mean(axis=0)
    size = np.ptp(nodes[members], axis=0).max()
    violations = _violations((nodes[members] - centre) / size, members, constraints)
    for axis, name in enumerate("xy"):
        if np.linalg.norm(violations[:, axis]) < _UNRESISTED:
            return f"move along {name}"
    # Rows of zeros give three singular values however few constraints there are.
    _, resistances, motions = np.linalg.svd(np.vstack([violations, np.zeros((3, 3))]), full_matrices=False)
    if resistances[-1] >= _UNRESISTED:
        return None
    along_x, along_y, angle = motions[-1]
    pivot = centre + size * np.array([-along_y, along_x]) / angle
    return f"turn about {place(np.round(pivot / size, 9) * size * length)}"


def require_support(part: Part, constraints: Constraints, length: float) -> None:
    """Refuse constraints that leave a piece free to move as a rigid body. `length` is the unit, for the message."""
    mesh = part.mesh
    pieces = _pieces(part, constraints)
    for piece in range(pieces.max() + 1):
        members = pieces == piece
        motion = _free_motion(mesh.nodes, members, constraints, length)
        if motion:
            centre = place(mesh.nodes[members].mean(axis=0) * length)
            what = f"The piece of the mesh around {centre}" if pieces.max() else "The part"
            raise InputError(f"{what} can {motion} freely: a support is missing. Add a [[support]] with ux and uy.")
