"""Where homogenization fails in a part, so that `resolve = "auto"` must mesh the holes. See docs/zones.md.

Some places show in the structure, and others only in a step. `morphfe study zones` measures what is left.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from morphfe.fullorder.base.arrays import Array
from morphfe.fullorder.base.plane import cross
from morphfe.fullorder.fem.edge_rule import places_along
from morphfe.fullorder.fem.mesh import Mesh
from morphfe.fullorder.laws.kinematics import rotated, rotation_angle
from morphfe.fullorder.laws.layout import H
from morphfe.fullorder.rve.constants import Hold
from morphfe.fullorder.rve.solver import RveSolver
from morphfe.online.structure.domain import Domain, DomainState
from morphfe.online.structure.part import Structure
from morphfe.online.structure.problem import Problem
from morphfe.online.structure.terms import Trial
from morphfe.online.theories.edges.calibration import LARGEST_MISFIT, constants_along
from morphfe.online.theories.edges.finding import LatticeEdge, find_outline, outline_edges, perforated_mesh
from morphfe.online.theories.edges.loaded import EdgeLoads
from morphfe.online.trust.contacts import ContactWatch, reached_places
from morphfe.online.trust.extent import edge_element_depths, widths_across
from morphfe.online.trust.kinds import STEEP_GRADING
from morphfe.online.trust.symptoms import forces_at_pins, neighbours
from morphfe.online.trust.traits import (
    forced_points,
    has_hole_pressure,
    inner_nodes,
    is_pressed,
    is_stretched,
    punch_corners,
    steep_places,
)

_SPACING = 0.5  # in l, of the places along an edge
_INNER_CORNER = -0.3  # the sine of a turn of the outline
_AROUND_A_POINT = 3.5  # in l. With 2.5, a small punch is 1.8 % off as the pattern starts, and with this 1.1 %
_NARROWEST = 6  # holes across a member. The survey has no narrower ones

# A step's measures, each at the value from which it counts as trouble.
_DEEP = 0.15  # in l: an amplitude near an edge, which then creases
_NEAR_AN_EDGE = 2.5  # in l
_STEEP_STRAIN = 0.05  # its change from one hole to the next
_PATTERNED = 0.03  # in l: an amplitude in a narrow member, or in a large element at an edge
_NARROW = 12  # holes
_LARGE_ELEMENT = 3.4  # in l, as in `edge_element_depths`
_POINT_FORCE = 0.05  # over the lattice's mean stress times l

_TOOLS = "tools"
NEARLY = 0.7  # of such a value. Where a zone must grow, it takes in these places too, and so seldom grows again


class Trouble(NamedTuple):
    """`what` fits after "because of"."""

    what: str
    places: Array | None  # (p, 2); None if it may be anywhere
    depth: float = 2.5  # in l: every hole is to be meshed so far from them


def _along(mesh: Mesh, edges: Array) -> Array:
    """Places (p, 2) close together on the mesh's `edges`."""
    positions = mesh.nodes[edges]
    longest = np.linalg.norm(positions[:, 1] - positions[:, 0], axis=1).max(initial=0)
    return places_along(positions, np.linspace(0, 1, 2 + int(longest / _SPACING))).reshape(-1, 2)


def _inner_corners(edges: list[LatticeEdge]) -> Array:
    starting_at = {tuple(edge.side.start): edge.side for edge in edges}
    pairs = [(edge.side, starting_at.get(tuple(edge.side.end))) for edge in edges]
    return np.reshape(
        [one.end for one, other in pairs if other and cross(one.tangent, other.tangent) < _INNER_CORNER], (-1, 2)
    )


def _troubled_edges(structure: Structure, solver: RveSolver, edges: list[LatticeEdge]) -> Iterator[tuple[str, Array]]:
    loads = EdgeLoads(structure)
    misheld = [each.nodes for each in structure.attachments if each.name in structure.misheld]
    for edge in edges:
        kind = edge.kind
        if edge.is_idealized or (kind.backing and kind.hold is not Hold.CLAMP):
            yield "thin solids", edge.mesh_edges
        elif kind.hold is Hold.CLAMP and is_stretched(structure, edge):
            yield "clamps that are stretched", edge.mesh_edges
        elif any(np.isin(edge.mesh_edges, nodes).all() for nodes in misheld):
            yield "supports whose v is not that of their cut", edge.mesh_edges
        elif constants_along(solver, edge, structure.part).misfit > LARGEST_MISFIT:
            yield "edges whose constants failed", edge.mesh_edges
        elif has_hole_pressure(structure) and not kind.backing:
            yield "edges with a pressure in their holes", edge.mesh_edges
        elif kind.hold is Hold.FREE and (
            is_pressed(loads, edge) or constants_along(solver, edge, structure.part).loose_stubs
        ):
            yield "loaded edges", loads.on(edge)


def trouble_at_rest(structure: Structure, solver: RveSolver) -> list[Trouble]:
    """In the homogenized part of a structure, whatever the size of its loads."""
    mesh = structure.mesh
    outline = find_outline(structure, solver.cell)
    edges = outline_edges(structure)
    found = [
        Trouble("edges that have no term, such as curved ones", _along(mesh, outline.misfits)),
        Trouble("the ends of punches", punch_corners(outline.edges), _AROUND_A_POINT),
        Trouble(_TOOLS, reached_places(structure), _AROUND_A_POINT),
        Trouble("inner corners", _inner_corners(outline.edges), _AROUND_A_POINT),
        Trouble("forces at points", forced_points(structure), _AROUND_A_POINT),
        Trouble("supports and loads inside the lattice", mesh.nodes[inner_nodes(structure)]),
        Trouble("holes that change quickly", steep_places(structure, STEEP_GRADING)[0]),
        Trouble("narrow members", _along(mesh, edges[widths_across(structure) < _NARROWEST])),
        *(Trouble(what, _along(mesh, own)) for what, own in _troubled_edges(structure, solver, outline.edges)),
    ]
    return [each for each in found if each.places is not None and len(each.places)]


class TroubleWatch:
    """Looks at the steps of one homogenized `domain` of a `problem`."""

    def __init__(self, problem: Problem, domain: Domain, axial_stiffness: float) -> None:
        self._structure = structure = problem.structure
        self._contacts = ContactWatch(problem)
        self._domain = domain
        self._axial_stiffness = axial_stiffness
        mesh = structure.mesh
        pairs = neighbours(mesh)
        self._pairs = pairs[~structure.part.is_solid[pairs].any(axis=1)]
        self._centres = mesh.centres()
        edges = outline_edges(structure)
        self._at_edges = self._beside(edges)
        self._in_narrow_members = self._beside(edges[widths_across(structure) < _NARROW], _NARROW / 2)
        self._large_at_edges = self._owners(edges[edge_element_depths(structure) > _LARGE_ELEMENT])

    def _owners(self, edges: Array) -> Array:
        return np.flatnonzero(~self._structure.part.is_solid)[perforated_mesh(self._structure).owners_of(edges)]

    def _beside(self, edges: Array, distance: float = _NEAR_AN_EDGE) -> Array:
        """The elements (e,) that lie within a `distance` of the mesh's `edges`, or have one."""
        from scipy.spatial import KDTree

        distances, _ = KDTree(_along(self._structure.mesh, edges)).query(self._centres, distance_upper_bound=distance)
        is_near = np.isfinite(distances)
        return np.union1d(np.flatnonzero(is_near), self._owners(edges))

    def _strain_slopes(self, points: DomainState) -> Array:
        """The largest change (elements,) of the stretch over one l, towards each element's neighbours."""
        stretches = points.integration.element_means(rotated(points.states, -rotation_angle(points.states))[:, H])
        first, second = self._pairs.T
        distances = np.linalg.norm(self._centres[first] - self._centres[second], axis=1)
        slopes = np.abs(stretches[first] - stretches[second]).max(axis=1) / np.maximum(distances, 1)
        largest = np.zeros(len(self._centres))
        np.maximum.at(largest, self._pairs, slopes[:, None])
        return largest

    def measures(self, trial: Trial) -> dict[str, Array]:
        """Each (elements,) is 1 where trouble begins. The keys are as in `Trouble`."""
        points = self._domain.at(trial)
        amplitudes = points.integration.element_maxima(np.linalg.norm(points.layout.amplitudes(points.states), axis=1))

        def only_in(elements: Array) -> Array:
            chosen = np.zeros(len(amplitudes))
            chosen[elements] = amplitudes[elements]
            return chosen

        return {
            "creases and other steep strains": self._strain_slopes(points) / _STEEP_STRAIN,
            "edges with a deep pattern": only_in(self._at_edges) / _DEEP,
            "narrow members with a pattern": only_in(self._in_narrow_members) / _PATTERNED,
            "edges whose elements are too large for the pattern": only_in(self._large_at_edges) / _PATTERNED,
            "unstable cells": points.integration.element_maxima((~points.response.stable).astype(float)),
        }

    def _at_pins(self, trial: Trial) -> Array:
        """Rows (p, 3) of x, y and the measure, for the supports that hold the homogenized part at one place."""
        points = self._domain.at(trial)
        stress = np.sqrt(2 * abs(points.energy) * self._axial_stiffness / points.integration.weights.sum())
        return forces_at_pins(self._structure, trial) / [1, 1, _POINT_FORCE * (stress or 1)]

    def look(self, trial: Trial) -> dict[str, Array]:
        """For each measure, rows (p, 3) of x, y and its value, where that is `NEARLY` trouble or more."""
        found = {what: np.column_stack([self._centres, values]) for what, values in self.measures(trial).items()}
        found["supports at points that carry a force"] = self._at_pins(trial)
        for what, places in {
            _TOOLS: self._contacts.pressed(trial),
            "faces that touch": self._contacts.closed(trial),
        }.items():
            found[what] = np.column_stack([places, np.ones(len(places))])
        return {what: rows[rows[:, -1] >= NEARLY] for what, rows in found.items() if (rows[:, -1] >= NEARLY).any()}
