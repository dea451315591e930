"""From [cell] and [material] to a `Cell`."""

from dataclasses import dataclass, field, replace
from functools import lru_cache
from pathlib import Path
from typing import Any

import numpy as np

from morphfe.experiments.case.file import mesh_of
from morphfe.experiments.case.holes import BuiltInHoles
from morphfe.experiments.case.material import element_materials
from morphfe.experiments.case.schema.part import CellTable
from morphfe.fullorder.base.arrays import Array
from morphfe.fullorder.base.errors import InputError
from morphfe.fullorder.cell.cell import Cell
from morphfe.fullorder.cell.family import Family
from morphfe.fullorder.cell.periodicity import periodic_identity
from morphfe.fullorder.cell.stackings import STACKINGS
from morphfe.fullorder.cell.stored import cell_arrays
from morphfe.fullorder.cell.tiling import tile
from morphfe.fullorder.fem.mesh import Mesh
from morphfe.fullorder.files.storage import digest
from morphfe.fullorder.files.text import resolve_path
from morphfe.fullorder.laws.material import Material
from morphfe.fullorder.meshes import PLANE_STRESS_NOTE, locking_warning
from morphfe.fullorder.rve.modes import stored_repeat, with_fitting_modes, with_stored_modes

_KEPT_CELLS = 8  # in one process

_FULL_SHARE = 0.9999  # of the period: a solid that fills more has no hole
_PARALLEL_BELOW = 1e-6  # the area between two periods, over the square of their largest entry
_MODE_MISMATCH = 1e-2  # between a stacking's modes at two images of a node: periods with three digits keep below it


@lru_cache(maxsize=_KEPT_CELLS)
def _built_in(family: Family, length: float, material: Material, finds_modes: bool) -> Cell:
    cell = Cell.of_family(family, length, material)
    if any((member.assembler.weights <= 0).any() for member in cell.samples):
        raise InputError("The built-in mesh cannot follow these holes. Use a finer cell.resolution, or give cell.mesh.")
    return with_fitting_modes(cell) if finds_modes and not family.is_round else cell


def _periods(table: CellTable, mesh: Mesh, repeat: Array) -> Array:
    """Of the mesh in the file: as given, or those of the stacking, or the sides of the bounding box."""
    if table.periods:
        periods = np.array(table.periods)
        if abs(np.linalg.det(periods)) <= _PARALLEL_BELOW * np.abs(periods).max() ** 2:
            raise InputError("cell.periods: the two vectors are parallel. Give two that span the plane.")
        return periods
    if table.stacking and table.size:
        return STACKINGS[table.stacking].periods * table.size[0] / repeat[:, None]
    return np.diag(np.ptp(mesh.nodes, axis=0))


def _default_size(periods: Array) -> float:
    """l, as if the cell were a square of two by two holes."""
    return float(np.sqrt(abs(np.linalg.det(periods))) / 2)


def _with_modes_of_stacking(cell: Cell, stacking: str) -> Cell:
    modes = STACKINGS[stacking].modes(cell.mesh.nodes)
    at_masters = modes[:, cell.masters[cell.identity]]
    if np.abs(modes - at_masters).max() > _MODE_MISMATCH:
        raise InputError(f"The modes of cell.stacking = '{stacking}' do not repeat with cell.periods. Remove one.")
    return replace(cell, modes=modes)


def _with_warnings(cell: Cell) -> Cell:
    """The cell with those notes on its mesh that hold for its materials."""
    is_full = cell.assembler.weights.sum() > _FULL_SHARE * cell.area
    deforms_uniformly = is_full and len(cell.materials.distinct) == 1
    notes = list(cell.mesh.notes)
    if cell.materials.plane == "stress":
        notes = [note for note in notes if note != PLANE_STRESS_NOTE]
    elif not deforms_uniformly:
        locking = locking_warning(cell.mesh, cell.materials.bulk_to_shear)
        notes += [locking] if locking else []
    return replace(cell, mesh=replace(cell.mesh, notes=tuple(notes)))


def _from_mesh(table: CellTable, material: dict[str, Any], mesh: Mesh) -> Cell:
    keys = [key for key in ("diameter", "second_diameter", "shape", "resolution") if getattr(table, key) is not None]
    if keys:
        raise InputError(f"cell.{keys[0]} describes a built-in cell. Remove it, or remove cell.mesh.")
    if table.size and table.size[0] != table.size[1]:
        raise InputError("cell.size: two distances describe a built-in cell. For cell.mesh, give cell.periods.")
    if table.stacking and not table.size:
        raise InputError("cell.size is missing. The modes of a stacking need the distance between its holes.")
    repeat = np.array(table.repeat or (1, 1))
    periods = _periods(table, mesh, repeat)
    if table.repeat:
        periodic_identity(mesh, periods)  # checks the sides while the nodes still have the user's numbers
        mesh = tile(mesh, periods, (repeat[0], repeat[1]))
        periods = periods * repeat[:, None]
    cell = Cell.from_mesh(
        mesh, periods, element_materials(material, mesh), table.size[0] if table.size else _default_size(periods)
    )
    cell = _with_warnings(cell)
    if table.stacking and not table.modes:
        return _with_modes_of_stacking(cell, table.stacking)
    return cell


def _with_repeat_of_modes(table: CellTable, mesh: Mesh, modes: Path) -> CellTable:
    """The table with the `repeat` that the file of its `modes` asks for."""
    repeat = stored_repeat(modes, len(mesh.nodes))
    if repeat and table.repeat and table.repeat != repeat:
        raise InputError(
            f"cell.repeat = {table.repeat}, but the modes in {modes} span {repeat[0]} x {repeat[1]} copies of the "
            "mesh. Remove cell.repeat, or run `morphfe modes` on this case."
        )
    return table.model_copy(update={"repeat": repeat}) if repeat else table


@dataclass(frozen=True)
class _ByContent:
    """A cell that equals any other with the same `checksum`."""

    checksum: str
    cell: Cell = field(compare=False)


@lru_cache(maxsize=_KEPT_CELLS)
def _first_seen(candidate: _ByContent) -> Cell:
    return candidate.cell


def _reused(cell: Cell) -> Cell:
    """An earlier cell that is the same in every bit, with all that has been computed for it; or else this one.

    Building a cell is quick, and analysing it is not. So its files are always read, and a change cannot be missed.
    """
    arrays, header = cell_arrays(cell)
    return _first_seen(_ByContent(digest(arrays, [header, cell.mesh.notes]), cell))


def build_cell(
    table: CellTable,
    holes: BuiltInHoles | None,
    material: dict[str, Any],
    folder: Path,
    parameters: tuple[str, ...],
    read_modes: bool,
) -> Cell:
    """The cell of a case whose paths start from `folder`. Without `read_modes`, the file `modes` need not exist.

    A built-in one has `holes`, whose geometry follows the `parameters`.
    """
    modes = resolve_path(folder, table.modes) if table.modes and read_modes else None
    if holes is None:
        mesh = mesh_of(table.mesh, folder, periodic=True)
        cell = _from_mesh(_with_repeat_of_modes(table, mesh, modes) if modes else table, material, mesh)
    else:
        (only,) = element_materials(material, None).distinct
        cell = _built_in(holes.family, holes.length, only, finds_modes=read_modes and not modes)
    if modes:
        cell = with_stored_modes(cell, modes)
    return _reused(replace(cell, contact=table.contact, parameters=(*parameters, *cell.parameters)))
