"""The notes that say how far a theory may be from the real part, and how to check that."""

from enum import Enum

import numpy as np

from morphfe.fullorder.cell.cell import Cell
from morphfe.fullorder.cell.lattice.lines import cross, lattice_sides, left_of, rectangular_period
from morphfe.fullorder.fem.building import signed_areas
from morphfe.fullorder.laws import layout
from morphfe.online.structure.part import Structure
from morphfe.online.theories.edges.finding import on_periodic_sides, perforated_mesh


class Variant(Enum):
    """The theories whose errors `morphfe study models` measures, by the words that name them in a note."""

    PAPER = "the paper's theory"
    WITHOUT_EDGES = "the corrected theory without edge terms"
    CORRECTED = "the corrected theory"


# From the table "expected_errors" of that study. For each width in holes: the largest error of a force or deflection,
# along the whole path, among its parts that are at least so wide.
ONE_MODE_ERRORS = {
    Variant.PAPER: {6: 0.34, 8: 0.34, 16: 0.10},
    Variant.WITHOUT_EDGES: {6: 0.22, 8: 0.22, 16: 0.044},
    Variant.CORRECTED: {6: 0.034, 8: 0.017, 16: 0.015},
}
SEVERAL_MODES_ERRORS = {
    Variant.PAPER: {8: 0.39, 16: 0.085},
    Variant.WITHOUT_EDGES: {8: 0.16, 16: 0.081},
    Variant.CORRECTED: {8: 0.049, 16: 0.020},
}

_FACING = -0.7  # the cosine between the normals of two edges, below which they lie opposite each other
_MOST_RAYS = 500
_FEW_UNKNOWNS = 200_000  # a resolved run of this size takes about a minute
_CHECK = "`morphfe validate {case} --against resolved --out DIR`"


def trust_notes(structure: Structure, cell: Cell, variant: Variant) -> tuple[str, ...]:
    """In these notes, {case} stands for the case's name on the command line. A part without amplitudes gets none."""
    if not structure.n_modes:
        return ()
    width = narrowest_width(structure)
    if np.isinf(width):
        return ()
    notes = [_error_note(width, cell.n_modes, variant)]
    if rectangular_period(cell) is None or len(lattice_sides(cell, structure.mesh)[1]):
        notes[0] += f" To check it, run {_CHECK} on a like part whose edges follow lattice lines."
        return tuple(notes)
    notes[0] += f" To check it, run {_CHECK}."
    unknowns = _resolved_unknowns(structure, cell)
    if unknowns <= _FEW_UNKNOWNS:
        notes.append(
            f"This part is small enough to mesh every hole, with about {round(unknowns, -3):,.0f} unknowns. "
            "`--method resolved` has no error of the theory, and is the better choice for a single run."
        )
    return tuple(notes)


def expected_error(width: float, n_modes: int, variant: Variant) -> float:
    """The study's error for its widest class of parts that is no wider. Past the widest, it falls as 1 / width."""
    errors = (ONE_MODE_ERRORS if n_modes == 1 else SEVERAL_MODES_ERRORS)[variant]
    holes = round(width)
    studied = max((each for each in errors if each <= holes), default=min(errors))
    return errors[studied] * min(1, max(errors) / max(holes, 1))


def _error_note(width: float, n_modes: int, variant: Variant) -> str:
    narrowest_studied = min((ONE_MODE_ERRORS if n_modes == 1 else SEVERAL_MODES_ERRORS)[variant])
    percent = 100 * expected_error(width, n_modes, variant)
    figure = f"{percent:.0f}" if percent >= 10 else f"{percent:.2g}"
    bound = f"up to about {figure} %"
    if round(width) < narrowest_studied:
        bound = f"more than the {figure} % of the narrowest parts that were studied"
    note = (
        f"The part is {width:.3g} holes across where it is narrowest. Expect {variant.value} to miss the real "
        f"part's forces and deflections by {bound}, as in `morphfe study models`: with open holes, and with quadratic "
        "elements no larger than two holes."
    )
    if variant is Variant.PAPER:
        note += " Once patterned it is too stiff: `--theory corrected` is then several times closer."
    return note


def narrowest_width(structure: Structure) -> float:
    """The shortest way, in l, from an edge straight across the holes to an edge that faces it.

    If no two edges face each other, it is the square root of the area; in an endless bulk it is infinite.
    """
    nodes = structure.mesh.nodes
    edges = perforated_mesh(structure).boundary_edges()
    edges = edges[~on_periodic_sides(structure, edges)]
    if not len(edges):
        return np.inf
    starts = nodes[edges[:, 0]]
    chords = nodes[edges[:, 1]] - starts
    normals = left_of(chords) / np.linalg.norm(chords, axis=1, keepdims=True)

    width = np.inf
    for edge in range(0, len(edges), 1 + len(edges) // _MOST_RAYS):
        ray = normals[edge]
        ahead = normals @ ray < -1e-6
        offsets = starts[ahead] - starts[edge] - chords[edge] / 2
        distances = cross(offsets, chords[ahead]) / cross(ray, chords[ahead])
        fractions = cross(offsets, ray) / cross(ray, chords[ahead])
        hits = np.flatnonzero((distances > 0) & (np.abs(fractions - 0.5) < 0.5 + 1e-6))
        if len(hits):
            first = hits[distances[hits].argmin()]
            if normals[ahead][first] @ ray < _FACING:
                width = min(width, float(distances[first]))
    return width if np.isfinite(width) else float(np.sqrt(_area(structure)))


def _area(structure: Structure) -> float:
    mesh = structure.mesh
    return float(sum(signed_areas(mesh.nodes, block).sum() for block in mesh.blocks))


def _resolved_unknowns(structure: Structure, cell: Cell) -> float:
    return _area(structure) / cell.area * len(cell.masters) * layout.DIMENSIONS
