"""What a name in `on = "..."` stands for: a group of the mesh, a side of its bounding box, or its whole boundary."""

import re
from dataclasses import dataclass, field

import numpy as np

from morphfe.fullorder.base.arrays import Array
from morphfe.fullorder.base.errors import InputError, choose
from morphfe.fullorder.fem.mesh import Mesh, place
from morphfe.fullorder.files.text import look_alike

GROUP = "group of the mesh"
SIDE = "side of the bounding box"
WHOLE_BOUNDARY = "whole boundary"

BOUNDARY = "boundary"
SIDES = {"left": (0, 0), "right": (1, 0), "bottom": (0, 1), "top": (1, 1)}  # row and column of `Mesh.bounds`

# A node is on a side to within this share of the mesh's size, plus the rounding of a coordinate in single precision.
_SIDE_TOLERANCE = 1e-6
_SINGLE_PRECISION = 2e-7
# An edge that misses a side by less than this share of its own length was probably meant to lie on it.
_NEAR_MISS = 0.01


@dataclass(frozen=True)
class Selection:
    """The part of a mesh that a name stands for."""

    name: str  # as the mesh spells it
    kind: str  # GROUP, SIDE or WHOLE_BOUNDARY
    nodes: Array  # (n,)
    elements: Array | None  # (e,), if the name is that of a group of elements
    warning: str | None  # why this may not be what the user meant
    mesh: Mesh = field(repr=False)

    def edges(self) -> Array:
        """A group's own lines; failing that, the boundary edges between its nodes. As in `Mesh.edges`."""
        if self.kind == GROUP and self.name in self.mesh.edge_groups:
            edges = self._own_lines()
        else:
            edges = _boundary_edges_between(self.mesh, self.nodes)
        if not len(edges):
            raise InputError(
                f"'{self.name}' holds no edge of the mesh, so no traction can act on it. Name a curve or a side."
            )
        return edges

    def _own_lines(self) -> Array:
        edges = self.mesh.edges()
        keys, first = np.unique(self.mesh.edge_keys(edges), return_index=True)
        wanted = self.mesh.edge_keys(self.mesh.edge_groups[self.name])
        strays = self.mesh.edge_groups[self.name][~np.isin(wanted, keys)]
        if len(strays):
            start, end = map(place, self.mesh.nodes[strays[0]])
            raise InputError(
                f"The line of '{self.name}' from {start} to {end} is no edge of an element, so its load would be lost. "
                "Mesh the curve together with the surface."
            )
        return edges[first[np.isin(keys, wanted)]]


def select(mesh: Mesh, name: str) -> Selection:
    """The group of that name, in any letter case; failing that, a side of the bounding box or the whole boundary."""
    unusable = [group for group in mesh.doubts.refusals if group.casefold() == name.strip().casefold()]
    groups = list(dict.fromkeys([*mesh.node_groups, *mesh.element_groups, *unusable]))
    taken = {group.casefold() for group in groups}
    fallbacks = [fallback for fallback in (*SIDES, BOUNDARY) if fallback not in taken]
    try:
        name = choose(name, [*groups, *fallbacks], "group")
    except InputError as error:
        raise InputError(f"{error}{look_alike(name)}") from error
    if name in groups:
        return _group(mesh, name)
    if name == BOUNDARY:
        nodes = np.unique(mesh.boundary_edges())
        return Selection(name, WHOLE_BOUNDARY, nodes, None, _fallback_warning(mesh, name, nodes), mesh)
    nodes = _nodes_on_side(mesh, name)
    return Selection(name, SIDE, nodes, None, _fallback_warning(mesh, name, nodes), mesh)


def _group(mesh: Mesh, name: str) -> Selection:
    if name in mesh.doubts.refusals:
        raise InputError(mesh.doubts.refusals[name])
    nodes = _nodes_of_group(mesh, name)
    if not len(nodes):
        raise InputError(f"The group '{name}' has no node of the part. In Gmsh, embed it in the surface.")
    warning = mesh.doubts.warnings.get(name) or _missing_middles(mesh, name, nodes)
    return Selection(name, GROUP, nodes, mesh.element_groups.get(name), warning, mesh)


def _missing_middles(mesh: Mesh, name: str, nodes: Array) -> str | None:
    """A node set that was made before the mesh was raised to order 2 runs along edges, but has only their ends."""
    if not mesh.blocks[0].shape.quadratic:
        return None
    held = np.isin(mesh.boundary_edges(), nodes)
    middles = held[held[:, 0] & held[:, 1], 2]
    if middles.any() or not len(middles):
        return None
    return f"The group '{name}' has the ends of quadratic edges but not their middle nodes, which stay free. Add these."


def _nodes_of_group(mesh: Mesh, name: str) -> Array:
    """Nodes come before elements: for an edge, Abaqus/CAE gives one name to its nodes and the elements beside it."""
    if name in mesh.node_groups:
        return mesh.node_groups[name]
    return mesh.nodes_of(mesh.element_groups[name])


def _distances_from_side(mesh: Mesh, side: str) -> Array:
    corner, axis = SIDES[side]
    return np.abs(mesh.nodes[:, axis] - mesh.bounds[corner, axis])


def _nodes_on_side(mesh: Mesh, side: str) -> Array:
    corner, axis = SIDES[side]
    tolerance = _SIDE_TOLERANCE * np.ptp(mesh.nodes[:, axis]) + _SINGLE_PRECISION * abs(mesh.bounds[corner, axis])
    return np.flatnonzero(_distances_from_side(mesh, side) <= tolerance)


def _boundary_edges_between(mesh: Mesh, nodes: Array) -> Array:
    edges = mesh.boundary_edges()
    return edges[np.isin(edges, nodes).all(axis=1)]


def _fallback_warning(mesh: Mesh, name: str, nodes: Array) -> str | None:
    """The warning for a name that is no group, if the user may have meant something else by it."""
    doubt = _similar_group(mesh, name, nodes) or mesh.doubts.lost_names
    if name in SIDES:
        doubt = doubt or _doubtful_side(mesh, name, nodes)
    if doubt is None:
        return None
    meaning = f"{name} {SIDE}" if name in SIDES else WHOLE_BOUNDARY
    return f"The mesh has no group '{name}', so the {meaning} was taken. {doubt}"


def _similar_group(mesh: Mesh, name: str, nodes: Array) -> str | None:
    """A group such as 'Top_edge' that has other nodes than 'top'."""
    for group in [*mesh.node_groups, *mesh.element_groups]:
        words = re.findall(r"[A-Z]?[a-z]+|[A-Z]+(?![a-z])", group)
        if name in map(str.lower, words) and not np.array_equal(_nodes_of_group(mesh, group), nodes):
            return f"The group '{group}' has other nodes. If you meant it, write its name."
    return None


def _doubtful_side(mesh: Mesh, side: str, nodes: Array) -> str | None:
    """A side that the part only touches, or that a nearly straight edge of the part leaves."""
    edges = mesh.boundary_edges()
    on_side = np.isin(edges, nodes).all(axis=1)
    if not on_side.any():
        count = "one node" if len(nodes) == 1 else f"{len(nodes)} separate nodes"
        return f"The part touches it only in {count}, as at {place(mesh.nodes[nodes[0]])}. Give the edge a group."
    lengths = np.linalg.norm(mesh.nodes[edges[:, 1]] - mesh.nodes[edges[:, 0]], axis=1)
    distances = _distances_from_side(mesh, side)[edges].max(axis=1)
    beside_side = np.isin(edges, nodes).any(axis=1)
    missed = edges[~on_side & beside_side & (distances < _NEAR_MISS * lengths)]
    if len(missed):
        where = place(mesh.nodes[missed[0]].mean(axis=0))
        return f"The edge at {where} lies just off it and is left out. Straighten the side, or give it a group."
    return None
