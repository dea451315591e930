"""From a structure to the terms, constants and notes of its edges."""

from typing import Any

import numpy as np

from morphfe.fullorder.fem.mesh import place
from morphfe.fullorder.laws import layout
from morphfe.fullorder.rve.constants import clamped_edge, free_edge, mechanism
from morphfe.fullorder.rve.solver import RveSolver
from morphfe.fullorder.support.arrays import Array
from morphfe.fullorder.support.progress import report_progress
from morphfe.fullorder.support.units import Units
from morphfe.online.structure.part import Structure
from morphfe.online.structure.terms import Term
from morphfe.online.theories.edges.finding import LatticeEdge, Outline
from morphfe.online.theories.edges.layer_term import ClampedEdges, FreeEdges, LayerTerm
from morphfe.online.theories.edges.robin import RobinTerm
from morphfe.online.theories.edges.shares import EdgeLayer, ThinnedQuadrature
from morphfe.online.theories.theory import Corrections

_SAME_WIDTH = 1e-3  # in l
_LATEST_BUCKLING = 0.1  # the square cells of `morphfe study models` all buckle at a smaller strain


def edge_corrections(structure: Structure, solver: RveSolver, outline: Outline) -> Corrections:
    """Constants are computed once for each direction and cut, and then come from the cache."""
    free, clamped = _with_constants(solver, outline)
    quadrature = ThinnedQuadrature(tuple(EdgeLayer(edge.side, own.layer) for edge, own in free))
    terms: list[Term] = []
    if free or clamped:
        terms.append(LayerTerm(structure, solver, quadrature, free, clamped))
    if any(own.robin for _, own in free):
        edges = np.concatenate([edge.mesh_edges for edge, _ in free])
        robins = np.concatenate([np.full(len(edge.mesh_edges), own.robin) for edge, own in free])
        terms.append(RobinTerm(structure.mesh.nodes, edges, robins, mechanism(solver)))
    units = solver.cell.units
    notes = _misfit_notes(structure.mesh.nodes, outline, units)
    notes += _stub_notes(free, units)
    notes += _thick_ligament_notes(free)
    notes += _pressed_edge_notes(structure, outline, units)
    return Corrections(quadrature, tuple(terms), _summary(free, clamped, units), notes)


def _with_constants(solver: RveSolver, outline: Outline) -> tuple[FreeEdges, ClampedEdges]:
    total = len(outline.free) + len(outline.clamped)
    free = []
    clamped = []
    for edge in outline.free:
        free.append((edge, free_edge(solver, edge.cut)))
        report_progress("Solving strips for the edges", len(free), total)
    for edge in outline.clamped:
        clamped.append((edge, clamped_edge(solver, edge.cut, edge.backing)))
        report_progress("Solving strips for the edges", len(free) + len(clamped), total)
    return free, clamped


def _whereabouts(edge: LatticeEdge, units: Units) -> dict[str, Any]:
    return {
        "from": (edge.side.start * units.length).tolist(),
        "to": (edge.side.end * units.length).tolist(),
        "cut": edge.cut.offset,
    }


def _summary(free: FreeEdges, clamped: ClampedEdges, units: Units) -> dict[str, Any]:
    """The entries of `constants` in summary.json. Widths and cuts are in l; places and forces in the user's units."""
    free_entries = [
        _whereabouts(edge, units)
        | {
            "thin": own.thin,
            "robin": own.robin,
            "moment": own.moment,
            "slack": own.slack,
            "notch": own.notch,
            "buckling_strain": own.buckling_strain,
            "shortened_force": own.shortened_force * units.force,
            "stretched_force": own.stretched_force * units.force,
        }
        for edge, own in free
    ]
    clamped_entries = [
        _whereabouts(edge, units) | {"normal": own.normal, "shear": own.shear, "pattern": own.pattern}
        for edge, own in clamped
    ]
    return {
        "thin": _common([own.thin for _, own in free]),
        "robin": _common([own.robin for _, own in free]),
        "free_edges": free_entries,
        "clamped_edges": clamped_entries,
    }


def _common(values: list[float]) -> float | list[float]:
    """One number if all edges agree; else one for each."""
    return values[0] if values and np.ptp(values) < _SAME_WIDTH else values


def _misfit_notes(nodes: Array, outline: Outline, units: Units) -> tuple[str, ...]:
    if not len(outline.misfits):
        return ()
    length = outline.misfit_length * units.length
    where = place(nodes[outline.misfits[0, 0]] * units.length)
    note = (
        f"Edges with a total length of {length:.4g} are curved or oblique to the lattice, as at {where}, and have no "
        "edge term. The real part is weaker along such a free edge, and patterns there sooner."
    )
    return (note,)


def _stub_notes(free: FreeEdges, units: Units) -> tuple[str, ...]:
    sides = [edge.side for edge, own in free if own.loose_stubs]
    if not sides:
        return ()
    start = place(sides[0].start * units.length)
    end = place(sides[0].end * units.length)
    others = f", as do {len(sides) - 1} more" if len(sides) > 1 else ""
    note = (
        f"The edge from {start} to {end} cuts holes so that it leaves loose stubs{others}. Its terms count the stubs "
        "as carrying nothing, which is wrong if a load acts on them or they touch. If the real part has none, correct "
        "structure.lattice_origin."
    )
    return (note,)


def _thick_ligament_notes(free: FreeEdges) -> tuple[str, ...]:
    strain = max((own.buckling_strain for _, own in free), default=0)
    if strain < _LATEST_BUCKLING:
        return ()
    note = (
        f"This lattice patterns only at a strain of {strain:.2g}. With such thick ligaments the theory can be much too "
        "soft once it has patterned, by more than the expected error."
    )
    return (note,)


def _pressed_edge_notes(structure: Structure, outline: Outline, units: Units) -> tuple[str, ...]:
    """For the first free edge whose load acts mainly across it."""
    loaded = [each.nodes for each in structure.attachments if each.role == "load" and each.edges is not None]
    if not loaded:
        return ()
    at_rest = structure.at_rest()
    times = structure.path.sample_times()
    forces = np.array([load.evaluate(at_rest, time).forces for load in structure.loads for time in times])
    for edge in outline.free:
        under_load = np.any([np.isin(edge.mesh_edges, nodes).all(axis=1) for nodes in loaded], axis=0)
        on_edge = forces[:, np.unique(edge.mesh_edges[under_load]), layout.NODAL_U]
        if np.abs(on_edge @ edge.side.inward).sum() > np.abs(on_edge @ edge.side.tangent).sum():
            start = place(edge.side.start * units.length)
            end = place(edge.side.end * units.length)
            note = (
                f"A load acts across the edge from {start} to {end}. If the real edge is a thin wall, it sags between "
                "the ligaments and may start the pattern early. The theory has no term for that, and the expected "
                "error leaves it out."
            )
            return (note,)
    return ()
