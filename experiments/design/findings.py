"""What a design has found, as design.json has it, and in words."""

import math
from typing import Any

import numpy as np

from morphfe.experiments.design.check import Check
from morphfe.experiments.design.limits import HoleLimits
from morphfe.experiments.design.rounds import DESIGN_VERSION, Progress, miss_of
from morphfe.experiments.design.search import Search
from morphfe.experiments.design.trials import Brief
from morphfe.experiments.reports.sections.verdict import percent
from morphfe.fullorder.base.arrays import Array
from morphfe.online.results.files.folder import versions

_HOW = {"resolved": "With every hole meshed", "zones": "With zones", "solid": "With these values"}


def _listed(curve: Array) -> list[float | None]:
    return [each if math.isfinite(each) else None for each in curve.tolist()]


def _obstacles(brief: Brief, search: Search) -> list[str]:
    """The bounds and limits that hold the design back, in words."""
    found = []
    for (key, pushing), ends in zip(brief.space.by_key(np.array(search.pushing)).items(), brief.space.ranges):
        for side, name, end in ((-1, "lower", ends[0]), (1, "upper", ends[1])):
            count = int((pushing == side).sum())
            where = f" at {count} of its {pushing.size} values" if pushing.size > 1 else ""
            found += [f"the {name} bound {end:g} of {key}{where}"] * bool(count)
    return found + [f"design.{name} = {getattr(brief.table, name):g}" for name in search.binding]


def _exceeded(brief: Brief, search: Search, check: Check, limits: HoleLimits) -> list[str]:
    ratios = dict(sorted(zip(limits.names, limits.ratios(np.array(search.shares))), key=lambda pair: pair[1]))
    if brief.table.largest_stress:
        ratios["largest_stress"] = check.stress / brief.table.largest_stress
    return [f"It exceeds design.{name} by {percent(ratio - 1)}." for name, ratio in ratios.items() if ratio > 1]


def _verdict(brief: Brief, search: Search, check: Check, distance: float, exceeded: list[str]) -> str:
    how = _HOW[check.by]
    if not math.isfinite(distance):
        return f"The targets are NOT met. {how}, the design's run does not reach them: see the warnings."
    measured = (
        f"{how}, the design is {percent(distance)} from its targets; the tolerance is {percent(brief.table.tolerance)}."
    )
    if check.warnings:
        measured += " That check has warnings, so the real part may differ from it."
    if miss_of(brief, check) <= 1 and not exceeded:
        return f"The targets are met. {measured}"
    obstacles = _obstacles(brief, search)
    expected = search.distance or 0.0
    if expected <= brief.table.tolerance < distance:
        cause = f"The search expected {percent(expected)}, so homogenization is too far off for this part."
    elif obstacles:
        cause = f"It is stopped by {'; '.join(obstacles)}. Widen those, or ask for another curve."
    else:
        cause = f"No bound stops it: the search ended because {search.ending}. Try more design.starts, or vary more."
    return " ".join(["The targets are NOT met.", measured, *exceeded, cause])


def _notes(check: Check) -> list[str]:
    if check.by != "zones":
        return []
    error = "is not known" if check.expected_error is None else f"is expected within {percent(check.expected_error)}"
    return [
        f"The check has {percent(check.meshed_share)} of the holes meshed. Its own distance from the real part {error}."
    ]


def findings(brief: Brief, progress: Progress, check: Check) -> dict[str, Any]:
    """The keys are public: see docs/design.md."""
    search = progress.searches[check.search]
    shares = np.array(search.shares)
    space = brief.space
    limits = HoleLimits(brief.cases[0], space, shares, brief.table)
    distances = np.array([each.distance(curve) for each, curve in zip(brief.targets, check.arrays())])
    exceeded = _exceeded(brief, search, check, limits)
    is_met = miss_of(brief, check) <= 1 and not exceeded
    targets = [
        {
            "case": brief.cases[target.load_case].name,
            "column": target.column,
            "distance": distance,
            "target": _listed(target.values),
            "checked": true,
            "searched": own,
        }
        for target, distance, true, own in zip(brief.targets, _listed(distances), check.curves, search.curves)
    ]
    return {
        "format": DESIGN_VERSION,
        "met": is_met,
        "verdict": _verdict(brief, search, check, distances.max(), exceeded),
        "distance": _listed(distances.max(keepdims=True))[0],
        "values": {key: values.tolist() for key, values in space.by_key(space.values(shares)).items()},
        "targets": targets,
        "stopped_by": [] if is_met else _obstacles(brief, search),
        "mass": limits.mass(shares),
        "peak_stress": check.stress,
        "method": brief.method,
        "checked_by": check.by,
        "meshed_share": check.meshed_share,
        "expected_error": check.expected_error,
        "runs": progress.runs,
        "checks": len(progress.checks),
        "check_seconds": sum(each.seconds for each in progress.checks),
        "distances": [each.distances for each in progress.searches],
        "warnings": check.warnings,
        "notes": _notes(check),
        "versions": versions(),
    }
