"""Running a trial design in all its load cases."""

from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import NamedTuple, Self, cast

import numpy as np

from morphfe.experiments.case import Case
from morphfe.experiments.case.schema.design import DesignTable
from morphfe.experiments.commands.gradients import Differentiation
from morphfe.experiments.commands.options import PathLike
from morphfe.experiments.design.limits import HoleLimits
from morphfe.experiments.design.space import Space
from morphfe.experiments.design.targets import Target, read_targets, settled
from morphfe.fullorder.base.arrays import Array
from morphfe.fullorder.base.errors import ConvergenceError, InputError, choose
from morphfe.fullorder.fem.building import element_areas
from morphfe.fullorder.files.storage import section
from morphfe.online.gradients.columns import Seed
from morphfe.online.gradients.peak import PEAKS, peak_seeds
from morphfe.online.methods import DEFAULT_METHOD, METHODS, Exact
from morphfe.online.methods.two_scale import TwoScale
from morphfe.online.results.microstructure import Microscope
from morphfe.online.results.stored import StoredRun
from morphfe.online.simulation import Simulation
from morphfe.online.solver.precedent import Precedent
from morphfe.online.trust.automatic import hole_count

_PEAK = "peak stress {}"
_LARGE = 1000  # holes
_MOST_RUNS = {False: 120, True: 40}


class TrialOutcome(NamedTuple):
    """Of a trial design. Its derivatives are by the n shares."""

    curves: list[Array]  # (steps,) for each target
    slopes: list[Array]  # (steps, n)
    stresses: Array  # (c,) the peaks at the ends of the paths' legs, if they are limited
    stress_slopes: Array  # (c, n)


class _Run(NamedTuple):
    stored: StoredRun
    slopes: dict[str, Array]  # (steps, n) by column
    stresses: Array  # (steps, PEAKS), zero where they were not sought


@dataclass(frozen=True, eq=False)
class Brief:
    """All that a search needs, here or on a cluster."""

    table: DesignTable
    cases: list[Case]
    space: Space
    targets: list[Target]
    method: str
    model: PathLike | None
    precedents: dict[int, Precedent] = field(default_factory=dict)  # the last trial of each load case

    @classmethod
    def of(cls, case: Case, method: str | None, model: PathLike | None) -> Self:
        table = case.table.design
        if table is None or not table.target:
            raise InputError(f"{case.name} has no [[design.target]]. Add one, and a [[design.vary]].")
        space = Space.of(case, table)
        if table.largest_stress and not all(leaf.is_field for leaf in space.leaves):
            raise InputError(
                "design.largest_stress needs fields of holes. Give each design.vary a grid, if only [1, 1]."
            )
        cases, targets = read_targets(case, table.target)
        varies_material = any(leaf.hole_key is None for leaf in space.leaves)
        usual = Exact.name if varies_material else DEFAULT_METHOD
        brief = cls(table, cases, space, targets, choose(method or table.method or usual, METHODS, "method"), model)
        start = space.start(0, table.seed)
        HoleLimits(case, space, start, table)  # as the next lines, it refuses bad input before any work
        for number in range(len(cases)):
            brief._differentiation(number, start)
        return brief

    @cached_property
    def is_large(self) -> bool:
        """Whether a mesh of every hole, or many runs, would take long."""
        case = self.cases[0]
        meshes = case.part_meshes() if case.table.cell else None
        area = element_areas(meshes[1]).sum() / case.cell.units.length**2 if meshes else 0
        return bool(area and hole_count(case.cell, area) > _LARGE)

    @property
    def most_runs(self) -> int:
        """For each start."""
        return self.table.runs or _MOST_RUNS[self.is_large]

    def for_a_worker(self) -> "Brief":
        """Without all that its cases have built."""
        return replace(self, cases=[replace(each) for each in self.cases], precedents={})

    def _differentiation(self, number: int, shares: Array) -> Differentiation:
        """No zone grows in a trial: the holes in it would have no gradient."""
        case = self.cases[number]
        if case.table.structure and case.table.structure.resolve:
            case = case.changed(cell={"theory": case.theory.name}, structure={"resolve": None})
        columns = [each.column for each in self.targets if each.load_case == number]
        case = self.space.applied(case, shares)
        return Differentiation.checked(
            case, self.space.keys, self.method, self.model, columns=columns if all(columns) else None
        )

    def _run(self, number: int, shares: Array) -> _Run:
        taken = self._differentiation(number, shares)
        job = taken.job
        stresses = []

        def peaks(simulation: Simulation) -> dict[str, Seed]:
            method, trial = cast(TwoScale, simulation.method), simulation.trial
            found = [(0.0, Seed(0.0, job.structure.at_rest()))] * PEAKS
            if job.structure.path.is_corner(trial.time) and trial.t:
                microscope = Microscope(StoredRun.of(method, job.structure, ()), *method.rve_tools())
                found = peak_seeds(method, microscope, trial)
            stresses.append([stress for stress, _ in found])
            return {_PEAK.format(rank): seed for rank, (_, seed) in enumerate(found)}

        if self.table.largest_stress:
            taken.further = peaks
        earlier = self.precedents.get(number, Precedent())
        steps, failure = job.trace(checked=False, precedent=earlier)
        if failure:
            raise ConvergenceError(failure)
        self.precedents[number] = Precedent.of((section("resume", step.arrays) for step in steps), earlier)
        slopes = {
            column: np.hstack([each.reshape(len(steps), -1) for each in by_key.values()]) * self.space.widths
            for column, by_key in taken.gradients().arrays.items()
        }
        return _Run(StoredRun.of(job.method, job.structure, steps), slopes, np.array(stresses))

    def _runs(self, shares: Array) -> dict[int, _Run]:
        return {number: self._run(number, shares) for number in {each.load_case for each in self.targets}}

    def _outcome(self, runs: dict[int, _Run]) -> TrialOutcome:
        stresses, stress_slopes = [np.zeros(0)], [np.zeros((0, len(self.space.widths)))]
        for run in runs.values() if self.table.largest_stress else ():
            is_sought = run.stresses.any(axis=1)
            stresses += list(run.stresses[is_sought].T)
            stress_slopes += [run.slopes[_PEAK.format(rank)][is_sought] for rank in range(PEAKS)]
        return TrialOutcome(
            [runs[each.load_case].stored.history[each.column] for each in self.targets],
            [runs[each.load_case].slopes[each.column] for each in self.targets],
            np.concatenate(stresses),
            np.vstack(stress_slopes),
        )

    def outcome(self, shares: Array) -> TrialOutcome:
        """Raises a `ConvergenceError` or an `InputError` where the design has none."""
        return self._outcome(self._runs(shares))

    def settled(self) -> tuple["Brief", Array, TrialOutcome]:
        """With the targets at the steps of the first start that has a result; and that start's shares and outcome."""
        failures = []
        for shares in self.space.first_starts(self.table.seed):
            try:
                runs = self._runs(shares)
            except ConvergenceError as failure:
                failures.append(failure)
                continue
            stored = {number: run.stored for number, run in runs.items()}
            brief = replace(self, targets=settled(self.targets, stored))
            return brief, shares, brief._outcome(runs)
        raise ConvergenceError(
            f"Neither the case's own design nor any other start has a result. {failures[0]} "
            "Start from a design that runs, or use a smaller load."
        )
