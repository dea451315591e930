"""From [structure], [[support]], [[load]] and [[probe]] to a `Structure` in reduced units."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path

import numpy as np

from morphfe.experiments.case.file import resolve_path
from morphfe.experiments.case.formula import evaluate_formula
from morphfe.experiments.case.schema import CaseTable, HourglassTable, Load, StructureTable, Support
from morphfe.fullorder.fem.building import rectangle_mesh
from morphfe.fullorder.fem.mesh import Mesh, place
from morphfe.fullorder.meshes import read_mesh
from morphfe.fullorder.support.arrays import Array
from morphfe.fullorder.support.errors import InputError
from morphfe.fullorder.support.units import Units
from morphfe.online.structure.boundary import edge_forces, edges_on, inside, nodes_on, require_support
from morphfe.online.structure.elements import ELEMENTS, RECOMMENDED
from morphfe.online.structure.part import HourglassConstants, Structure

MOST_ELEMENTS = 250_000


@contextmanager
def _naming(key: str) -> Iterator[None]:
    try:
        yield
    except InputError as error:
        raise InputError(f"{key}: {error}") from error


def rectangle_bounds(table: StructureTable) -> Array:
    """The corners (2, 2)."""
    if table.rectangle is None:
        raise InputError("--method resolved needs structure.rectangle: it cannot tile another shape. Use exact.")
    bounds = np.array([table.rectangle.x, table.rectangle.y]).T
    if (bounds[1] <= bounds[0]).any():
        raise InputError("structure.rectangle: x and y must each be [smaller, larger].")
    return bounds


def part_mesh(table: StructureTable, folder: Path) -> Mesh:
    """The mesh in the user's units."""
    if (table.mesh is None) == (table.rectangle is None):
        raise InputError("structure: give either rectangle or mesh.")
    if table.mesh:
        mesh = read_mesh(resolve_path(folder, table.mesh))
        if mesh.element_count > MOST_ELEMENTS:
            raise InputError(f"structure.mesh has more than the limit of {MOST_ELEMENTS} elements. Coarsen it.")
        unused = ("structure.size has no effect on a mesh file.",) if table.size else ()
        return replace(mesh, notes=mesh.notes + unused)
    if table.size is None:
        raise InputError("structure.size is missing. A rectangle needs the size of its elements.")
    bounds, shape = rectangle_bounds(table), ELEMENTS[[*table.element, RECOMMENDED["Q8"]][0]][0]
    with np.errstate(over="ignore"):
        counts = np.maximum(np.rint((bounds[1] - bounds[0]) / table.size), 1)
        total = counts.prod() * (5 - shape.corners)
    if total > MOST_ELEMENTS:
        raise InputError(
            f"structure.size = {table.size} gives {total:.3g} elements; the limit is {MOST_ELEMENTS}. Raise it."
        )
    return rectangle_mesh(bounds, int(counts[0]), int(counts[1]), shape)


def element_names(table: StructureTable, mesh: Mesh) -> list[str]:
    """The element of each block: the one that is asked for with its shape, or else the recommended one."""
    asked, present = {ELEMENTS[name][0].name: name for name in table.element}, [b.shape.name for b in mesh.blocks]
    if len(asked) < len(table.element) or (asked and not asked.keys() <= set(present)):
        fitting = ", ".join(name for name, (shape, _) in ELEMENTS.items() if shape.name in present)
        raise InputError(
            f"structure.element = {', '.join(table.element)} does not fit the mesh. Choose one for each shape from "
            f"{fitting}."
        )
    return [(RECOMMENDED | asked)[shape] for shape in present]


def _prescriptions(support: Support, n_modes: int, cell_modes: int, key: str) -> dict[int, tuple[str, float | str]]:
    """For each field that a support fixes, its key and value. A method without amplitudes ignores v."""
    if support.ux is None and support.uy is None and support.v is None:
        raise InputError(f"{key} fixes nothing. Give ux, uy or v.")
    if support.v is not None and len(support.v) not in (1, cell_modes):
        raise InputError(f"{key}.v: give one value for all modes, or one for each of the {cell_modes}.")
    amplitudes = [("v", value) for value in (support.v or []) * n_modes][:n_modes]
    fields = enumerate([("ux", support.ux), ("uy", support.uy), *amplitudes])
    return {field: (f"{key}.{name}", value) for field, (name, value) in fields if value is not None}


def _supports(case: CaseTable, mesh: Mesh, n_modes: int, cell_modes: int) -> tuple[Array, dict[str, Array]]:
    """Prescribed values (nodes, fields), NaN where free; and the reactions of each support.

    A shared one is the first's.
    """
    prescribed, reactions = np.full((len(mesh.nodes), 2 + n_modes), np.nan), dict[str, Array]()
    for number, support in enumerate(case.support, 1):
        with _naming(f"support[{number}].on"):
            nodes = nodes_on(mesh, support.on)
        free = np.isnan(prescribed[:, :2])
        for field, (key, value) in _prescriptions(support, n_modes, cell_modes, f"support[{number}]").items():
            values = evaluate_formula(value, mesh.nodes[nodes], key)
            if (clash := np.abs(prescribed[nodes, field] - values) > 1e-9 * mesh.extent).any():
                raise InputError(f"{key} contradicts an earlier support at {place(mesh.nodes[nodes[clash][0]])}.")
            prescribed[nodes, field] = values
        reactions[support.on] = reactions.get(support.on, False) | (free & ~np.isnan(prescribed[:, :2]))
    require_support(mesh, ~np.isnan(prescribed))
    return prescribed, reactions


def _load_forces(load: Load, key: str, mesh: Mesh, outline: Mesh) -> Array:
    """Nodal forces (nodes, 2). Where holes cut the side of a resolved part, what is left carries the whole load."""

    def traction(places: Array) -> Array:
        return np.column_stack([evaluate_formula(value, places, f"{key}.traction") for value in load.traction])

    def length(of: Mesh) -> float:
        return float(edge_forces(of.nodes, edges_on(of, load.on), np.ones_like).sum())

    with _naming(f"{key}.on"):
        share = 1.0 if outline is mesh else length(mesh) / length(outline)
        edges = edges_on(mesh, load.on)
    return edge_forces(mesh.nodes, edges, traction) / share


def _probes(case: CaseTable, outline: Mesh) -> dict[str, Array]:
    probes: dict[str, Array] = {}
    for number, probe in enumerate(case.probe, 1):
        if probe.name in probes or probe.name in [f"{load.on}_mean" for load in case.load]:
            raise InputError(f"probe[{number}].name = '{probe.name}' is taken. Choose another.")
        probes[probe.name] = np.array(probe.at)
        if not inside(outline, probes[probe.name][None])[0]:
            extent = " to ".join(map(place, outline.bounds))
            raise InputError(
                f"probe[{number}].at: '{probe.name}' at {place(probes[probe.name])} is outside the part, which spans "
                f"{extent}."
            )
    return probes


def _hourglass(table: StructureTable, units: Units, n_modes: int) -> str | HourglassConstants:
    given = table.hourglass
    if not isinstance(given, HourglassTable):
        return given
    if abs(given.alpha2) > given.alpha1:
        raise InputError("structure.hourglass: alpha2 larger than alpha1 makes the energy negative. Lower alpha2.")
    if n_modes and len(given.beta) not in (1, n_modes):
        raise InputError(f"structure.hourglass.beta: give one value for all modes, or one for each of the {n_modes}.")
    beta = tuple(value / units.stress for value in (given.beta * n_modes)[:n_modes])
    return HourglassConstants(given.alpha1 / units.stress, given.alpha2 / units.stress, beta)


def build_structure(
    case: CaseTable,
    table: StructureTable,
    outline: Mesh,
    units: Units,
    modes: tuple[int, int],
    resolved: Mesh | None = None,
) -> Structure:
    """The structure on the part's mesh `outline`, or on a `resolved` one; both in the user's units.

    `modes` counts the amplitudes that the method has, and those that the cell has.
    """
    mesh, n_modes = resolved or outline, modes[0]
    rules = (
        [b.shape.standard_points for b in mesh.blocks]
        if resolved
        else [ELEMENTS[n][1] for n in element_names(table, mesh)]
    )
    prescribed, reactions = _supports(case, mesh, *modes)
    external = np.zeros(prescribed.shape)
    for number, load in enumerate(case.load, 1):
        external[:, :2] += _load_forces(load, f"load[{number}]", mesh, outline)
    return Structure(
        replace(mesh, nodes=mesh.nodes / units.length),
        tuple(rules),
        ~np.isnan(prescribed),
        np.nan_to_num(prescribed) / units.length,
        external / units.force,
        reactions,
        {load.on: np.unique(edges_on(mesh, load.on)) for load in case.load},
        {name: at / units.length for name, at in _probes(case, outline).items()},
        _hourglass(table, units, n_modes),
        table.hourglass == "condensed" if table.local_switch is None else table.local_switch,
    )
