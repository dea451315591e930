"""An edge's constants, adjusted to its strip beyond buckling, and checked by giving back what that strip did."""

from collections.abc import Callable
from dataclasses import asdict, fields, replace

import numpy as np

from morphfe.fullorder.base.arrays import Array
from morphfe.fullorder.rve.constants import EdgeConstants, EdgeKind, Hold, Strip, free_edge, held_edge
from morphfe.fullorder.rve.constants.bulk import drives_its_pattern
from morphfe.fullorder.rve.constants.cache import Entry, remembered
from morphfe.fullorder.rve.solver import RveSolver
from morphfe.online.structure.part import Part
from morphfe.online.theories.edges.finding import LatticeEdge
from morphfe.online.theories.edges.replay import homogenized_forces, meshed_forces

# The strip is compared before it buckles, and at these further strains. At the last, its amplitude is about 0.13 l.
_BEFORE_BUCKLING = 0.7
_BEYOND_BUCKLING = (0.015, 0.035, 0.06)
_WITHOUT_BUCKLING = (0.005, 0.025, 0.05, 0.09)

# A misfit is the width of bulk, in l, whose force would make up for an edge's error. The strips are 12 l wide.
_CLOSE_ENOUGH = 0.012
# Bent parts are a little too stiff once patterned. To mend so small a softness of the strip would make them worse.
_TOLERATED = 0.04
LARGEST_MISFIT = 0.4
_FIRST_CHANGE = 0.1  # of a constant, in l
_LONGEST_CHANGE = 0.6
_MOST_CHANGES = 4

_SPACING = 0.5  # in l, of the places along a graded edge
_NO_WEIGHT = 1e-9
_SOME_WEIGHT = 0.2
_NEVER_NEGATIVE = ("notch", "stub_compliance", "skin_stiffness")

# The misfits (steps,) of some constants. They are NaN from where the homogenized strip loses its path.
Misfits = Callable[[EdgeConstants], Array]


def constants_along(solver: RveSolver, edge: LatticeEdge, part: Part) -> EdgeConstants:
    """Those of an `edge` of the `part`. Where that is graded, they lie between those of a few members."""
    if part.holes is None:
        return edge_constants(solver.plain, edge.kind)
    side = edge.side
    places = np.linspace(side.start, side.end, 2 + int(side.length / _SPACING))
    weights = solver.cell.interpolant.weights(part.offsets_at(places))
    sizes = np.abs(weights).max(axis=0)
    needed = np.flatnonzero(sizes > _NO_WEIGHT)
    known = [edge_constants(solver.samples[each], edge.kind) for each in needed]
    weighty = [each for each, size in zip(known, sizes[needed]) if size > _SOME_WEIGHT]
    holds_pattern = known[sizes[needed].argmax()].holds_pattern
    misfit = max(each.misfit for each in weighty)
    if any(each.holds_pattern != holds_pattern for each in weighty):  # their constants mean different things
        misfit = max(misfit, 2 * LARGEST_MISFIT)
    if misfit > LARGEST_MISFIT:
        return EdgeConstants(holds_pattern=holds_pattern, misfit=misfit)
    numbers = [each.name for each in fields(EdgeConstants) if each.type is float and each.name != "misfit"]
    along = {name: weights[:, needed] @ [getattr(each, name) for each in known] for name in numbers}
    along |= {name: np.maximum(along[name], 0) for name in _NEVER_NEGATIVE}
    has_stubs = any(each.loose_stubs for each in weighty)
    return EdgeConstants(**along, loose_stubs=has_stubs, holds_pattern=holds_pattern, misfit=misfit)


def edge_constants(solver: RveSolver, kind: EdgeKind) -> EdgeConstants:
    """They are computed once for each cell and kind of edge, and then come from the cache."""
    constants = EdgeConstants(**remembered(solver.cell, kind.name, lambda: _computed(solver, kind)))
    if constants.misfit > LARGEST_MISFIT:
        return EdgeConstants(holds_pattern=constants.holds_pattern, misfit=constants.misfit)
    return constants


def _computed(solver: RveSolver, kind: EdgeKind) -> Entry:
    strip = Strip(solver.cell, kind)
    constants = (free_edge if kind.hold is Hold.FREE else held_edge)(solver, strip)
    shortenings = _shortenings(solver, constants)
    meshed = meshed_forces(strip, shortenings)

    def misfits(candidate: EdgeConstants) -> Array:
        homogenized = np.full(len(meshed), np.nan)
        forces = homogenized_forces(strip, solver, candidate, shortenings[: len(meshed)])
        homogenized[: len(forces)] = forces
        return (homogenized - meshed) / meshed.max() * strip.width / 2

    if not len(meshed):
        return asdict(replace(constants, misfit=strip.width / 2))
    constants, left = _adjusted(constants, _adjustable(solver, constants), misfits)
    reached = left[np.isfinite(left)]
    return asdict(replace(constants, misfit=float(np.abs(reached).max()) if len(reached) else strip.width / 2))


def _shortenings(solver: RveSolver, constants: EdgeConstants) -> list[float]:
    critical = constants.buckling_strain
    if critical:
        return [_BEFORE_BUCKLING * critical, *(critical + strain for strain in _BEYOND_BUCKLING)]
    # Other strips have only elastic constants. They may buckle in a way that no edge term could describe.
    return list(_WITHOUT_BUCKLING if drives_its_pattern(solver) else _WITHOUT_BUCKLING[:1])


def _adjustable(solver: RveSolver, constants: EdgeConstants) -> str | None:
    """The one constant that the strip up to its buckling leaves open."""
    if constants.buckling_strain:
        # With several modes each trial must search among branches. That takes ten times as long, and gains little.
        if constants.holds_pattern or solver.cell.n_modes > 1:
            return None
        return "wrinkling" if constants.skin_stiffness else "late"
    if drives_its_pattern(solver):
        return "pattern" if constants.holds_pattern else "robin"
    return None


def _size(misfits: Array) -> float:
    return float(np.linalg.norm(misfits)) if np.isfinite(misfits).all() else np.inf


def _adjusted(constants: EdgeConstants, name: str | None, misfits_of: Misfits) -> tuple[EdgeConstants, Array]:
    """The `constants` with that value of one of them which has the least misfits, by secants; and those misfits."""
    best = constants, misfits_of(constants)
    if name is None:
        return best
    # `late` is to remove only what exceeds the tolerated misfit, so that it sets in gradually.
    tolerated = _TOLERATED / max(np.abs(best[1]).max(), _TOLERATED) if name == "late" else 0.0
    goal = np.nan_to_num(tolerated * best[1])
    last = best
    # More of `pattern` stiffens the strip, and more of any other constant softens it.
    is_too_stiff = best[1].sum() > 0
    change = _FIRST_CHANGE if is_too_stiff == (name != "pattern") else -_FIRST_CHANGE
    for _ in range(_MOST_CHANGES):
        if np.abs(best[1] - goal).max() < _CLOSE_ENOUGH or abs(change) < _CLOSE_ENOUGH:
            break
        candidate = replace(constants, **{name: getattr(last[0], name) + change})  # type: ignore[arg-type]
        misfits = misfits_of(candidate)
        if _size(misfits - goal) < _size(best[1] - goal):
            best = candidate, misfits
        slopes = (misfits - last[1]) / change
        last = candidate, misfits
        if np.isfinite(slopes).all() and slopes.any():
            change = float(np.clip(-(slopes @ (misfits - goal)) / (slopes @ slopes), -_LONGEST_CHANGE, _LONGEST_CHANGE))
    return best
