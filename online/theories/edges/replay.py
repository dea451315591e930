"""A strip's force far past its buckling: with every hole meshed, and homogenized as a part would be."""

from collections.abc import Sequence
from contextlib import suppress

import numpy as np

from morphfe.fullorder.base.arrays import Array
from morphfe.fullorder.base.errors import ConvergenceError
from morphfe.fullorder.base.stopwatch import Stopwatch
from morphfe.fullorder.cell.lattice.lines import Side
from morphfe.fullorder.cell.periodicity import matching_tolerance
from morphfe.fullorder.fem.building import close_pairs, grid_mesh
from morphfe.fullorder.fem.mesh import Mesh
from morphfe.fullorder.fem.shapes import Q8
from morphfe.fullorder.laws.layout import DIMENSIONS, NODAL_U
from morphfe.fullorder.rve.bank import ExactLaw, LocalBank
from morphfe.fullorder.rve.constants import Cut, EdgeConstants, Strip
from morphfe.fullorder.rve.constants.moved_modes import moved_modes
from morphfe.fullorder.rve.solver import RveSolver
from morphfe.online.potential import domains_of
from morphfe.online.solver.path import PathFollower
from morphfe.online.structure.constraints import Constraint, Constraints
from morphfe.online.structure.held_modes import holding_modes
from morphfe.online.structure.loading import LoadPath
from morphfe.online.structure.part import Part, Region, Structure
from morphfe.online.structure.problem import Problem
from morphfe.online.theories.bulk_law import bulk_law
from morphfe.online.theories.edges.layer_term import edge_terms

_ELEMENT_SIZE = 1.0  # in l, across the homogenized strip: finer ones change its force by less than 0.1 %
_POINTS = 4  # in each of its Q8 elements
_ROUNDING = 1e-6  # in l


def meshed_forces(strip: Strip, shortenings: Sequence[float]) -> Array:
    """The mean stress times the width at each of the `shortenings`, for as long as the path goes."""
    mesh = strip.patch.mesh
    part = Part(mesh, tuple(block.shape.standard_points for block in mesh.blocks))
    free_nodes = Constraints((len(mesh.nodes), DIMENSIONS))
    pairs = close_pairs(mesh.nodes + strip.kind.cut.period, mesh.nodes, 2 * matching_tolerance(strip.patch.cell.mesh))
    structure = _loaded(strip, part, free_nodes, strip.on_sides, pairs, shortenings[-1])
    watch = Stopwatch()
    return _forces(Problem(structure, domains_of(structure, strip.law, watch), [], watch), strip, shortenings)


def homogenized_forces(
    strip: Strip, solver: RveSolver, constants: EdgeConstants, shortenings: Sequence[float]
) -> Array:
    """The same by the corrected theory, with these `constants` on both sides."""
    cut = strip.kind.cut
    part = _homogenized_part(strip)
    beyond_sides = np.abs(part.mesh.nodes @ cut.inward - strip.width / 2) - strip.width / 2
    n_modes = solver.cell.n_modes
    holds = np.zeros((len(beyond_sides), n_modes, n_modes))
    holds[beyond_sides > _ROUNDING] = np.eye(n_modes)
    if constants.holds_pattern:
        moved = moved_modes(solver.cell, strip.kind)
        holds[np.abs(beyond_sides) < _ROUNDING] = moved.T @ moved
    constraints = holding_modes(Constraints((len(beyond_sides), solver.layout.n_fields)), holds)
    on_sides = beyond_sides > strip.backing_width - _ROUNDING
    structure = _loaded(strip, part, constraints, on_sides, _pairs_at_one_depth(part.mesh, cut), shortenings[-1])

    across = strip.width * cut.inward
    sides = Side(np.zeros(2), cut.period), Side(across + cut.period, across)
    quadrature, terms = edge_terms(structure, solver, [(side, constants) for side in sides])
    watch = Stopwatch()
    domains = domains_of(structure, bulk_law(ExactLaw(LocalBank(solver)), solver), watch, quadrature)
    return _forces(Problem(structure, domains, terms, watch), strip, shortenings)


def _homogenized_part(strip: Strip) -> Part:
    """One element long. A backing is one element wide."""
    kind = strip.kind
    depths = np.linspace(0, strip.width, 2 * round(strip.width / _ELEMENT_SIZE) + 1)
    if kind.backing:
        beyond = kind.backing.width * np.array([0.5, 1])
        depths = np.concatenate([-beyond[::-1], depths, strip.width + beyond])
    upright = grid_mesh(np.linspace(0, strip.length, 3), depths, Q8)
    mesh = Mesh(upright.nodes @ np.array([kind.cut.tangent, kind.cut.inward]), upright.blocks)
    regions = (Region(np.array([0, mesh.element_count - 1]), kind.backing.material),) if kind.backing else ()
    return Part(mesh, (_POINTS,), regions=regions)


def _pairs_at_one_depth(mesh: Mesh, cut: Cut) -> Array:
    """Pairs (p, 2) of a node at the strip's start and a later one. Tied so, nothing varies along the strip."""
    along = mesh.nodes @ cut.tangent
    starts = np.flatnonzero(along < _ROUNDING)
    later = np.flatnonzero(along > _ROUNDING)
    depths = mesh.nodes @ cut.inward
    return np.column_stack([starts[np.abs(depths[later, None] - depths[starts]).argmin(axis=1)], later])


def _loaded(
    strip: Strip, part: Part, constraints: Constraints, on_sides: Array, pairs: Array, shortening: float
) -> Structure:
    """The strip on its way to a `shortening`.

    The nodes `on_sides` (nodes,) are held as its kind says, and the second of each of the `pairs` (p, 2) repeats the
    first.
    """
    kind = strip.kind
    nodes = part.mesh.nodes
    path = LoadPath()
    gradient = -shortening * kind.loading.reshape(2, 2)
    originals, images = pairs.T
    from_middle = np.abs(nodes @ kind.cut.inward - strip.width / 2)
    from_middle[images] = np.inf
    for axis, is_held in enumerate(kind.held_components):
        held = np.flatnonzero(on_sides) if is_held else from_middle.argmin(keepdims=True)
        values = path.proportional(nodes[held] @ gradient[axis])
        constraints = constraints.extended(Constraint(constraints.entries(held, axis), values))

    jumps = np.zeros((len(pairs), constraints.shape[1]))
    jumps[:, NODAL_U] = (nodes[images] - nodes[originals]) @ gradient.T
    for field, jump in enumerate(jumps.T):
        is_open = ~constraints.fixed[images, field]
        entries = constraints.entries(images[is_open], field)
        differences = constraints.picking(entries) - constraints.picking(constraints.entries(originals[is_open], field))
        constraints = constraints.extended(Constraint(entries, path.proportional(jump[is_open]), differences))
    return Structure(part, constraints, path=path)


def _forces(problem: Problem, strip: Strip, shortenings: Sequence[float]) -> Array:
    constraints = problem.constraints
    of_unit_shortening = constraints.values(1.0) / shortenings[-1]
    forces = []
    with suppress(ConvergenceError):
        follower = PathFollower(problem, seeks_critical_loads=False)
        for shortening in shortenings:
            trial = follower.advance(shortening / shortenings[-1])
            forces.append(np.vdot(constraints.forces_on_unknowns(trial.residual), of_unit_shortening) / strip.length)
    return np.array(forces)
