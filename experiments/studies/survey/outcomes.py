"""How each theory did on a part of the survey."""

from dataclasses import dataclass
from functools import cached_property, partial
from pathlib import Path

import numpy as np

from morphfe.experiments.case import load_case
from morphfe.experiments.studies.context import Row
from morphfe.experiments.studies.survey.parts import DrawnPart
from morphfe.experiments.studies.survey.runs import Record, homogenized_record, kept, resolved_record
from morphfe.online.results.curves import Curve, distance_from, largest_difference
from morphfe.online.theories import THEORIES, Corrected
from morphfe.online.trust.facts import Facts
from morphfe.online.trust.survey import estimate, gap_in


def main_curve_error(run: Record, resolved: Record) -> float:
    name, own = next(iter(run["curves"].items()))
    if resolved.get("is_traced"):
        curves = [
            Curve(name, np.array(moved), np.array(force), "", "") for moved, force in (own, resolved["curves"][name])
        ]
        return distance_from(*curves)
    return max(largest_difference(*map(np.array, pair)) for pair in zip(own, resolved["curves"][name]))


@dataclass(frozen=True)
class Outcome:
    part: DrawnPart
    theory: str
    resolved: Record
    homogenized: Record

    @property
    def has_reference(self) -> bool:
        return bool(self.resolved["energy"])

    @property
    def facts(self) -> Facts:
        return self.homogenized["facts"]

    @cached_property
    def error(self) -> float | None:
        """Of the main curve, in the steps that both runs have."""
        return main_curve_error(self.homogenized, self.resolved) if self.homogenized["energy"] else None

    @property
    def _doubt(self) -> str | None:
        """Why a run would have no expected error, whatever its facts."""
        run = self.homogenized
        if self.error is None or run["ending"] != "finished":
            return run.get("refused", "it did not finish") if self.has_reference else "no resolved step"
        if not run["facts"]:
            return "the cell has no modes"
        return f"warnings: {', '.join(run['warnings'])}" if run["warnings"] else None

    @property
    def is_usable(self) -> bool:
        """Whether its error tells of its kind."""
        return not self._doubt and not gap_in(self.facts)

    @property
    def expected_error(self) -> float | None:
        """By the data file that comes with morphfe."""
        return None if self._doubt else estimate(self.theory, self.facts).error

    def row(self) -> Row:
        return {
            "part": self.part.name,
            "theory": self.theory,
            "error": self.error,
            "expected error": self.expected_error,
            "because": self._doubt or estimate(self.theory, self.facts).reason,
            **self.part.description,
            "steps compared": len(self.homogenized["energy"]),
            "end of resolved": self.resolved.get("ending", self.resolved.get("refused")),
        }


def outcomes_of(part: DrawnPart, folder: Path) -> list[Outcome]:
    """One for each theory, but for a graded part only the corrected one. The runs are kept in `folder`."""
    resolved = kept(folder / f"{part.name}-resolved.json", lambda: resolved_record(load_case(part.content)))
    steps = len(resolved["energy"])

    def homogenized(theory: str) -> Record:
        return homogenized_record(part.case(folder).changed(cell={"theory": theory}), steps)

    outcomes = []
    for theory in [Corrected.name] if part.is_graded else THEORIES:
        record = kept(folder / f"{part.name}-{theory}.json", partial(homogenized, theory)) if steps else {"energy": []}
        outcomes.append(Outcome(part, theory, resolved, record))
    return outcomes
