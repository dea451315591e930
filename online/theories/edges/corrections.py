"""From a structure to the terms, constants and notes of its edges."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from morphfe.fullorder.base.progress import report_progress
from morphfe.fullorder.base.units import Units
from morphfe.fullorder.fem.mesh import place
from morphfe.fullorder.laws.layout import NODAL_V
from morphfe.fullorder.rve.constants import EdgeConstants, Hold
from morphfe.fullorder.rve.solver import RveSolver
from morphfe.online.structure.integration import Quadrature
from morphfe.online.structure.part import Structure
from morphfe.online.structure.terms import Term
from morphfe.online.theories.edges.calibration import LARGEST_MISFIT, constants_along
from morphfe.online.theories.edges.finding import LatticeEdge, find_outline
from morphfe.online.theories.edges.layer_term import edge_terms
from morphfe.online.theories.edges.loaded import EdgeLoads, StubBending
from morphfe.online.theories.theory import Corrections, Edges

_SAME_WIDTH = 1e-3  # in l


def edge_corrections(structure: Structure, solver: RveSolver) -> Corrections:
    edges = with_constants(structure, solver, find_outline(structure, solver.cell).edges)
    quadrature, terms = terms_of(structure, solver, edges)
    units = solver.cell.units
    notes, warnings = _stub_notes(edges, units), _warnings(edges, units)
    return Corrections(quadrature, terms, _summary(edges, units), notes, warnings, edges)


def terms_of(structure: Structure, solver: RveSolver, edges: Edges) -> tuple[Quadrature, tuple[Term, ...]]:
    """The quadrature of the bulk, and the terms to add to it."""
    quadrature, terms = edge_terms(structure, solver, [(edge.side, own) for edge, own in edges])
    return quadrature, terms + _stub_bending(structure, edges)


def with_constants(structure: Structure, solver: RveSolver, bare: Sequence[LatticeEdge]) -> Edges:
    edges = []
    for edge in bare:
        own = constants_along(solver, edge, structure.part)
        if not structure.constraints.fixed[edge.mesh_edges][..., NODAL_V].any(axis=-1).all():
            own = replace(own, pattern=0.0)
        edges.append((edge, own))
        report_progress("Solving strips for the edges", len(edges), len(bare))
    return edges


def _stub_bending(structure: Structure, edges: Edges) -> tuple[Term, ...]:
    loads = EdgeLoads(structure)
    bent = [(edge, own.stub_compliance) for edge, own in edges if np.any(own.stub_compliance) and len(loads.on(edge))]
    return (StubBending(structure, loads, bent),) if bent else ()


def _whereabouts(edge: LatticeEdge, units: Units) -> dict[str, Any]:
    return {
        "from": (edge.side.start * units.length).tolist(),
        "to": (edge.side.end * units.length).tolist(),
        "cut": edge.kind.cut.offset,
    }


def _entry(edge: LatticeEdge, own: EdgeConstants, units: Units) -> dict[str, Any]:
    """Widths and cuts are in l; places and forces in the user's units. A graded edge has its means."""
    means: dict[str, Any] = {name: float(each.mean()) for name, each in vars(own).items() if np.ndim(each)}
    own = replace(own, **means)
    names = ["robin", "late", "buckling_strain", "misfit"]
    if edge.kind.hold is not Hold.FREE or edge.kind.backing:
        names += ["normal", "shear", "pattern"]
    entry = _whereabouts(edge, units)
    if edge.kind.hold is Hold.FREE:
        names += ["thin", "moment", "slack", "notch", "wrinkling"]
        entry["shortened_force"] = own.shortened_force * units.force
        entry["stretched_force"] = own.stretched_force * units.force
        entry["stub_compliance"] = own.stub_compliance * units.length / units.stress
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


def _first_of(edges: list[LatticeEdge], units: Units) -> str:
    side = edges[0].side
    others = f" (and {len(edges) - 1} more)" if len(edges) > 1 else ""
    return f"edge from {place(side.start * units.length)} to {place(side.end * units.length)}{others}"


def _stub_notes(edges: Edges, units: Units) -> tuple[str, ...]:
    with_stubs = [edge for edge, own in edges if own.loose_stubs]
    if not with_stubs:
        return ()
    note = (
        f"The {_first_of(with_stubs, units)} cuts holes so that it leaves loose stubs. Its terms count the stubs as "
        "carrying nothing but a load along the edge, which is wrong if they are pressed or touch. If the real part has "
        "none, correct structure.lattice_origin."
    )
    return (note,)


def _warnings(edges: Edges, units: Units) -> tuple[str, ...]:
    failed = [edge for edge, own in edges if own.misfit > LARGEST_MISFIT]
    if not failed:
        return ()
    warning = (
        f"The constants of the {_first_of(failed, units)} do not give back what its meshed strip did, so they are not "
        "used, and that edge is not corrected. Check the run with --method resolved."
    )
    return (warning,)
