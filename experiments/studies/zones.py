"""Random, ordinary parts with `resolve = "auto"` against resolved runs, and the data for the errors that they expect.

The parts are drawn as in the survey, with curved outlines and rims too. Since most of those are so small that they are
meshed whole, further ones are enlarged.
"""

from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import NamedTuple

import numpy as np

from morphfe.experiments.case import load_case
from morphfe.experiments.reports.chart import Chart, Line
from morphfe.experiments.reports.drawing import chart_figure
from morphfe.experiments.reports.page import Page
from morphfe.experiments.studies.context import Context, Findings, Row
from morphfe.experiments.studies.survey.figures import bound_of
from morphfe.experiments.studies.survey.outcomes import main_curve_error
from morphfe.experiments.studies.survey.parts import DrawnPart, draw_part
from morphfe.experiments.studies.survey.runs import Record, automatic_record, kept, resolved_record
from morphfe.fullorder.base.progress import report_progress
from morphfe.online.trust.kinds import unmended_kinds_of
from morphfe.online.trust.promise import voiding
from morphfe.online.trust.survey import ZONES_FILE, estimate_with_zones, surveyed

GOAL = 0.015
_LARGE = 1000  # holes
_EFFORT_ON_LARGE = 2.5
_SMALL_PARTS = 2


class Sort(NamedTuple):
    name: str
    rarity: int  # ordinary parts for each of these
    is_large: bool
    in_lab: bool = False  # with tools, suction and the like. These only check the figure
    is_graded: bool = False  # and so do these


_SORTS = (
    Sort("ordinary", 1, False),
    Sort("large", 3, True),
    Sort("large in the lab", 8, True, in_lab=True),
    Sort("large and graded", 8, True, is_graded=True),
)


@dataclass(frozen=True)
class ZonedOutcome:
    part: DrawnPart
    is_large: bool
    resolved: Record
    automatic: Record

    @property
    def is_whole(self) -> bool:
        return self.automatic.get("meshed_share") == 1

    @property
    def error(self) -> float | None:
        """None without a step to compare. A part that is meshed whole has the resolved run's own mesh and solver."""
        if self.is_whole:
            return 0.0
        return main_curve_error(self.automatic, self.resolved) if self.automatic.get("energy") else None

    @property
    def is_usable(self) -> bool:
        """Whether it is homogenized somewhere, and would have an expected error."""
        return self.automatic.get("ending") == "finished" and not voiding(self.automatic["warnings"], is_automatic=True)

    @property
    def expected_error(self) -> float | None:
        if self.is_whole:
            return 0.0
        return estimate_with_zones(self.automatic["facts"]).error if self.is_usable else None

    def row(self) -> Row:
        return {
            "part": self.part.name,
            "error": self.error,
            "expected error": self.expected_error,
            "meshed share": self.automatic.get("meshed_share"),
            "because of": self.automatic.get("refused") or "; ".join(self.automatic.get("reasons", ())),
            "times grown": self.automatic.get("growths"),
            **self.part.description,
            "steps compared": len(self.resolved["energy"]),
            "end of resolved": self.resolved.get("ending", self.resolved.get("refused")),
        }


def outcome_of(seed: int, number: int, sort: Sort, folder: Path, small: bool = False) -> ZonedOutcome:
    """The runs are kept in `folder`."""
    part = draw_part(
        seed,
        number,
        small,
        for_zones=True,
        fewest_holes=_LARGE * sort.is_large,
        in_lab=sort.in_lab,
        graded=sort.is_graded,
    )
    solve = partial(resolved_record, load_case(part.content), _EFFORT_ON_LARGE if sort.is_large else 1)
    resolved = kept(folder / f"{part.name}-resolved.json", solve)
    steps = len(resolved["energy"])
    automatic = (
        kept(folder / f"{part.name}-auto.json", lambda: automatic_record(part.case(folder), steps)) if steps else {}
    )
    return ZonedOutcome(part, sort.is_large, resolved, automatic)


def _score(outcomes: list[ZonedOutcome]) -> Row:
    compared = [each for each in outcomes if each.resolved["energy"]]
    errors = [each.error for each in compared if each.error is not None]
    stated = [(each.error, each.expected_error) for each in compared if each.expected_error is not None]
    return {
        "parts": len(outcomes),
        "solved by resolved": len(compared),
        "meshed whole": sum(each.is_whole for each in compared),
        "within 1.5 %": sum(error <= GOAL for error in errors),
        "largest error": max(errors, default=0.0),
        "with an expected error": len(stated),
        "that holds": sum(error is not None and error <= expected for error, expected in stated),
    }


def _figures(outcomes: list[ZonedOutcome]) -> Row:
    """Of the parts that are homogenized somewhere. Zones were drawn up to reach the goal, so none expects less."""
    mended = [each for each in outcomes if each.is_usable and not unmended_kinds_of(each.automatic["facts"])]
    bound = bound_of(np.array([each.error for each in mended]))
    return {"homogenized_parts": len(mended), "bound": bound, "expected_error": max(bound or 0.0, GOAL)}


def _draw(page: Page, outcomes: list[ZonedOutcome]) -> None:
    points = [(each.automatic["meshed_share"], each.error) for each in outcomes if each.error is not None]
    shares, errors = 100 * np.reshape(points, (-1, 2)).T
    lines = [Line(shares, errors, "a part", "."), Line([0, 100], [100 * GOAL] * 2, "the goal", "k", faint=True)]
    chart = Chart(lines, "meshed holes (%)", "error of the main curve (%)")
    page.figure("zones", chart_figure(chart, height=4.2, width=6), "Each part against every hole meshed.")


def conduct(context: Context) -> Findings:
    data = surveyed(ZONES_FILE)
    seed = data["seed"] if context.seed is None else context.seed
    count = context.parts or (_SMALL_PARTS if context.small else data["parts"])
    sorts = _SORTS[:1] if context.small else _SORTS
    drawn = [(number, sort) for sort in sorts for number in range(count // sort.rarity)]
    folder = context.folder / "runs" / "zones"
    outcomes = []
    for done, (number, sort) in enumerate(drawn):
        report_progress("Surveying parts with zones", done, len(drawn))
        outcomes.append(outcome_of(seed, number, sort, folder, context.small))
    report_progress("Surveying parts with zones", len(drawn), len(drawn))

    findings = Findings(Page(f"Automatic zones in {len(drawn)} random parts, from the seed {seed}"))
    if seed == data["seed"]:
        findings.page.text("The expected errors rest on these very parts. Another --seed checks them.", warning=True)
    scores = {sort.name: _score([each for each, (_, own) in zip(outcomes, drawn) if own is sort]) for sort in _SORTS}
    findings.add_table("scores", "Against every hole meshed", [{"size": size} | scores[size] for size in scores])
    findings.metrics = {
        f"{size} {name}".replace(" %", " percent"): value for size in scores for name, value in scores[size].items()
    }
    _draw(findings.page, outcomes)
    findings.add_table("parts", "The parts", [each.row() for each in outcomes])

    findings.documents["zones"] = {"seed": seed, "parts": count} | _figures(
        [each for each in outcomes if not (each.part.in_lab or each.part.is_graded)]
    )
    return findings
