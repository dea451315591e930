"""What `morphfe study survey` found, from its data file, and what follows from that for a run's facts."""

import json
import math
from functools import cache
from pathlib import Path
from typing import Any, NamedTuple

from morphfe.fullorder.cell.cell import Cell
from morphfe.online.trust.facts import Facts
from morphfe.online.trust.kinds import (
    GAPS,
    KINDS,
    LIMITS,
    MESH_EVERY_HOLE,
    kinds_of,
    unmended_kinds_of,
)
from morphfe.online.trust.traits import unusual_solid_share

DATA_FILE = Path(__file__).with_name("survey.json")
ZONES_FILE = DATA_FILE.with_name("zones.json")  # from `morphfe study zones`
LARGEST_FIGURE = 0.15  # where it would be larger, the theory counts as failing

_MESH_ALL = "`--method resolved` has no such error."
_BEYOND = 1.05  # how far a fact may lie outside the survey's range


class Estimate(NamedTuple):
    """`reason` says why there is no figure, or else which kind of part it is that of."""

    error: float | None
    reason: str
    mend: str


def estimate(theory: str, facts: Facts) -> Estimate:
    """The largest figure of all the kinds that a run with these `facts` is of."""
    found = surveyed()["theories"][theory]
    if uncovered := gap_in(facts) or _beyond_limits(facts, found["ranges"]):
        return uncovered
    figures = {name: found["kinds"][name]["expected_error"] for name in kinds_of(facts)}
    for name, figure in figures.items():
        kind = KINDS[name]
        if figure is None:
            return Estimate(None, f"{kind.reason}, and the survey has too few such parts", kind.mend)
        if figure > LARGEST_FIGURE:
            worst = 100 * found["kinds"][name]["largest_error"]
            return Estimate(None, f"{kind.reason}. Such parts were up to {worst:.2g} % off in the survey", kind.mend)
    worst_kind = max(figures, key=lambda name: figures[name])
    return Estimate(figures[worst_kind], KINDS[worst_kind].reason, KINDS[worst_kind].mend)


def is_surveyed(cell: Cell) -> bool:
    """Whether the corrected theory has been tried on like cells."""
    facts = {"solid_share": unusual_solid_share(cell), "modes": cell.n_modes}
    ranges = surveyed()["theories"]["corrected"]["ranges"]
    is_within = all(ranges[name][0] / _BEYOND <= value <= ranges[name][1] * _BEYOND for name, value in facts.items())
    return is_within and len(cell.materials.distinct) == 1


def estimate_with_zones(facts: Facts) -> Estimate:
    """For a run whose zones hold all its trouble. What they do not mend counts as in a run without zones."""
    without_zones = surveyed()["theories"]["corrected"]["kinds"]
    figures = {name: without_zones[name]["expected_error"] for name in unmended_kinds_of(facts)}
    if not figures:
        return Estimate(surveyed(ZONES_FILE)["expected_error"], KINDS["any part"].reason, "")
    name = max(figures, key=lambda each: math.inf if figures[each] is None else figures[each])
    return Estimate(figures[name], KINDS[name].reason, KINDS[name].mend.replace(MESH_EVERY_HOLE, _MESH_ALL))


def gap_in(facts: Facts) -> Estimate | None:
    """Why no survey covers a run, if that is so."""
    return next((Estimate(None, gap.reason, gap.mend) for gap in GAPS if gap.applies(facts)), None)


def _beyond_limits(facts: Facts, ranges: dict[str, list[float]]) -> Estimate | None:
    for name, limit in LIMITS.items():
        lowest, highest = ranges[name]
        value = facts[name]
        if limit.too_low and value < lowest / _BEYOND:
            return Estimate(None, limit.too_low.format(value=f"{value:.2g}", limit=f"{lowest:.2g}"), limit.mend)
        if limit.too_high and value > highest * _BEYOND:
            return Estimate(None, limit.too_high.format(value=f"{value:.2g}", limit=f"{highest:.2g}"), limit.mend)
    return None


@cache
def surveyed(path: Path = DATA_FILE) -> dict[str, Any]:
    """The contents of a data file."""
    return json.loads(path.read_text(encoding="utf-8"))
