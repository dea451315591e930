"""From [[tool]] to a `Tool`, and to the constraints on its reference node."""

from dataclasses import dataclass, replace

import numpy as np

from morphfe.experiments.case.boundary.site import Site
from morphfe.experiments.case.boundary.tool_shapes import tool_shape
from morphfe.experiments.case.formula import Formula
from morphfe.experiments.case.schema.rig import ToolTable
from morphfe.fullorder.base.arrays import Array
from morphfe.fullorder.base.errors import InputError
from morphfe.fullorder.base.plane import left_of
from morphfe.fullorder.contact import touches
from morphfe.fullorder.contact.holes import straight_pieces
from morphfe.fullorder.contact.rigid import RigidShape
from morphfe.fullorder.contact.winding import winding_numbers
from morphfe.fullorder.fem.edge_rule import EdgeRule
from morphfe.fullorder.fem.mesh import place
from morphfe.fullorder.laws.layout import DIMENSIONS
from morphfe.online.structure.constraints import Constraint, Constraints
from morphfe.online.structure.loading import Schedule
from morphfe.online.structure.loads.dead import DeadLoad
from morphfe.online.structure.tools.tool import TOUCHING, FacePoints, Tool
from morphfe.online.theories.edges.crests import crests_along

# The pressure for each depth is that of a layer of rubber which is so many times thinner than an element,
_PENALTY = 500
_SOLIDS_SCALE = 0.1  # of a solid part's size. It stands for l, which is the most that counts of an element's length
_CONFINED_PENALTY = 500  # or than the part, if the rubber keeps its volume
_DEEPEST = 0.25  # of l, or of the tool's size if that is less
_FORGIVEN = 1e-3  # in l: a tool that overlaps the part by less at rest is moved back
_FLAT = 1e-6  # in l
_STICKING = 0.2  # the friction from which a platen counts as a clamp in the terms of the lattice's edge
_MOST_APPROACHES = 2000


@dataclass(frozen=True)
class _Driving:
    """In reduced units."""

    is_forced: Array  # (2,) along each axis
    travel: Schedule  # (2,) zero along those axes
    force: Schedule  # (2,) zero along the others

    @classmethod
    def of(cls, table: ToolTable, key: str, at: Array, site: Site) -> "_Driving":
        def schedule(names: tuple[str, str], unit: float) -> Schedule:
            parts = [
                Formula(getattr(table, name) or 0, f"{key}.{name}").schedule(at[None], site.path) for name in names
            ]
            return lambda time: np.concatenate([part(time) for part in parts]) / unit

        is_forced = np.array([table.fx is not None, table.fy is not None])
        return cls(is_forced, schedule(("ux", "uy"), site.units.length), schedule(("fx", "fy"), site.units.force))


def _scale(site: Site) -> float:
    return 1.0 if site.method.setting.cell_if_any else _SOLIDS_SCALE


def _penalties(edges: Array, lengths: Array, site: Site) -> Array:
    mesh = site.part.mesh
    materials = site.method.materials
    index = materials.index[mesh.owners_of(edges)]
    shear = np.array([each.shear_modulus for each in materials.distinct])[index]
    bulk = np.array([each.bulk_modulus * (each.plane == "strain") for each in materials.distinct])[index]
    of_elements = _PENALTY * shear / np.minimum(lengths, _scale(site))
    return np.maximum(of_elements, _CONFINED_PENALTY * bulk / np.ptp(mesh.nodes, axis=0).min())


def _deepest_touch(tool: Tool, shift: Array) -> tuple[float, Array, Array]:
    """Its depth, its normal (2,) and its place (2,), if the tool is moved by `shift` (2,) and the part is at rest."""
    positions = tool.at_rest - shift
    places = tool.at_points(positions)
    depths, normals, _ = tool.shape.depths(places)
    if len(tool.shape.corners):
        numbers, found = touches.of_corners(tool.shape.corners, positions, max(-depths.max(), 0) + tool.deepest)
        depths, normals = np.append(depths, found.depths), np.vstack([normals, found.normals])
        places = np.vstack([places, tool.shape.corners[numbers]])
    deepest = depths.argmax()
    return float(depths[deepest]), normals[deepest], places[deepest] + shift


def _backing_off(tool: Tool, key: str, site: Site) -> Array:
    """The shift (2,) that clears a slight overlap at rest."""
    length = site.units.length
    outline = site.outline.nodes[straight_pieces(site.outline.boundary_edges())] / length
    if winding_numbers(outline[:, 0], outline[:, 1], tool.shape.outline(site.part.mesh.bounds)).all():
        raise InputError(f"{key} lies inside the part. Move it out, or give the part's mesh an opening for it.")
    depth, normal, where = _deepest_touch(tool, np.zeros(DIMENSIONS))
    if depth > _FORGIVEN * _scale(site):
        raise InputError(
            f"{key} overlaps the part at rest, by {depth * length:.3g} at {place(where * length)}. Move it until it "
            "touches or stands off. A plane's normal points towards the part."
        )
    return -max(depth, 0) * normal


def _approach(tool: Tool, driving: _Driving, shift: Array, key: str, site: Site) -> Array:
    """The shift (2,) at which a tool that a force drives meets the part."""
    forces = [driving.force(site.path.time_of(step)) for step in range(1, site.path.step_count + 1)]
    first = next((force for force in forces if force.any()), None)
    if first is None:
        return shift
    for _ in range(_MOST_APPROACHES):
        depth, *_ = _deepest_touch(tool, shift)
        if depth > TOUCHING / 2:
            return shift
        if depth < -np.linalg.norm(tool.at_rest, axis=2).max() / _FLAT:
            break
        shift = shift - depth * first / np.linalg.norm(first)
    raise InputError(f"{key}: its force drives it past the part, or away from it. Check the sign of fx and fy.")


def _holds(tool: Tool, driving: _Driving, site: Site) -> Array:
    """Which displacements (nodes, 2) the tool holds like a support: where it lies flat against a face, or will."""
    gaps = -tool.shape.depths(tool.at_rest.reshape(-1, DIMENSIONS)).depths.reshape(tool.edges.shape)
    chords = tool.at_rest[:, 1] - tool.at_rest[:, 0]
    inward = left_of(chords) / np.linalg.norm(chords, axis=1, keepdims=True)
    across = np.abs(inward) > 1 - _FLAT
    travels = np.array([driving.travel(time) for time in site.path.sample_times()]) @ inward.T
    arrives = gaps[:, 0] < np.maximum(travels.max(axis=0), 0) + _FORGIVEN * _scale(site)
    normals = tool.shape.depths(tool.at_rest.mean(axis=1)).normals
    is_flat = (np.ptp(gaps, axis=1) < _FLAT) & ((normals * inward).sum(axis=1) > 1 - _FLAT)
    is_covered = across.any(axis=1) & arrives & is_flat & (gaps[:, 0] < gaps.min() + _FLAT)
    holds = np.zeros(site.part.mesh.nodes.shape, bool)
    np.logical_or.at(holds, tool.edges[is_covered], (across[is_covered] | (tool.friction >= _STICKING))[:, None])
    return holds


def build_tool(table: ToolTable, key: str, node: int, site: Site, constraints: Constraints) -> tuple[Tool, Constraints]:
    """The tool with this reference `node`, and the `constraints` with its motion."""
    shape, at = tool_shape(table, key, site.units.length)
    driving = _Driving.of(table, key, at, site)
    tool = _before_it_moves(table, shape, node, site)
    start = _approach(tool, driving, _backing_off(tool, key, site), key, site)
    drive = DeadLoad(np.array([node]), lambda time: driving.force(time)[None]) if driving.is_forced.any() else None
    tool = replace(tool, start=start, at_rest=tool.at_rest - start, drive=drive)
    tool = replace(tool, holds=_holds(tool, driving, site))
    if site.method.n_modes:
        crests = crests_along(site.part, site.method.setting.cell, tool.edges, tool.is_covered)
        tool = replace(tool, points=FacePoints.on(_lengths(tool.edges, site), tool.edges.shape[1], shape.size, crests))
    axes = np.flatnonzero(~driving.is_forced)
    motion = Constraint(constraints.entries(np.array(node), 0) + axes, lambda time: driving.travel(time)[axes])
    return tool, constraints.extended(motion)


def _lengths(edges: Array, site: Site) -> Array:
    return EdgeRule.of(edges).lengths(site.part.mesh.nodes[edges]).sum(axis=1)


def _before_it_moves(table: ToolTable, shape: RigidShape, node: int, site: Site) -> Tool:
    nodes = site.part.mesh.nodes
    edges = site.method.boundary.faces
    if not len(edges):
        raise InputError(f"The tool '{table.name}' has no face to touch: all sides of the part are periodic.")
    lengths = _lengths(edges, site)
    no_crests = [np.zeros((1, site.method.n_modes))] * len(edges)
    return Tool(
        name=table.name,
        shape=shape,
        node=node,
        start=np.zeros(DIMENSIONS),
        drive=None,
        friction=table.friction,
        edges=edges,
        at_rest=nodes[edges],
        penalties=_penalties(edges, lengths, site),
        points=FacePoints.on(lengths, edges.shape[1], shape.size, no_crests),
        deepest=_DEEPEST * min(_scale(site), shape.size),
        holds=np.zeros(nodes.shape, bool),
    )
