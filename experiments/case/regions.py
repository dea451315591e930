"""From [[region]] to the solid elements of a part and their materials."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from morphfe.experiments.case.file import validated
from morphfe.experiments.case.material import region_material
from morphfe.experiments.case.schema.part import Rectangle, RegionTable
from morphfe.fullorder.base.arrays import Array
from morphfe.fullorder.base.errors import InputError, naming
from morphfe.fullorder.fem.mesh import Mesh, place
from morphfe.fullorder.laws.material import Material, Materials
from morphfe.fullorder.meshes import locking_warning
from morphfe.fullorder.meshes.groups import select
from morphfe.online.structure.elements import RELIEVE_LOCKING
from morphfe.online.structure.part import Part, Region

_ON_THE_LINE = 1e-6  # of the part's size, between a node and the side of a region's rectangle
_PERFORATED = -1


def _in_rectangle(rectangle: Rectangle, mesh: Mesh, key: str) -> Array:
    """The elements (e,) in a rectangle, which must not cut through any."""
    lower, upper = np.sort([rectangle.x, rectangle.y]).T
    margin = _ON_THE_LINE * mesh.extent
    of_elements = [mesh.nodes[block.cells] for block in mesh.blocks]
    lowest = np.concatenate([nodes.min(axis=1) for nodes in of_elements])
    highest = np.concatenate([nodes.max(axis=1) for nodes in of_elements])
    inside = ((lowest > lower - margin) & (highest < upper + margin)).all(axis=1)
    overlapping = ((highest > lower + margin) & (lowest < upper - margin)).all(axis=1)
    if (overlapping & ~inside).any():
        where = place(mesh.centres()[overlapping & ~inside][0])
        raise InputError(f"{key} cuts through the element at {where}. Move its sides, or let the mesh follow them.")
    if not inside.any():
        raise InputError(f"{key} holds no element of the part. Check its x and y.")
    return np.flatnonzero(inside)


def _elements(table: RegionTable, mesh: Mesh, key: str, warnings: list[str]) -> Array:
    if table.rectangle:
        return _in_rectangle(table.rectangle, mesh, f"{key}.rectangle")
    with naming(f"{key}.on"):
        selection = select(mesh, str(table.on))
    if selection.elements is None:
        raise InputError(f"{key}.on: '{table.on}' is no group of elements. Name a surface, or give rectangle.")
    warnings += filter(None, [selection.warning])
    return selection.elements


def region_tables(tables: list[dict[str, Any]]) -> Iterator[tuple[str, RegionTable, dict[str, Any]]]:
    """Each [[region]]'s name in messages, its own keys, and those of its material."""
    for number, content in enumerate(tables, 1):
        key = f"region[{number}]"
        own_keys = {name for name in content if name.strip().lower() in RegionTable.model_fields}
        table = validated(RegionTable, {name: content[name] for name in own_keys}, key)
        of_material = {name: content[name] for name in content if name not in own_keys}
        if bool(table.on) == bool(table.rectangle):
            raise InputError(f"{key}: give either on, for a group of the mesh, or rectangle.")
        if not (table.solid or table.resolved):
            raise InputError(f"{key}.solid = false: a region is solid or resolved. Remove it, to give the group holes.")
        if table.resolved and table.solid and "solid" in table.model_fields_set:
            raise InputError(f"{key} cannot be both solid and resolved. Remove one of the two keys.")
        if table.resolved and of_material:
            raise InputError(
                f"{key}.{next(iter(of_material))}: a resolved region has the cell's material, and no keys but on or "
                "rectangle. Remove it."
            )
        yield key, table, of_material


def region_boxes(tables: list[dict[str, Any]]) -> list[Array]:
    """The corners (2, 2) of each solid region that is given as a rectangle."""
    rectangles = [table.rectangle for _, table, _ in region_tables(tables) if not table.resolved]
    return [np.sort([each.x, each.y]).T for each in rectangles if each]


def solid_regions(
    tables: list[dict[str, Any]], material: dict[str, Any], mesh: Mesh, elsewhere: Materials | None, warnings: list[str]
) -> tuple[Region, ...]:
    """One region for each material, in the user's units. Elements in no table are made of `elsewhere`, or perforated.

    Appends to `warnings` where a name is doubtful.
    """
    materials: list[Material] = []
    index = np.full(mesh.element_count, _PERFORATED)
    for key, table, own_material in region_tables(tables):
        if table.resolved:
            continue
        elements = _elements(table, mesh, key, warnings)
        of_region = region_material(own_material, material, key)
        if any(materials[earlier] != of_region for earlier in set(index[elements]) - {_PERFORATED}):
            raise InputError(f"{key}: some of its elements have another material through an earlier region.")
        index[elements] = len(materials)
        materials.append(of_region)
    if elsewhere is not None:
        index = np.where(index == _PERFORATED, len(materials) + elsewhere.index, index)
        materials += elsewhere.distinct
    elif (index != _PERFORATED).all():
        raise InputError("region: the whole part is solid, so its cell is never used. Remove [cell] and the region.")
    solid = np.flatnonzero(index != _PERFORATED)
    merged = Materials.of(materials, index[solid])
    return tuple(Region(solid[merged.index == number], each) for number, each in enumerate(merged.distinct))


def locking_warnings(part: Part, solid: tuple[Region, ...]) -> list[str]:
    """For those `solid` regions that the part's rules would make too stiff."""
    mesh = part.mesh
    counts = part.point_counts
    relieved = np.zeros(mesh.element_count, bool)
    for block, numbers in zip(mesh.blocks, mesh.by_block(np.arange(mesh.element_count))):
        relieved[numbers] = counts[numbers] == RELIEVE_LOCKING.get(block.shape)
    warnings = []
    for region in solid:
        at_risk = np.isin(np.arange(mesh.element_count), region.elements) & ~relieved
        if region.material.plane == "strain" and at_risk.any():
            warnings.append(locking_warning(mesh.with_elements(at_risk), region.material.bulk_to_shear, is_part=True))
    return [warning for warning in warnings if warning]
