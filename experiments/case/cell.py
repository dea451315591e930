"""From [cell] and [material] to a `Cell`."""

from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from morphfe.experiments.case.file import resolve_path, validated
from morphfe.experiments.case.schema import CellTable, Moduli
from morphfe.fullorder.cell.cell import Cell
from morphfe.fullorder.cell.periodicity import periodic_identity
from morphfe.fullorder.cell.stackings import STACKINGS
from morphfe.fullorder.cell.tiling import tile
from morphfe.fullorder.fem.mesh import Mesh, place
from morphfe.fullorder.meshes import read_mesh
from morphfe.fullorder.rve.modes import with_stored_modes
from morphfe.fullorder.support.arrays import Array
from morphfe.fullorder.support.errors import InputError, choose


def _moduli(table: Moduli, defaults: Moduli, key: str) -> list[float]:
    values = defaults.model_dump() | table.model_dump(exclude_none=True)
    if missing := [name for name, value in values.items() if value is None]:
        raise InputError(f"{key}.{missing[0]} is missing. Give a1, a2 and kappa.")
    return list(values.values())


def _element_moduli(material: dict[str, Any], mesh: Mesh | None) -> Array:
    """(3,) for one material; (elements, 3) where groups have their own, which inherit what they leave out."""
    groups = {name: table for name, table in material.items() if isinstance(table, dict)}
    base = validated(Moduli, {key: value for key, value in material.items() if key not in groups}, "material")
    if not groups:
        return np.array(_moduli(base, base, "material"))
    if mesh is None:
        raise InputError(f"material.{next(iter(groups))}: a built-in cell has one material. Give [cell] mesh.")
    moduli = np.full((mesh.element_count, 3), np.nan)
    for name, table in groups.items():
        members = mesh.element_groups[choose(name, mesh.element_groups, "group in [material]")]
        values = _moduli(validated(Moduli, table, f"material.{name}"), base, f"material.{name}")
        if (np.abs(moduli[members] - values) > 0).any():
            raise InputError(f"material.{name}: some of its elements have another material through another group.")
        moduli[members] = values
    if (bare := np.isnan(moduli[:, 0])).any():
        if None in base.model_dump().values():
            where = place(mesh.centres()[bare][0])
            raise InputError(f"material: the element at {where} has none. Give a1, a2 and kappa in [material].")
        moduli[bare] = _moduli(base, base, "material")
    return moduli


def _built_in(table: CellTable, material: dict[str, Any]) -> Cell:
    if table.stacking is None or table.size is None or table.diameter is None:
        missing = next(key for key in ("stacking", "size", "diameter") if getattr(table, key) is None)
        raise InputError(f"cell.{missing} is missing. Give stacking, size and diameter; or give mesh.")
    if table.periods or table.repeat:
        raise InputError("cell.periods and cell.repeat belong to cell.mesh. Remove them from a built-in cell.")
    if not 0.05 <= table.diameter / table.size <= 0.995:
        problem = (
            "the holes overlap or touch" if table.diameter > 0.5 * table.size else "the holes are too small to mesh"
        )
        raise InputError(f"cell.diameter = {table.diameter}: {problem}. Keep it within 0.05 to 0.995 of cell.size.")
    moduli = _element_moduli(material, None)
    return Cell.built_in(table.stacking, table.size, table.diameter, table.resolution or "fine", moduli)


def _periods(table: CellTable, mesh: Mesh, repeat: Array) -> Array:
    """Of the mesh in the file: as given, or those of the stacking, or the sides of the bounding box."""
    if table.periods:
        periods = np.array(table.periods)
        if abs(np.linalg.det(periods)) <= 1e-6 * np.abs(periods).max() ** 2:
            raise InputError("cell.periods: the two vectors are parallel. Give two that span the plane.")
        return periods
    if table.stacking and table.size:
        return STACKINGS[table.stacking].periods * table.size / repeat[:, None]
    return np.diag(np.ptp(mesh.nodes, axis=0))


def _from_file(table: CellTable, material: dict[str, Any], path: Path) -> Cell:
    if table.diameter or table.resolution:
        raise InputError(
            "cell.diameter and cell.resolution describe a built-in cell. Remove them, or remove cell.mesh."
        )
    if table.stacking and not table.size:
        raise InputError("cell.size is missing. The modes of a stacking need the distance between its holes.")
    mesh, repeat = read_mesh(path), np.array(table.repeat or (1, 1))
    periods = _periods(table, mesh, repeat)
    if table.repeat:
        periodic_identity(mesh, periods)  # while the nodes still have the user's numbers
        mesh, periods = tile(mesh, periods, (repeat[0], repeat[1])), periods * repeat[:, None]
    size = table.size or float(np.sqrt(abs(np.linalg.det(periods))) / 2)
    cell = Cell.from_mesh(mesh, periods, _element_moduli(material, mesh), size)
    if not table.stacking or table.modes:
        return cell
    modes = STACKINGS[table.stacking].modes(cell.mesh.nodes)
    if np.abs(modes - modes[:, cell.masters[cell.identity]]).max() > 1e-2:
        raise InputError(
            f"The modes of cell.stacking = '{table.stacking}' do not repeat with cell.periods. Remove one."
        )
    return replace(cell, modes=modes)


def build_cell(table: CellTable, material: dict[str, Any], folder: Path, read_modes: bool = True) -> Cell:
    cell = _from_file(table, material, resolve_path(folder, table.mesh)) if table.mesh else _built_in(table, material)
    return with_stored_modes(cell, resolve_path(folder, table.modes)) if table.modes and read_modes else cell
