"""Where supports and loads act, the forces of an edge load, and whether the supports hold the part."""

from collections.abc import Callable

import numpy as np

from morphfe.fullorder.fem.building import clusters
from morphfe.fullorder.fem.integration import interpolation
from morphfe.fullorder.fem.mesh import Mesh, place
from morphfe.fullorder.support.arrays import Array
from morphfe.fullorder.support.errors import InputError, choose

SIDES = {"left": (0, 0), "right": (1, 0), "bottom": (0, 1), "top": (1, 1)}  # row and column of `Mesh.bounds`


def _group_name(mesh: Mesh, name: str) -> tuple[str, bool]:
    """The name as it is spelt, and whether it is a group of the mesh rather than a side."""
    groups = list(dict.fromkeys([*mesh.node_groups, *mesh.element_groups]))
    folded = {group.casefold() for group in groups}
    found = choose(name, [*groups, *(side for side in (*SIDES, "boundary") if side not in folded)], "group")
    return found, found in groups


def nodes_on(mesh: Mesh, name: str) -> Array:
    """The nodes of a group; failing that, of a side of the bounding box or of the whole boundary."""
    name, is_group = _group_name(mesh, name)
    if name in mesh.node_groups:
        if not len(mesh.node_groups[name]):
            raise InputError(f"The group '{name}' has no node of the part. In Gmsh, embed it in the surface.")
        return mesh.node_groups[name]
    if is_group:
        member = np.isin(np.arange(mesh.element_count), mesh.element_groups[name])
        return np.unique(np.concatenate([block.cells.ravel() for block in mesh.with_elements(member).blocks]))
    if name == "boundary":
        return np.unique(mesh.boundary_edges())
    corner, axis = SIDES[name]
    tolerance = 1e-6 * np.ptp(mesh.nodes[:, axis]) + 2e-7 * abs(mesh.bounds[corner, axis])
    return np.flatnonzero(np.abs(mesh.nodes[:, axis] - mesh.bounds[corner, axis]) <= tolerance)


def edges_on(mesh: Mesh, name: str) -> Array:
    """A group's own lines; failing that, the boundary edges between its nodes. As in `Mesh.edges`."""
    lines = mesh.edge_groups.get(_group_name(mesh, name)[0])
    if lines is None:
        edges = mesh.boundary_edges()
        edges = edges[np.isin(edges, nodes_on(mesh, name)).all(axis=1)]
    else:
        edges, base = mesh.edges(), [len(mesh.nodes), 1]
        keys, first = np.unique(np.sort(edges[:, :2]) @ base, return_index=True)
        edges = edges[first[np.isin(keys, np.sort(lines) @ base)]]
    if not len(edges):
        raise InputError(f"'{name}' holds no edge of the mesh, so no traction can act on it. Name a curve or a side.")
    return edges


def edge_forces(nodes: Array, edges: Array, traction: Callable[[Array], Array]) -> Array:
    """Nodal forces (nodes, 2) of a dead load; `traction` maps places (p, 2) to force per length (p, 2)."""
    s, weights = np.polynomial.legendre.leggauss(4)
    if edges.shape[1] == 3:
        values, slopes = [s * (s - 1) / 2, s * (s + 1) / 2, 1 - s * s], [s - 0.5, s + 0.5, -2 * s]
    else:
        values, slopes = [(1 - s) / 2, (1 + s) / 2], [0 * s - 0.5, 0 * s + 0.5]
    places, lengths = np.transpose(values) @ nodes[edges], np.linalg.norm(np.transpose(slopes) @ nodes[edges], axis=2)
    weighted = traction(places.reshape(-1, 2)).reshape(places.shape) * (weights * lengths)[..., None]
    forces = np.zeros(nodes.shape)
    np.add.at(forces, edges, np.array(values) @ weighted)
    return forces


def require_support(mesh: Mesh, fixed: Array) -> None:
    """Refuse supports `fixed` (nodes, fields) that leave any piece of the mesh free to move as a rigid body."""
    edges = mesh.edges()
    pieces = clusters(np.vstack([edges[:, :2], edges[:, [0, -1]]]), len(mesh.nodes))
    for piece in range(pieces.max() + 1):
        nodes, held = mesh.nodes[pieces == piece], fixed[pieces == piece, :2]
        x, y = ((nodes - nodes.mean(axis=0)) / np.ptp(nodes, axis=0).max()).T
        motions = np.array([[1 + 0 * x, 0 * x, -y], [0 * x, 1 + 0 * x, x]]).transpose(2, 0, 1)[held]
        if len(motions) < 3 or np.linalg.matrix_rank(motions, 1e-6) < 3:
            motion = "move along x" if not held[:, 0].any() else "move along y" if not held[:, 1].any() else "turn"
            what = f"The piece of the mesh around {place(nodes.mean(axis=0))}" if pieces.max() else "The part"
            raise InputError(f"{what} can {motion} freely: a support is missing. Add a [[support]] with ux and uy.")


def inside(mesh: Mesh, points: Array) -> Array:
    """Which of `points` (p, 2) lie in the mesh, or on its boundary to within a hundredth of an element."""
    return interpolation(mesh, points, candidates=200)[1] <= 0.01
