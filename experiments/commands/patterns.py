"""A case's modes, on as many copies of its cell's mesh as its pattern spans."""

from dataclasses import dataclass
from typing import Any

from morphfe.experiments.case import Case
from morphfe.fullorder.base.errors import ConvergenceError
from morphfe.fullorder.cell.cell import Cell
from morphfe.fullorder.rve.bloch import ONE_CELL, Repeat, in_words
from morphfe.fullorder.rve.instability import Instability, WaveKind, common_repeat, first_instabilities, holds
from morphfe.fullorder.rve.modes import BucklingMode, find_modes

_CONSEQUENCES = {  # each ends a sentence about the first instability
    WaveKind.LONG_WAVE: (
        "is a long wave, which no mode describes. A run follows it with its elements, so beyond that strain its "
        "results may depend on their size."
    ),
    WaveKind.LONG_PERIOD: (
        "has a period that no small block of cells holds. Beyond that strain a run is too stiff, except with "
        "--method resolved."
    ),
}


@dataclass(frozen=True)
class Patterns:
    cell: Cell  # which holds the modes
    repeat: Repeat  # the copies of the user's mesh in it
    modes: list[BucklingMode]
    instabilities: list[Instability]
    warnings: list[str]

    def records(self) -> list[dict[str, Any]]:
        """One for each mode. The keys are public: see docs/python.md."""
        return [
            {
                "loading": mode.loading,
                "critical_strain": mode.strain,
                "repeat": list(self.repeat),
                "instabilities": [instability.record() for instability in self.instabilities],
            }
            for mode in self.modes
        ]


def _too_small(case: Case, instabilities: list[Instability], block: Repeat) -> list[str]:
    """A warning if some patterns do not fit into the `block` of cells that the modes are sought on."""
    missed = [each for each in instabilities if each.kind is WaveKind.PATTERN and not holds(block, each.repeat)]
    if not missed:
        return []
    table = case.table.cell
    assert table is not None
    mend = "No small block holds the patterns of all loadings: set cell.repeat for the one that matters."
    if table.stacking:
        mend = "Give the cell as a mesh, without cell.stacking and cell.repeat."
    elif table.repeat:
        mend = "Remove cell.repeat."
    first = missed[0]
    return [
        f"Under {first.loading} the pattern spans {in_words(first.repeat)} cells, and the modes are sought on "
        f"{in_words(block)}, so they miss it. {mend}"
    ]


def _beyond_modes(instabilities: list[Instability]) -> list[str]:
    """A warning for each kind of first instability that is no pattern."""
    warnings = []
    for kind, consequence in _CONSEQUENCES.items():
        loadings = [each.loading for each in instabilities if each.kind is kind]
        if loadings:
            warnings.append(f"Under {', and under '.join(loadings)}, the first instability {consequence}")
    return warnings


def find_patterns(case: Case) -> Patterns:
    """A case that gives `repeat` or `stacking` has settled the size of its cell, and keeps it."""
    cell = case.built_cell(read_modes=False)
    cell = cell.plain if cell.is_graded else cell
    table = case.table.cell
    assert table is not None
    repeat = (table.repeat[0], table.repeat[1]) if table.repeat else ONE_CELL
    if table.stacking:
        instabilities = first_instabilities(cell)
    else:
        instabilities = first_instabilities(case.changed(cell={"repeat": None}).built_cell(read_modes=False))
    if not (table.stacking or table.repeat):
        repeat = common_repeat([instability.repeat for instability in instabilities])
        if repeat != ONE_CELL:
            cell = case.changed(cell={"repeat": repeat}).built_cell(read_modes=False)

    modes = find_modes(cell)
    too_small = _too_small(case, instabilities, ONE_CELL if table.stacking else repeat)
    if too_small and not modes:
        raise ConvergenceError(too_small[0])
    if not modes and all(instability.kind is WaveKind.NONE for instability in instabilities):
        raise ConvergenceError(
            f"The lattice has no instability under compression: {instabilities[0].description}. Remove cell.modes: a "
            "cell without modes still runs."
        )
    return Patterns(cell, repeat, modes, instabilities, too_small + _beyond_modes(instabilities))
