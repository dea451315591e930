"""From a structure to the terms, constants and notes of its edges."""

from dataclasses import replace
from typing import Any

import numpy as np

from morphfe.fullorder.fem.mesh import place
from morphfe.fullorder.laws import layout
from morphfe.fullorder.rve.constants import EdgeConstants, Hold
from morphfe.fullorder.rve.solver import RveSolver
from morphfe.fullorder.support.progress import report_progress
from morphfe.fullorder.support.units import Units
from morphfe.online.structure.part import Structure
from morphfe.online.theories.edges.calibration import edge_constants
from morphfe.online.theories.edges.finding import LatticeEdge, Outline
from morphfe.online.theories.edges.layer_term import edge_terms
from morphfe.online.theories.theory import Corrections

Edges = list[tuple[LatticeEdge, EdgeConstants]]

_SAME_WIDTH = 1e-3  # in l


def edge_corrections(structure: Structure, solver: RveSolver, outline: Outline) -> Corrections:
    edges = _with_constants(structure, solver, outline)
    quadrature, terms = edge_terms(structure, solver, [(edge.side, own) for edge, own in edges])
    units = solver.cell.units
    return Corrections(quadrature, terms, _summary(edges, units), _stub_notes(edges, units))


def _with_constants(structure: Structure, solver: RveSolver, outline: Outline) -> Edges:
    edges = []
    for edge in outline.edges:
        own = edge_constants(solver, edge.kind)
        if not structure.constraints.fixed[edge.mesh_edges][..., layout.NODAL_V].any(axis=-1).all():
            own = replace(own, pattern=0.0)
        edges.append((edge, own))
        report_progress("Solving strips for the edges", len(edges), len(outline.edges))
    return edges


def _whereabouts(edge: LatticeEdge, units: Units) -> dict[str, Any]:
    return {
        "from": (edge.side.start * units.length).tolist(),
        "to": (edge.side.end * units.length).tolist(),
        "cut": edge.kind.cut.offset,
    }


def _entry(edge: LatticeEdge, own: EdgeConstants, units: Units) -> dict[str, Any]:
    """Widths and cuts are in l; places and forces in the user's units."""
    names = ["robin", "late", "buckling_strain", "misfit"]
    if edge.kind.hold is not Hold.FREE or edge.kind.backing:
        names += ["normal", "shear", "pattern"]
    entry = _whereabouts(edge, units)
    if edge.kind.hold is Hold.FREE:
        names += ["thin", "moment", "slack", "notch"]
        entry["shortened_force"] = own.shortened_force * units.force
        entry["stretched_force"] = own.stretched_force * units.force
    return entry | {name: getattr(own, name) for name in names}


def _summary(edges: Edges, units: Units) -> dict[str, Any]:
    """The entries of `constants` in summary.json."""
    by_hold = {
        f"{hold.value}_edges": [_entry(edge, own, units) for edge, own in edges if edge.kind.hold is hold]
        for hold in Hold
    }
    return {name: _common([entry[name] for entry in by_hold["free_edges"]]) for name in ("thin", "robin")} | by_hold


def _common(values: list[float]) -> float | list[float]:
    """One number if all edges agree; else one for each."""
    return values[0] if values and np.ptp(values) < _SAME_WIDTH else values


def _stub_notes(edges: Edges, units: Units) -> tuple[str, ...]:
    sides = [edge.side for edge, own in edges if own.loose_stubs]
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
