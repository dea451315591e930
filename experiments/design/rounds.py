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
from morphfe.experiments.design.trials import Brief, TrialOutcome
from morphfe.experiments.tracking import Journal, Record
from morphfe.fullorder.base.arrays import Array
from morphfe.fullorder.base.errors import InputError
from morphfe.fullorder.base.progress import current_listener, listening, report_progress
from morphfe.fullorder.cluster import Client, run_tasks
from morphfe.online.results.files.output import write_json

PROGRESS_FILE = "progress.json"
DESIGN_VERSION = 1

_RUNS_OF_A_SEARCH = 40
_FEWEST_RUNS = 12  # that are worth a restart
_RUNS_OF_A_CORRECTION = 12
_GOOD_ENOUGH = 0.7  # a merit
_ALIKE = 1.15  # a ratio of merits
_MOST_ALIKE = 3  # searches that end alike have found the best that there is
_MOSTLY = 0.5  # of the values
_SCATTER = 0.7  # of a restart about the best design, over that of a random one

_MOST_CHECKS = 4
_WORTH_CORRECTING = 0.3  # of the tolerance: the difference between a check and what its search expected
_IMPROVING = 0.9  # of the last round's miss
_MOVE_AFTER_A_CHECK = 0.1


@dataclass
class Progress:
    """All that a design needs to go on."""

    searches: list[Search] = field(default_factory=list)  # from starts, and then from checks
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

    def _search_here(self, search: Search, outcome: TrialOutcome | None = None) -> None:
        label = f"Trial designs, search {1 + [id(each) for each in self._progress.searches].index(id(search))}"
        show: Callable[[int, int], None] = partial(current_listener(), label)

        def after_trial() -> None:
            self._record(search)
            show(len(search.distances), len(search.distances) if search.ending else search.most_runs)

        with listening(lambda label, done, total: None):  # a bar for each run would only flicker
            Searcher(self._brief, search).run(outcome, after_trial)

    def _search_from_starts(self, first: TrialOutcome | None, client: Client | None) -> None:
        searches = self._progress.searches
        waiting = [number for number, each in enumerate(searches) if not (each.ending or each.shifts)]
        if client is None:
            for number in waiting:
                self._search_here(searches[number], None if number else first)
            return
        tasks = [(self._brief.for_a_worker(), searches[number]) for number in waiting]
        for done, (index, search) in enumerate(run_tasks(client, searched, tasks), 1):
            vars(searches[waiting[index]]).update(vars(search))
            self._record(searches[waiting[index]])
            report_progress("Searches", done, len(tasks))

    def _merit(self, search: Search) -> float:
        """In tolerances."""
        if search.cost is None or search.distance is None:
            return np.inf
        return max(search.distance, np.sqrt(search.cost)) / self._brief.table.tolerance

    def _restart(self) -> Search | None:
        """Kinks and branches may stop a search short. So the runs that are left go to others."""
        brief, progress = self._brief, self._progress
        best = min(progress.searches, key=self._merit)
        has_recurred = sum(self._merit(each) < _ALIKE * self._merit(best) for each in progress.searches) >= _MOST_ALIKE
        runs_left = brief.most_runs * brief.table.starts - progress.runs
        is_final = best.cost is None or has_recurred or np.abs(best.pushing).mean() > _MOSTLY
        if self._merit(best) < _GOOD_ENOUGH or is_final or runs_left < _FEWEST_RUNS or not brief.space.has_grids:
            return None
        random = brief.space.start(len(progress.searches), brief.table.seed)
        shares = np.add(best.shares, np.mean(best.shares)) / 2 + _SCATTER * (random - random.mean())
        return Search(shares.clip(0, 1).tolist(), min(runs_left, _RUNS_OF_A_SEARCH))

    def _correction(self, check: Check) -> Search | None:
        """A search that goes on from a `check`. None if that has shown nothing new."""
        brief = self._brief
        search = self._progress.searches[check.search]
        shifts = [np.nan_to_num(true - own) for true, own in zip(check.arrays(), search.curves)]
        changes = zip(brief.targets, shifts, search.shifts or [[0.0]] * len(shifts))
        surprise = max(np.abs(new - old)[each.is_given].max() / each.scale for each, new, old in changes)
        factor = check.stress / search.stress if search.stress else 1.0
        if max(surprise, abs(factor / search.stress_factor - 1)) < _WORTH_CORRECTING * brief.table.tolerance:
            return None
        runs = min(brief.most_runs, _RUNS_OF_A_CORRECTION)
        return Search(search.shares, runs, [each.tolist() for each in shifts], factor, _MOVE_AFTER_A_CHECK)

    def _next_to_check(self) -> int | None:
        """The number of a search: the best start, another that promises as much, or else a correction."""
        progress = self._progress
        searches = progress.searches
        misses = [miss_of(self._brief, each) for each in progress.checks]
        if min(misses, default=np.inf) <= 1 or len(misses) == _MOST_CHECKS:
            return None
        unchecked = set(range(len(searches))) - {each.search for each in progress.checks}
        if searches[-1].shifts and len(searches) - 1 in unchecked:  # after a restart of the command
            return len(searches) - 1
        promising = min(unchecked, key=lambda number: self._merit(searches[number]), default=None)
        if promising is not None and (
            not misses or (searches[promising].distance or np.inf) < self._brief.table.tolerance
        ):
            return promising
        best = progress.checks[int(np.argmin(misses))]
        was_in_vain = bool(searches[progress.checks[-1].search].shifts) and misses[-1] > _IMPROVING * min(misses[:-1])
        correction = None if was_in_vain or min(misses) == np.inf else self._correction(best)
        searches += filter(None, [correction])
        return len(searches) - 1 if correction else None

    def best_check(self, shares: Array, first: TrialOutcome | None, client: Client | None) -> Check:
        """Carry all out. `first` is the outcome of the first start, at `shares`."""
        brief, progress = self._brief, self._progress
        if progress.searches:
            first = None
        else:
            runs = min(brief.most_runs, _RUNS_OF_A_SEARCH) if brief.space.has_grids else brief.most_runs
            starts = [shares, *(brief.space.start(each, brief.table.seed) for each in range(1, brief.table.starts))]
            progress.searches = [Search(each.tolist(), runs) for each in starts]
        self._search_from_starts(first, client)
        while not progress.checks and (restart := self._restart()):
            progress.searches.append(restart)
            self._search_here(restart)
        while (number := self._next_to_check()) is not None:
            if not progress.searches[number].ending:
                self._search_here(progress.searches[number])
            progress.checks.append(checked(brief, np.array(progress.searches[number].shares), number))
            progress.save(self._folder)
        return min(progress.checks, key=partial(miss_of, brief))
