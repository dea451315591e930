"""Case files."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import Any

from morphfe.experiments.case.cell import build_cell
from morphfe.experiments.case.file import find_case, parse_toml, validated
from morphfe.experiments.case.schema import CaseTable, StructureTable
from morphfe.experiments.case.structure import build_structure, part_mesh, rectangle_bounds
from morphfe.fullorder.cell.cell import Cell
from morphfe.fullorder.support.errors import InputError
from morphfe.online.methods.resolved import Resolved
from morphfe.online.structure.part import Structure


def _merged(content: Any, changes: Any) -> Any:
    if not (isinstance(content, dict) and isinstance(changes, Mapping)):
        return changes
    spelling, merged = {key.lower(): key for key in content}, dict(content)
    for key, change in changes.items():
        merged[spelling.get(key.lower(), key)] = _merged(content.get(spelling.get(key.lower())), change)
    return {key: value for key, value in merged.items() if value is not None}


@dataclass(frozen=True)
class Case:
    """A checked case file. Make one with `load_case`; of its members only `changed` is public."""

    path: Path
    content: dict[str, Any]
    table: CaseTable

    def changed(self, **tables: Any) -> "Case":
        """A copy with some keys set: `case.changed(structure={"size": 2})`. Tables merge; None removes a key."""
        content = _merged(self.content, tables)
        return Case(self.path, content, validated(CaseTable, content))

    @property
    def name(self) -> str:
        return self.path.stem

    @property
    def corotational(self) -> bool:
        return self.table.cell.kinematics == "corotational"

    @cached_property
    def cell(self) -> Cell:
        return build_cell(self.table.cell, self.table.material, self.path.parent)

    @property
    def _structure_table(self) -> StructureTable:
        if self.table.structure is None:
            raise InputError(f"{self.path}: [structure] is missing. A run needs a part, supports and loads.")
        return self.table.structure

    def structure(self, with_amplitudes: bool = True) -> Structure:
        table, modes = self._structure_table, (self.cell.n_modes * with_amplitudes, self.cell.n_modes)
        return build_structure(self.table, table, part_mesh(table, self.path.parent), self.cell.units, modes)

    def resolved(self) -> tuple[Structure, Resolved]:
        table, units = self._structure_table, self.cell.units
        resolved = Resolved.of(self.cell, rectangle_bounds(table) / units.length, self.corotational)
        outline, mesh = (replace(each, nodes=each.nodes * units.length) for each in (resolved.macro, resolved.mesh))
        return build_structure(self.table, table, outline, units, (0, self.cell.n_modes), mesh), resolved


CaseLike = Case | str | Path


def load_case(case: CaseLike) -> Case:
    """Read a TOML case file, or the built-in case of that name."""
    if isinstance(case, Case):
        return case
    path = find_case(case)
    content = parse_toml(path)
    return Case(path, content, validated(CaseTable, content))
