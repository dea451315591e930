"""The walls of a mesh's holes, as edges with integration points."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from morphfe.fullorder.base.arrays import Array
from morphfe.fullorder.compiled.jit import kernel
from morphfe.fullorder.contact.holes import Holes
from morphfe.fullorder.fem.mesh import Mesh
from morphfe.fullorder.laws.material import Materials

EDGE_NODES = 3  # start, end and middle. A straight edge repeats its start as the middle, with no weight

# The trapezoidal rule. It includes the nodes, so that no corner passes through a wall unseen. With fewer points a
# sliding wall would catch on each, and the stress would have ripples.
_POINTS = np.linspace(-1, 1, 5)
_RULE = np.array([1, 2, 2, 2, 1]) / 4
EDGE_POINTS = len(_POINTS)
CENTRAL_POINT = EDGE_POINTS // 2

_SLIT_TIP = 1e-6  # a turn this near to half a circle is taken as one around the hole


class Walls(NamedTuple):
    """The edges run around each hole in turn, with the solid on their left. Wall nodes are numbered in that order."""

    nodes: Array  # (w,) the mesh's node of each wall node
    rest: Array  # (w, 2) their places, with the parts of a hole that the cell's sides cut joined up
    starts: Array  # (holes + 1,) the range of each hole's edges
    edges: Array  # (e, EDGE_NODES) of wall nodes
    values: Array  # (EDGE_POINTS, EDGE_NODES) of the shape functions
    slopes: Array  # (e, EDGE_POINTS, EDGE_NODES) their derivatives by the length at rest
    weights: Array  # (e, EDGE_POINTS)
    lengths: Array  # (e,) at rest
    turns: Array  # (e,) the angle at rest from the chord of the edge before to its own, positive around solid
    moduli: Array  # (e,) the shear modulus of the solid behind each edge
    joined: Array  # (e,) two with the same number may meet although they lie back to back at rest, as in a spiral


class Unlike(NamedTuple):
    """For rows of places whose walls differ at rest, as in a family of cells."""

    original: Walls
    rests: Array  # (m, w, 2), or no rows if all are the `original`

    @classmethod
    def of(cls, walls: Walls, rests: Array | None) -> tuple[Walls, "Unlike"]:
        """Also returns walls that `fit_walls` may overwrite."""
        if rests is None:
            return walls, cls(walls, np.zeros((0, *walls.rest.shape)))
        copies = {name: getattr(walls, name).copy() for name in ("rest", "slopes", "weights", "lengths")}
        return walls._replace(**copies), cls(walls, np.ascontiguousarray(rests))


@kernel
def fit_walls(unlike: Unlike, row: int, walls: Walls) -> None:
    """Make the `walls` those of one row."""
    original = unlike.original
    rest = unlike.rests[row]
    for node in range(len(rest)):
        walls.rest[node, 0] = rest[node, 0]
        walls.rest[node, 1] = rest[node, 1]
    for edge in range(len(walls.edges)):
        walls.lengths[edge] = 0.0
        for g in range(EDGE_POINTS):
            along_x = 0.0
            along_y = 0.0
            for a in range(EDGE_NODES):
                along_x += original.slopes[edge, g, a] * rest[walls.edges[edge, a], 0]
                along_y += original.slopes[edge, g, a] * rest[walls.edges[edge, a], 1]
            stretch = math.sqrt(along_x * along_x + along_y * along_y)
            for a in range(EDGE_NODES):
                walls.slopes[edge, g, a] = original.slopes[edge, g, a] / stretch
            walls.weights[edge, g] = original.weights[edge, g] * stretch
            walls.lengths[edge] += walls.weights[edge, g]


def _shape_functions(xi: Array, quadratic: bool) -> tuple[Array, Array]:
    """Their values and derivatives (points, EDGE_NODES), at `xi` between -1 and 1."""
    zero = np.zeros(len(xi))
    if quadratic:
        values = [xi * (xi - 1) / 2, xi * (xi + 1) / 2, 1 - xi**2]
        derivatives = [xi - 0.5, xi + 0.5, -2 * xi]
    else:
        values = [(1 - xi) / 2, (1 + xi) / 2, zero]
        derivatives = [zero - 0.5, zero + 0.5, zero]
    return np.column_stack(values), np.column_stack(derivatives)


def _edges_through(count: int, quadratic: bool, is_ring: bool) -> Array:
    """The edges (e, EDGE_NODES) through `count` nodes that begin at a corner."""
    stride = 2 if quadratic else 1
    starts = np.arange(0, count if is_ring else count - 1, stride)
    return np.column_stack([starts, (starts + stride) % count, starts + stride - 1])


def _moduli_at_nodes(mesh: Mesh, materials: Materials) -> Array:
    """The largest shear modulus (nodes,) of the elements around each node."""
    of_elements = np.array([material.shear_modulus for material in materials.distinct])[materials.index]
    moduli = np.zeros(len(mesh.nodes))
    for block, values in zip(mesh.blocks, mesh.by_block(of_elements)):
        np.maximum.at(moduli, block.cells, values[:, None])
    return moduli


def along_walls(holes: Holes, fields: Array) -> Array:
    """Nodal places or displacements (m, nodes, 2) at the wall nodes (m, w, 2), carried on across the cell's sides."""
    return np.concatenate([outline[:, :-1] for outline in holes.outlines(fields)], axis=1)


def walls_of(mesh: Mesh, holes: Holes, materials: Materials, notches: Sequence[Array] = ()) -> Walls:
    """For a mesh whose elements have the `materials`, and which has at least one hole or notch.

    A notch is what a part's edge leaves of a hole that it cuts. It is given by the nodes along its wall.
    """
    quadratic = mesh.blocks[0].shape.quadratic
    chains = [*(loop[:, 0] for loop in holes.loops), *notches]
    is_ring = np.arange(len(chains)) < len(holes.loops)
    nodes = np.concatenate(chains)
    joined_up = [outline[0, :-1] for outline in holes.outlines(mesh.nodes[None])]
    rest = np.vstack([*joined_up, *(mesh.nodes[notch] for notch in notches)])
    first_nodes = np.cumsum([0] + [len(chain) for chain in chains])
    by_hole = [
        first + _edges_through(len(chain), quadratic, closed)
        for first, chain, closed in zip(first_nodes, chains, is_ring)
    ]
    edge_counts = [len(edges) for edges in by_hole]
    edges = np.vstack(by_hole)
    starts = np.cumsum([0, *edge_counts])

    values, derivatives = _shape_functions(_POINTS, quadratic)
    jacobians = np.linalg.norm(derivatives @ rest[edges], axis=2)
    weights = jacobians * _RULE
    chords = (rest[edges[:, 1]] - rest[edges[:, 0]]) @ [1, 1j]
    return Walls(
        nodes=nodes,
        rest=rest,
        starts=starts,
        edges=edges,
        values=values,
        slopes=derivatives / jacobians[:, :, None],
        weights=weights,
        lengths=weights.sum(axis=1),
        turns=np.angle(chords / np.roll(chords, 1) * np.exp(1j * _SLIT_TIP)) - _SLIT_TIP,
        moduli=_moduli_at_nodes(mesh, materials)[nodes[edges]].min(axis=1),
        joined=np.arange(len(edges)),
    )
