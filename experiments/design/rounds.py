"""The course of a design: a search from each start, a check of the best, and further rounds that the checks correct.

Where a check differs from the homogenized run, the next search adds that difference to its runs.
"""

import json
from collections.abc import Callable
from dataclasses import asdict, dataclass, field
from functools import partial
from pathlib import Path
from typing import Self

import numpy as np

from morphfe.experiments.design.check import Check, checked
from morphfe.experiments.design.search import Search, Searcher, searched
from morphfe.experiments.design.trials import Brief, Outcome
from morphfe.experiments.tracking import Journal, Record
from morphfe.fullorder.base.errors import InputError
from morphfe.fullorder.base.progress import current_listener, listening, report_progress
from morphfe.fullorder.cluster import Client, run_tasks
from morphfe.online.results.files.output import write_json

PROGRESS_FILE = "progress.json"
DESIGN_VERSION = 1

_MOST_CHECKS = 4
_WORTH_CORRECTING = 0.3  # of the tolerance: the difference between a check and what its search expected
_IMPROVING = 0.9  # of the last round's miss
_MOVE_AFTER_A_CHECK = 0.1


@dataclass
class Progress:
    """All that a design needs to go on."""

    searches: list[Search] = field(default_factory=list)  # the starts, and then one for each further round
    checks: list[Check] = field(default_factory=list)
    logged: int = 0  # trials
    mlflow_run: str | None = None

    @classmethod
    def load(cls, folder: Path) -> Self:
        path = folder / PROGRESS_FILE
        if not path.exists():
            return cls()
        try:
            stored = json.loads(path.read_text(encoding="utf-8"))
            if stored["format"] > DESIGN_VERSION:
                raise InputError(f"{folder} was written by a newer morphfe. Upgrade morphfe.")
            searches = [Search(**each) for each in stored["searches"]]
            return cls(searches, [Check(**each) for each in stored["checks"]], stored["logged"], stored["mlflow_run"])
        except (json.JSONDecodeError, UnicodeError, KeyError, TypeError) as error:
            raise InputError(f"{path} is damaged. Remove it, to search again from the start.") from error

    def save(self, folder: Path) -> None:
        write_json(folder / PROGRESS_FILE, {"format": DESIGN_VERSION} | asdict(self))

    @property
    def runs(self) -> int:
        return sum(len(each.distances) for each in self.searches)


def miss_of(brief: Brief, check: Check) -> float:
    """Up to 1, it meets the targets and the limit on the stress."""
    distance = max(each.distance(curve) for each, curve in zip(brief.targets, check.arrays()))
    limit = brief.table.largest_stress
    too_stressed = 1 + (check.stress / limit - 1) / brief.table.tolerance if limit and check.stress > limit else 0
    return max(distance / brief.table.tolerance, too_stressed)


class Rounds:
    """Its `brief` is settled. It keeps its `progress` in the `folder`."""

    def __init__(self, brief: Brief, progress: Progress, folder: Path) -> None:
        self._brief = brief
        self._progress = progress
        self._folder = folder
        self.journal = Journal(f"design {brief.cases[0].name}", progress.mlflow_run)
        self._unlogged = {id(each): len(each.distances) for each in progress.searches}  # from which trial on

    def _record(self, search: Search) -> None:
        progress = self._progress
        progress.save(self._folder)
        new = np.array(search.distances[self._unlogged.get(id(search), 0) :], float)
        self.journal.write(Record("", {}, {}, [], {"distance": new.tolist()}), progress.logged)
        self._unlogged[id(search)] = len(search.distances)
        progress.logged += len(new)
        progress.mlflow_run = self.journal.run_id
        progress.save(self._folder)

    def _search_here(self, search: Search, outcome: Outcome | None = None) -> None:
        label = f"Trial designs, search {1 + [id(each) for each in self._progress.searches].index(id(search))}"
        show: Callable[[int, int], None] = partial(current_listener(), label)

        def after_trial() -> None:
            self._record(search)
            show(len(search.distances), len(search.distances) if search.ending else self._brief.table.runs)

        with listening(lambda label, done, total: None):  # a bar for each run would only flicker
            Searcher(self._brief, search).run(outcome, after_trial)

    def _search_from_starts(self, first: Outcome | None, client: Client | None) -> None:
        searches = self._progress.searches
        waiting = [number for number, each in enumerate(searches[: self._brief.table.starts]) if not each.ending]
        if client is None:
            for number in waiting:
                self._search_here(searches[number], None if number else first)
            return
        tasks = [(self._brief.for_a_worker(), searches[number]) for number in waiting]
        for done, (index, search) in enumerate(run_tasks(client, searched, tasks), 1):
            vars(searches[waiting[index]]).update(vars(search))
            self._record(searches[waiting[index]])
            report_progress("Searches", done, len(tasks))

    def _check(self, number: int) -> None:
        progress = self._progress
        progress.checks.append(checked(self._brief, np.array(progress.searches[number].shares), number))
        progress.save(self._folder)

    def _correction(self) -> Search | None:
        """The next search, if one is worth while."""
        brief, checks = self._brief, self._progress.checks
        check = checks[-1]
        search = self._progress.searches[check.search]
        misses = [miss_of(brief, each) for each in checks]
        if (
            not 1 < misses[-1] < np.inf
            or len(checks) == _MOST_CHECKS
            or misses[-1] > _IMPROVING * min([np.inf, *misses[:-1]])
        ):
            return None
        shifts = [np.nan_to_num(true - own) for true, own in zip(check.arrays(), search.curves)]
        changes = zip(brief.targets, shifts, search.shifts or [[0.0]] * len(shifts))
        surprise = max(np.abs(new - old)[each.is_given].max() / each.scale for each, new, old in changes)
        factor = check.stress / search.stress if search.stress else 1.0
        if max(surprise, abs(factor / search.stress_factor - 1)) < _WORTH_CORRECTING * brief.table.tolerance:
            return None
        return Search(search.shares, [each.tolist() for each in shifts], factor, _MOVE_AFTER_A_CHECK)

    def best_check(self, first: Outcome | None, client: Client | None) -> Check:
        """Carry all out. `first` is the outcome of the first start."""
        progress = self._progress
        starts = self._brief.table.starts
        if progress.searches:
            first = None
        else:
            progress.searches = [
                Search(self._brief.space.start(each, self._brief.table.seed).tolist()) for each in range(starts)
            ]
        self._search_from_starts(first, client)
        if not progress.checks:
            costs = [np.inf if each.cost is None else each.cost for each in progress.searches[:starts]]
            self._check(int(np.argmin(costs)))
        while correction := self._correction():
            number = starts + len(progress.checks) - 1
            progress.searches += [correction] * (number == len(progress.searches))
            if not progress.searches[number].ending:
                self._search_here(progress.searches[number])
            self._check(number)
        return min(progress.checks, key=partial(miss_of, self._brief))
