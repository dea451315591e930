"""Case files."""

import os
import shlex
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

from morphfe.experiments.case.boundary import build_structure
from morphfe.experiments.case.boundary.loads import load_table
from morphfe.experiments.case.cell import build_cell
from morphfe.experiments.case.file import find_case, parse_toml, resolve_path, validated
from morphfe.experiments.case.material import element_materials
from morphfe.experiments.case.part import build_part, part_mesh
from morphfe.experiments.case.regions import locking_warnings, solid_regions
from morphfe.experiments.case.schema import CaseTable, CellTable
from morphfe.fullorder.cell.cell import Cell
from morphfe.fullorder.meshes import PLANE_STRESS_NOTE
from morphfe.fullorder.support.errors import InputError
from morphfe.fullorder.support.units import Units
from morphfe.online.methods import Exact, Method
from morphfe.online.methods.method import Setting
from morphfe.online.structure.part import Structure
from morphfe.online.theories import THEORIES, Theory
from morphfe.surrogate.model.gate import DEFAULT_TOLERANCE

_PATH_KEYS = ("mesh", "modes")  # in [cell] and [structure]


@dataclass(frozen=True)
class Case:
    """A checked case. Make one with `load_case`; of its members only `changed` is public."""

    path: Path  # absolute, so that the case outlives a change of the working folder
    content: dict[str, Any]
    table: CaseTable
    argument: str | None = None  # what names a case with this cell on the command line, if anything does
    warnings: tuple[str, ...] = ()

    def changed(self, **tables: Any) -> "Case":
        """A copy with some keys set. Tables merge, lists are replaced, and None removes a key.

        A relative path is looked for in the working folder, and then beside the case file.

        >>> finer = load_case("cantilever").changed(structure={"size": 2})
        """
        warnings = list(self.warnings)
        for name in ("cell", "structure"):
            if isinstance(tables.get(name), Mapping):
                tables[name] = _with_absolute_paths(tables[name], self.path.parent, warnings)
        content = _merged(self.content, tables)
        table = _checked(content)
        same_cell = (table.cell, table.material) == (self.table.cell, self.table.material)
        return Case(self.path, content, table, self.argument if same_cell else None, tuple(warnings))

    @property
    def name(self) -> str:
        return self.path.stem

    @property
    def command_argument(self) -> str:
        """The case in a command that a message advises."""
        return self.argument or "CASE"

    @property
    def training_command(self) -> str:
        """How to train a model for this case's cell, for messages."""
        if self.argument is None:
            return '`morphfe.train(case, "MODEL")` in Python, with this changed case'
        return f"`morphfe train {self.command_argument} --out MODEL`"

    @cached_property
    def cell(self) -> Cell:
        if self.table.cell is None:
            raise InputError(f"{self.name}: [cell] is missing. Only `run` takes a solid part, which has none.")
        return build_cell(self.table.cell, self.table.material, self.path.parent)

    @cached_property
    def theory(self) -> Theory:
        table = self.table.cell or CellTable()
        return THEORIES[table.theory](table.kinematics == "corotational")

    def discretized(self, kind: type[Method], tolerance: float = DEFAULT_TOLERANCE) -> tuple[Method, Structure]:
        """A method of that `kind` for this case, and the structure on the method's mesh."""
        table = self.table
        if table.structure is None:
            raise InputError(f"{self.path}: [structure] is missing. A run needs a part, supports and loads.")
        cell = self.cell if table.cell else None
        outline = part_mesh(table.structure, self.path.parent, kind.uses_elements or bool(table.region))
        warnings = [*self.warnings, *(cell.mesh.notes if cell else ()), *outline.notes]
        everywhere = None if cell else element_materials(table.material, outline)
        regions = solid_regions(table.region, table.material, outline, everywhere, warnings)
        units = cell.units if cell else Units(outline.extent, min(region.material.stress_unit for region in regions))
        part = build_part(table.structure, outline, regions, units, cell.n_modes if cell else 0, kind.uses_elements)
        method = kind(Setting(cell, units, self.theory, part, tolerance))
        if kind.uses_elements:
            warnings += locking_warnings(method.part, regions)
        if (cell.materials if cell else regions[0].material).plane == "stress":
            warnings = [warning for warning in warnings if warning != PLANE_STRESS_NOTE]
        return method, build_structure(table, outline, method, warnings)

    def structure(self) -> Structure:
        """The structure on the part's own mesh, with the cell's amplitudes."""
        _, structure = self.discretized(Exact)
        return structure


CaseLike = Case | str | Path


def load_case(case: CaseLike) -> Case:
    """Read a TOML case file, or the built-in case of that name.

    >>> case = load_case("cantilever")
    """
    if isinstance(case, Case):
        return case
    path = find_case(case)
    content = parse_toml(path)
    return Case(path.absolute(), content, _checked(content), argument=shlex.quote(str(case)))


def _checked(content: dict[str, Any]) -> CaseTable:
    table = validated(CaseTable, content)
    for number, load in enumerate(table.load, 1):
        load_table(load, f"load[{number}]")
    return table


def _merged(content: Any, changes: Any) -> Any:
    if not isinstance(changes, Mapping):
        return changes
    merged = dict(content) if isinstance(content, dict) else {}
    spellings = {key.lower(): key for key in merged}
    for key, change in changes.items():
        spelt = spellings.get(key.lower(), key)
        merged[spelt] = _merged(merged.get(spelt), change)
    return {key: value for key, value in merged.items() if value is not None}


def _with_absolute_paths(changes: Mapping[str, Any], case_folder: Path, warnings: list[str]) -> dict[str, Any]:
    """The `changes` to one table. Appends to `warnings` where a path could mean two files."""
    absolute = dict(changes)
    for key, written in changes.items():
        if key.lower() not in _PATH_KEYS or not isinstance(written, str | os.PathLike):
            continue
        here = resolve_path(Path.cwd(), os.fspath(written))
        beside_case = resolve_path(case_folder, os.fspath(written))
        if here.exists() and beside_case.exists() and not here.samefile(beside_case):
            warnings.append(f"'{written}' was taken to be {here}, and not {beside_case}. Give the whole path.")
        absolute[key] = str(beside_case if beside_case.exists() and not here.exists() else here)
    return absolute
