"""Cases: from a file or a dict to a cell, a method and a structure."""

import os
import shlex
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from morphfe.experiments.case.boundary import build_structure
from morphfe.experiments.case.boundary.loads import load_table
from morphfe.experiments.case.boundary.loads.hole_pressure import PressureInHoles
from morphfe.experiments.case.boundary.periodic import periodic_shifts
from morphfe.experiments.case.cell import build_cell
from morphfe.experiments.case.file import find_case, parse_toml, validated
from morphfe.experiments.case.holes import BuiltInHoles, Spans, has_fields
from morphfe.experiments.case.in_memory import plain
from morphfe.experiments.case.material import element_materials
from morphfe.experiments.case.measured import read_measured
from morphfe.experiments.case.part import build_part, part_mesh, require_room_for, require_scale_of_cell
from morphfe.experiments.case.regions import locking_warnings, region_boxes, solid_regions
from morphfe.experiments.case.schema.part import CellTable
from morphfe.experiments.case.schema.whole import CaseTable
from morphfe.experiments.case.stretches import stretch_boxes, with_stretches
from morphfe.experiments.case.zones import with_zones, zone_key
from morphfe.fullorder.base.errors import InputError, suggest
from morphfe.fullorder.base.units import Units
from morphfe.fullorder.cell.cell import Cell
from morphfe.fullorder.fem.mesh import Mesh
from morphfe.fullorder.files.text import decode, resolve_path
from morphfe.fullorder.laws.layout import HOLE_PRESSURE
from morphfe.fullorder.meshes import PLANE_STRESS_NOTE
from morphfe.fullorder.meshes.checks import IN_PIECES
from morphfe.online.methods import Exact, Method
from morphfe.online.methods.method import Setting
from morphfe.online.results.drives import Drives
from morphfe.online.structure.part import Region, Structure
from morphfe.online.theories import THEORIES, Corrected, Theory
from morphfe.online.tiling.tiles import ZoneRecord
from morphfe.online.trust.cell_mesh import BuiltInCell
from morphfe.surrogate.model.gate import DEFAULT_TOLERANCE

PATH_KEYS = ("mesh", "modes", "file")  # in [cell], [structure] and [[measured]]
_NAME_OF_A_DICT = "case"


@dataclass(frozen=True, repr=False)
class Case:
    """A case whose keys have been checked. Make one with `load_case`; of its members only `changed` is public.

    >>> morphfe.load_case("cantilever")
    <Case 'cantilever' with cell, material, structure, support, load, probe, solver>
    """

    # Both are absolute, so that the case outlives a change of the working folder.
    file: Path | None  # None for a dict
    folder: Path  # from which its relative paths start
    content: dict[str, Any]
    table: CaseTable
    argument: str | None = None  # what names a case with this cell on the command line, if anything does
    warnings: tuple[str, ...] = ()
    wider_cell: Cell | None = None  # takes the place of its own, to go on training the model of a wider family
    spans: Spans = field(default_factory=dict)  # that its family of holes must cover, beyond their values

    def changed(self, **tables: Any) -> "Case":
        """A copy with some keys set. Tables merge, lists are replaced, and None removes a key.

        A relative path is looked for in the working folder, and then beside the case file.

        >>> finer = morphfe.load_case("cantilever").changed(structure={"size": 2})
        """
        tables = plain(tables)
        warnings = list(self.warnings)
        for name in ("cell", "structure"):
            if isinstance(tables.get(name), dict):
                tables[name] = _with_absolute_paths(tables[name], self.folder, warnings)
        if isinstance(tables.get("measured"), list):
            tables["measured"] = [
                _with_absolute_paths(each, self.folder, warnings) if isinstance(each, dict) else each
                for each in tables["measured"]
            ]
        content = _merged(self.content, tables)
        table = checked_table(content)
        same_cell = (table.cell, table.material) == (self.table.cell, self.table.material)
        argument = self.argument if same_cell else None
        return Case(self.file, self.folder, content, table, argument, tuple(warnings))

    def __repr__(self) -> str:
        return f"<Case {self.name!r} with {', '.join(self.content)}>"

    @property
    def path(self) -> Path:
        """The file of a case that was read from one. Programs for release 1 know it by this name."""
        assert self.file is not None
        return self.file

    @property
    def name(self) -> str:
        if self.file is None:
            return _NAME_OF_A_DICT
        return decode(os.fsencode(self.file.stem), "latin-1")  # an old archive may hold names that are no Unicode

    @property
    def command_argument(self) -> str:
        """The case in a command that a message advises."""
        return self.argument or "CASE"

    @property
    def training_command(self) -> str:
        """How to train a model for this case's cell, for messages."""
        if self.argument is None:
            return '`morphfe.train(case, "MODEL")` in Python, with this case'
        return f"`morphfe train {self.command_argument} --out MODEL`"

    @cached_property
    def cell(self) -> Cell:
        if self.wider_cell:
            return self.wider_cell
        loads = (load_table(load, "load") for load in self.table.load)
        return self.built_cell((HOLE_PRESSURE,) if any(isinstance(load, PressureInHoles) for load in loads) else ())

    def built_cell(self, parameters: tuple[str, ...] = (), read_modes: bool = True) -> Cell:
        """Without `read_modes`, the file `[cell] modes` need not exist."""
        if self.table.cell is None:
            raise InputError(f"{self.name}: [cell] is missing. A solid part has none, and can only be run.")
        table = self.table.cell
        if self.table.structure and self.table.structure.contact and "contact" not in table.model_fields_set:
            table = table.model_copy(update={"contact": True})
        cell = build_cell(table, self.holes, self.table.material, self.folder, parameters, read_modes)
        if cell.is_graded and table.stacking == "hexagonal" and not self.theory.uniform:
            raise InputError(
                "The paper's theory cannot follow a field in the hexagonal stacking, whose holes move the cell's "
                'sides. Set cell.theory = "corrected".'
            )
        return cell

    @cached_property
    def holes(self) -> BuiltInHoles | None:
        """None unless the cell is a built-in one."""
        table = self.table.cell
        return BuiltInHoles.of(table, self.part_meshes, self.spans) if table and not table.mesh else None

    @cached_property
    def outline(self) -> Mesh | None:
        """The part's mesh in the user's units, on which fields are given. A rectangle's has the fewest elements."""
        table = self.table
        boxes = region_boxes(table.region)
        return part_mesh(table.structure, self.folder, boxes, with_elements=False) if table.structure else None

    def part_meshes(self) -> tuple[Mesh, Mesh] | None:
        """The `outline`, and those of its elements that have holes."""
        table = self.table
        outline = self.outline
        if outline is None:
            return None
        solids = [each.elements for each in solid_regions(table.region, table.material, outline, None, [])]
        is_solid = np.isin(np.arange(outline.element_count), np.concatenate([[], *solids]))
        return outline, outline.with_elements(~is_solid)

    @property
    def built_in_cell(self) -> BuiltInCell | None:
        """Of a case whose cell has been built; None if its mesh has not been studied. A field counts as its largest."""
        family = self.cell.family
        if family is None or not family.is_round:
            return None
        return BuiltInCell(family.pores.stacking, family.pores.resolution, family.highest[0])

    @cached_property
    def theory(self) -> Theory:
        table = self.table.cell or CellTable()
        needs_corrected = "theory" not in table.model_fields_set and (zone_key(self.table) or has_fields(table))
        return THEORIES[Corrected.name if needs_corrected else table.theory](table.kinematics == "corotational")

    def setting(self, kind: type[Method]) -> tuple[Setting, Mesh, tuple[Region, ...], list[str]]:
        """For a method of that `kind`. Also the part's mesh and its solids in the user's units, and the warnings."""
        table = self.table
        if table.structure is None:
            raise InputError(
                f"{self.file or self.name}: [structure] is missing. A run needs a part, supports and loads."
            )
        cell = self.cell if table.cell else None
        boxes = region_boxes(table.region) + stretch_boxes(table)
        outline = part_mesh(table.structure, self.folder, boxes, kind.uses_elements or bool(table.region))
        outline = with_stretches(table, outline)
        if cell:
            require_scale_of_cell(table.structure, outline, cell.units.length)
        doubts = [note for note in outline.notes if not (table.structure.contact and note.startswith(IN_PIECES))]
        warnings = [*self.warnings, *(cell.mesh.notes if cell else ()), *doubts]
        everywhere = None if cell else element_materials(table.material, outline)
        regions = solid_regions(table.region, table.material, outline, everywhere, warnings)
        units = cell.units if cell else Units(outline.extent, min(region.material.stress_unit for region in regions))
        units = replace(units, thickness=table.structure.thickness)
        part = build_part(table.structure, outline, regions, units, cell.n_modes if cell else 0, kind.uses_elements)
        part = replace(part, periodic_shifts=tuple(periodic_shifts(table.periodic, outline) / units.length))
        part = replace(part, holes=self.holes.field(part.mesh.bounds) if self.holes else None)
        if kind.uses_elements:
            require_room_for(part, cell.n_modes if cell and kind.has_amplitudes else 0, table.structure)
        if (cell.materials if cell else regions[0].material).plane == "stress":
            warnings = [warning for warning in warnings if warning != PLANE_STRESS_NOTE]
        return Setting(cell, units, self.theory, part), outline, regions, warnings

    def discretized(
        self, kind: type[Method], tolerance: float = DEFAULT_TOLERANCE, zone: ZoneRecord | None = None
    ) -> tuple[Method, Structure]:
        """A method of that `kind` for this case, and the structure on its mesh. A `zone` replaces the case's own."""
        table = self.table
        plain_setting, outline, regions, warnings = self.setting(kind)
        part = plain_setting.part
        measured = tuple(
            read_measured(each, f"measured[{number}]", self.folder) for number, each in enumerate(table.measured, 1)
        )

        def build(setting: Setting) -> tuple[Method, Structure]:
            method = kind.for_setting(setting)
            of_elements = (
                locking_warnings(part if setting.zone else method.part, regions) if method.uses_elements else []
            )
            structure = replace(build_structure(table, outline, method, warnings + of_elements), measured=measured)
            _require_measured_drives(structure)
            return method, structure

        return with_zones(table, kind, replace(plain_setting, tolerance=tolerance), build, zone)

    def structure(self) -> Structure:
        """The structure on the part's own mesh, with the cell's amplitudes."""
        _, structure = self.discretized(Exact)
        return structure


CaseLike = Case | str | os.PathLike[str] | Mapping[str, Any]


def load_case(case: CaseLike) -> Case:
    """Read and check a case: a TOML file, the name of a built-in case, or a dict with the tables of a file.

    A dict may hold NumPy's numbers and arrays, tuples and paths, and a `meshio.Mesh` as a `mesh`. It is copied, and its
    relative paths start from the working folder. Every function that takes a case calls this one.

    >>> beam = morphfe.load_case("cantilever")
    >>> rubber = morphfe.load_case({"material": {"law": "neo-hookean", "E": 3.0, "nu": 0.499}})
    """
    if isinstance(case, Case):
        return replace(case)  # which forgets the cell, whose files may have changed
    if isinstance(case, Mapping):
        content = _merged({}, plain(case))
        return Case(None, Path.cwd(), content, checked_table(content))
    if not isinstance(case, str | os.PathLike):
        raise InputError(f"A {type(case).__name__} is no case. Give a file, the name of a built-in case, or a dict.")
    written = os.fspath(case)
    file = find_case(written)
    content = parse_toml(file)
    return Case(file.absolute(), file.absolute().parent, content, checked_table(content), argument=shlex.quote(written))


def checked_table(content: dict[str, Any]) -> CaseTable:
    table = validated(CaseTable, content)
    for number, load in enumerate(table.load, 1):
        load_table(load, f"load[{number}]")
    return table


def _require_measured_drives(structure: Structure) -> None:
    for number, curve in enumerate(structure.measured, 1):
        if curve.of and curve.of not in (names := [each.name for each in Drives(structure).actions if each.drives]):
            raise InputError(
                f"measured[{number}].of: nothing named '{curve.of}' drives the part. {suggest(curve.of, names)}"
            )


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
        if key.lower() not in PATH_KEYS or not isinstance(written, str):
            continue
        here = resolve_path(Path.cwd(), written)
        beside_case = resolve_path(case_folder, written)
        if here.exists() and beside_case.exists() and not here.samefile(beside_case):
            warnings.append(f"'{written}' was taken to be {here}, and not {beside_case}. Give the whole path.")
        absolute[key] = str(beside_case if beside_case.exists() and not here.exists() else here)
    return absolute
