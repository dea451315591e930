"""What a design is to meet: a value of some column in each step of some load case."""

import math
from dataclasses import dataclass, replace

import numpy as np

from morphfe.experiments.case import Case, load_case
from morphfe.experiments.case.measured import read_measured
from morphfe.experiments.case.schema.design import Measured, TargetTable
from morphfe.fullorder.base.arrays import Array
from morphfe.fullorder.base.errors import InputError, naming, suggest
from morphfe.fullorder.files.text import resolve_path
from morphfe.online.results.curves import Curve, first_loading, force_curves
from morphfe.online.results.stored import StoredRun
from morphfe.online.structure.measured import MeasuredCurve

_DISPLACEMENTS = ("_ux", "_uy")
_SAME_QUANTITY = 0.01  # a column and a curve, but for the sign
_ROUNDING = 1e-6


@dataclass(frozen=True, eq=False)
class Target:
    """One from a `measured` curve gets its `values`, and perhaps its `column`, when it is `settled`."""

    key: str  # for messages
    load_case: int
    column: str
    values: Array  # (steps,) NaN where it is free
    weight: float
    measured: MeasuredCurve | None = None
    scale: float = 1.0  # that its distances are measured against

    @property
    def is_given(self) -> Array:
        return np.isfinite(self.values)

    def distance(self, curve: Array) -> float:
        """The largest one. It is infinite if the `curve` (steps,) ends too early, with NaN."""
        misses = np.abs(curve - self.values)[self.is_given]
        return float(misses.max() / self.scale) if np.isfinite(misses).all() else math.inf


def read_targets(case: Case, tables: list[TargetTable]) -> tuple[list[Case], list[Target]]:
    """The load cases, of which the first is the design's own; and the targets."""
    cases = {case.file: case}
    targets = []
    for number, table in enumerate(tables, 1):
        key = f"design.target[{number}]"
        file = resolve_path(case.folder, table.case).absolute() if table.case else case.file
        if file not in cases:
            with naming(f"{key}.case"):
                cases[file] = load_case(str(file))
        steps = cases[file].table.solver.step_count
        if table.values and len(table.values) != steps:
            raise InputError(
                f"{key}.values has {len(table.values)} entries, and the case {steps} steps. Give one for each, with "
                "nan where it is free; or change solver.steps."
            )
        measured = None
        if table.file:
            measured = read_measured(Measured(**table.model_dump(include=set(Measured.model_fields))), key, case.folder)
        values = np.array(table.values or [], float)
        targets.append(Target(key, list(cases).index(file), table.column or "", values, table.weight, measured))
    return list(cases.values()), targets


def settled(targets: list[Target], runs: dict[int, StoredRun]) -> list[Target]:
    """With what only a first run of each load case tells."""
    targets = [_at_the_steps(each, each.measured, runs[each.load_case]) if each.measured else each for each in targets]
    return [replace(each, scale=_scale(each, targets, runs[each.load_case])) for each in targets]


def _column_of(target: Target, run: StoredRun) -> Array:
    if target.column not in run.history:
        raise InputError(f"{target.key}.column: there is no '{target.column}'. {suggest(target.column, run.history)}")
    return run.history[target.column]


def _scale(target: Target, targets: list[Target], run: StoredRun) -> float:
    """Its largest value. The displacements of one load case make up a shape, and so share theirs."""
    alike = [target]
    if target.column.endswith(_DISPLACEMENTS):
        alike = [
            each for each in targets if each.load_case == target.load_case and each.column.endswith(_DISPLACEMENTS)
        ]
    at_the_start = np.abs(_column_of(target, run)).max()
    return float(max(np.nanmax(np.abs(each.values)) for each in alike) or at_the_start or 1)


def _curve_of(target: Target, measured: MeasuredCurve, run: StoredRun) -> Curve:
    curves = force_curves(run)
    named = [each for each in curves if measured.of in (None, each.name)]
    if not named:
        mend = suggest(measured.of, [each.name for each in curves]) if measured.of else "Add a load."
        raise InputError(f"{target.key}: nothing drives the part under the name '{measured.of or ''}'. {mend}")
    return next((each for each in named if target.column.startswith(f"{each.name}_")), named[0])


def _at_the_steps(target: Target, measured: MeasuredCurve, run: StoredRun) -> Target:
    """Where the run's displacement is given, the force is the target. Under a given load it is the other way round."""
    curve = _curve_of(target, measured, run)
    order = -1 if curve.is_of_load else 1
    given, found = (each[1:] for each in (curve.displacement, curve.force)[::order])
    abscissae, ordinates = first_loading(*(measured.displacement, measured.force)[::order])
    is_first_loading = given > np.maximum.accumulate(np.append(0, given[:-1]))
    is_covered = is_first_loading & (given >= abscissae[0]) & (given <= abscissae[-1] * (1 + _ROUNDING))
    if not is_covered.any():
        raise InputError(
            f"{target.key}: {measured.file} reaches from {abscissae[0]:.4g} to {abscissae[-1]:.4g}, and the steps from "
            f"{given.min():.4g} to {given.max():.4g}. Check its units, and give scale."
        )
    columns = {target.column: _column_of(target, run)} if target.column else run.history
    for name in sorted(columns, key=lambda name: not name.startswith(f"{curve.name}_")):
        sign = np.sign(columns[name] @ found)
        if np.abs(sign * columns[name] - found).max() <= _SAME_QUANTITY * np.abs(found).max():
            values = np.where(is_covered, sign * np.interp(given, abscissae, ordinates), np.nan)
            return replace(target, column=name, values=values)
    label = curve.displacement_label if curve.is_of_load else curve.force_label
    mend = "Leave out column." if target.column else "Give column and values in place of file."
    raise InputError(f"{target.key}: the file gives the {label}, and that is not {target.column or 'a column'}. {mend}")
