"""How a zone grows over the trouble in a part, for `resolve = "auto"`."""

from collections import defaultdict
from dataclasses import replace

import numpy as np

from morphfe.fullorder.base.arrays import Array
from morphfe.fullorder.cell.cell import Cell
from morphfe.fullorder.contact.holes import Holes
from morphfe.fullorder.files.storage import section
from morphfe.online.methods import Method
from morphfe.online.results.steps import Step
from morphfe.online.structure.memory import has_room
from morphfe.online.structure.part import Structure
from morphfe.online.tiling.tiles import Tiles, Zone
from morphfe.online.tiling.tiling import meshed_bytes
from morphfe.online.trust.facts import Evidence
from morphfe.online.trust.kinds import UNMENDED_KINDS, unmended_kinds_of
from morphfe.online.trust.survey import is_surveyed
from morphfe.online.trust.trouble import Trouble, trouble_at_rest

_DEEPER = 2  # times as far around trouble that has moved on beyond its zone

# With fewer, a part is meshed whole in a few seconds, which is less than its edges' constants take.
_FEWEST_HOLES = 200
# Of the holes, with those of a run that is given up. A hole in a zone costs more than one in a resolved run.
_LARGEST_SHARE = 0.5

# Up to so many, a part on which the theory fails everywhere is meshed whole. That takes minutes with contact.
_MOST_HOLES_FOR_ALL = 2500

_SMALL = "a part so small that little would be left"
_UNSURVEYED = "a cell unlike those of the survey"
_LOST = "a homogenized part that finds no equilibrium"
_OTHER_PATTERN = "a pattern that the modes do not describe"


def hole_count(cell: Cell, area: float) -> float:
    """A cell without holes counts one for each l^2."""
    return area / cell.area * (len(Holes(cell.mesh, cell.identity).loops) or cell.area)


def _whole(tiles: Tiles, reasons: tuple[str, ...]) -> Zone | None:
    """None if that would not fit into memory."""
    footprint = tiles.footprint
    if not has_room(meshed_bytes(footprint, None)):
        return None
    return replace(tiles.zone(tiles.covering(footprint.whole)), reasons=reasons)


def whole_at_once(tiles: Tiles) -> Zone | None:
    """The zone of a part that is not worth homogenizing anywhere."""
    footprint = tiles.footprint
    if hole_count(footprint.cell, footprint.lattice_area) < _FEWEST_HOLES:
        return _whole(tiles, (_SMALL,))
    return None if is_surveyed(footprint.cell) else _whole(tiles, (_UNSURVEYED,))


def widened(tiles: Tiles, old: Zone | None, troubles: list[Trouble], factor: float = 1.0) -> Zone:
    """The `old` zone with the tiles around the `troubles`, to their depths times the `factor`."""
    around = [tiles.within(each.places, factor * each.depth) for each in troubles if each.places is not None]
    indices = np.vstack([old.indices if old else np.zeros((0, 2), int), *around])
    reasons = dict.fromkeys([*(old.reasons if old else ()), *(each.what for each in troubles)])
    return replace(tiles.zone(tiles.without_gaps(indices)), reasons=tuple(reasons))


def grown(method: Method, troubles: list[Trouble], has_run: bool = False) -> Zone | None:
    """The zone that holds the method's own and the `troubles`. None if memory would not hold it."""
    setting = method.setting
    old = setting.zone
    tiles = old.tiles if old else Tiles.of(setting.footprint)
    is_relapse = has_run and old is not None and {each.what for each in troubles} <= set(old.reasons)
    zone = widened(tiles, old, troubles, _DEEPER if is_relapse else 1)
    if any(each.places is None for each in troubles):
        return _whole(tiles, zone.reasons)
    if old is not None and len(zone.indices) == len(old.indices):
        return _whole(tiles, zone.reasons)
    return affordable(zone, has_run * method.meshed_share)


def affordable(zone: Zone, spent: float = 0.0) -> Zone | None:
    """The whole part if that is cheaper, after a run with the share `spent` meshed. None if memory holds neither."""
    if zone.share + spent > _LARGEST_SHARE and (whole := _whole(zone.tiles, zone.reasons)):
        return whole
    return zone if has_room(meshed_bytes(zone.tiles.footprint, zone)) else None


def trouble_in_structure(method: Method, structure: Structure) -> list[Trouble]:
    _, solver = method.rve_tools()
    return trouble_at_rest(structure, solver) if solver else []


def trouble_everywhere(evidence: Evidence) -> list[Trouble]:
    """In a run that has finished. A large part has none, and a large expected error in its place."""
    footprint = evidence.method.setting.footprint
    if hole_count(footprint.cell, footprint.lattice_area) > _MOST_HOLES_FOR_ALL:
        return []
    return [Trouble(UNMENDED_KINDS[name], None) for name in unmended_kinds_of(evidence.facts())]


class TroubleLog:
    """Is shown the steps of a run that seeks trouble."""

    def __init__(self) -> None:
        self._rows: dict[str, list[Array]] = defaultdict(list)  # as in `TroubleWatch.look`
        self._has_other_pattern = False

    def add(self, step: Step) -> None:
        for what, rows in section("trouble", step.arrays).items():
            self._rows[what].append(rows)
        self._has_other_pattern = "waves" in step.status["warnings"]

    def found(self, converged: bool) -> list[Trouble]:
        """Nothing, unless some place has reached trouble or the run has failed. Then also those that nearly have."""
        rows = {what: np.vstack(each) for what, each in self._rows.items()}
        reached = [what for what in rows if rows[what][:, -1].max() >= 1]
        if self._has_other_pattern and not reached:
            return [Trouble(_OTHER_PATTERN, None)]
        if not (converged or rows):
            return [Trouble(_LOST, None)]
        if converged and not reached:
            return []
        named = reached[0] if reached else _LOST
        return [Trouble(what if what in reached else named, rows[what][:, :2]) for what in rows]
