"""What must not change before a run is resumed.

A cluster's jobs move between CPUs, whose sines and square roots differ in the last bit. So computed numbers are never
compared by a hash. A folder's marker holds a sketch of each array, and sketches are compared with a tolerance.
"""

from collections.abc import Iterable
from pathlib import Path
from typing import Any

import numpy as np

from morphfe.fullorder.base.arrays import Array
from morphfe.fullorder.base.units import Units
from morphfe.fullorder.cell.cell import Cell
from morphfe.fullorder.cell.stored import mesh_arrays
from morphfe.fullorder.fem.mesh import Mesh
from morphfe.fullorder.files.storage import digest
from morphfe.online.methods import Method
from morphfe.online.results.steps import Step
from morphfe.online.results.stored import SETUP_FILE, StoredRun
from morphfe.online.structure.loads.hole_pressure import HolePressure
from morphfe.online.structure.part import HourglassConstants, Part, Region, Structure
from morphfe.online.theories import Theory

CELL = "cell or material"
REGIONS = "solid regions or their materials"
MESH = "mesh or element"
LOADS = "supports or loads"
PATTERN = "v at the supports"
PROBES = "probes"
STEPS = "steps"
RESOLVE = "structure.resolve"
RIG = "tools, thickness, contact or control"
FIELD = "field of holes"
MODEL = "model, tolerance or certified steps"

_ROUNDING = 1e-11  # of an array's norm
_FREQUENCIES = (0.0, 1.0, 2.0**0.5, 3.0**0.5)  # of the waves on which an array is projected
_LAST_BITS = 1e-14
_LINEAR_BY_CHANCE = 2  # free entries that symmetry may leave at exactly zero
_FORCE_BALANCE = 1e-4  # of the loads, to which a stored step's reactions balance them


def _sketch(arrays: Iterable[Array]) -> dict[str, Any]:
    """A few numbers that change if any entry of the arrays does."""
    values = np.concatenate([np.zeros(0), *(np.ravel(array) for array in arrays)])
    phases = np.arange(len(values), dtype=float)
    projections = [float(np.cos(frequency * phases) @ values) for frequency in _FREQUENCIES]
    return {"size": len(values), "sketch": [float(np.linalg.norm(values)), *projections]}


def _agree(stored: Any, own: Any) -> bool:
    """Whether two entries of a marker are equal, to within rounding in their sketches."""
    if isinstance(own, dict) and "sketch" in own:
        if not isinstance(stored, dict) or stored.get("size") != own["size"]:
            return False
        tolerance = _ROUNDING * own["sketch"][0] * np.sqrt(own["size"])
        return bool(np.allclose(stored["sketch"], own["sketch"], rtol=0, atol=tolerance))
    if isinstance(own, list):
        return isinstance(stored, list) and len(stored) == len(own) and all(map(_agree, stored, own))
    return bool(stored == own)


def _cell_entry(cell: Cell | None, units: Units, theory: Theory) -> list[Any]:
    signature = cell.signature() if cell else {}
    sketches = [_sketch([signature[name]]) for name in sorted(signature)]
    return [*sketches, _sketch([np.log([units.length, units.stress])]), theory.name, theory.corotational]


def _region_entry(region: Region) -> list[Any]:
    material = region.material
    return [_sketch([region.elements]), material.law, material.plane, _sketch([np.array(material.constants)])]


def _geometry_entry(mesh: Mesh) -> list[Any]:
    connectivity = {block.shape.name: block.cells.astype(np.int64) for block in mesh.blocks}
    return [_sketch([mesh.nodes]), digest(connectivity)]


def _part_entry(part: Part) -> list[Any]:
    hourglass = part.hourglass
    if isinstance(hourglass, HourglassConstants):
        stabilization: Any = _sketch([np.array([hourglass.alpha1, hourglass.alpha2, *hourglass.beta])])
    else:
        stabilization = hourglass
    origin = _sketch([] if part.lattice_origin is None else [part.lattice_origin])
    return [*_geometry_entry(part.mesh), list(part.rules), stabilization, part.local_switch, origin, part.edge_terms]


def _loading_entry(structure: Structure) -> list[Any]:
    constraints = structure.as_written or structure.constraints
    times = structure.path.sample_times()
    # A move that depends on the place shows which nodes are tied, and tells a follower load from a dead one.
    moved = np.cos(np.arange(constraints.fixed.size)).reshape(constraints.shape)
    return [
        digest({"fixed": constraints.fixed}, [attachment.name for attachment in structure.attachments]),
        _sketch([constraints.to_unknowns(moved)]),
        [_sketch([constraints.values(time)]) for time in times],
        [_sketch(load.evaluate(moved, time).forces for load in structure.loads) for time in times],
    ]


def _rig_entry(structure: Structure, units: Units) -> list[Any]:
    """Empty for a case that releases 1 and 2 could have run."""
    entry = {
        "thickness": units.thickness != 1 and units.thickness,
        "contact": structure.part.contact,
        "arc-length": structure.path.by_arc_length,
    }
    bounds = structure.mesh.bounds
    tools = [[tool.name, tool.friction, _sketch([tool.shape.outline(bounds)])] for tool in structure.tools]
    holes = [load.name for load in structure.loads if isinstance(load, HolePressure)]
    return [[name, value] for name, value in entry.items() if value] + tools + holes


def run_inputs(method: Method, structure: Structure, model: list[Any] | None) -> dict[str, Any]:
    """The inputs for a folder's marker, under the words that name them in a message."""
    setting = method.setting
    return {
        "method": method.name,
        CELL: _cell_entry(setting.cell_if_any, setting.units, method.theory),
        REGIONS: [_region_entry(region) for region in setting.part.regions],
        MESH: _part_entry(structure.part),
        LOADS: _loading_entry(structure),
        PATTERN: digest({"fixed": structure.constraints.fixed}),
        PROBES: [list(structure.probes), _sketch(structure.probes.values())],
        STEPS: [structure.path.steps, list(structure.path.corners)],
        MODEL: model,
        RESOLVE: setting.seeks_trouble,
        RIG: _rig_entry(structure, setting.units),
        FIELD: _sketch([setting.part.holes.raster.values]) if setting.part.holes else None,
    }


def changed_inputs(stored: dict[str, Any], own: dict[str, Any], folder: Path, structure: Structure) -> list[str]:
    """The names of the inputs in which a marker differs from this run's."""
    if isinstance(stored.get(STEPS), int):
        stored = _from_release_1(stored, own, folder, structure)
    stored = {PATTERN: own[PATTERN]} | stored  # release 2 took none from the cuts, and the run warns of that
    stored = {RESOLVE: False, RIG: []} | stored
    different = [name for name in own if not _agree(stored.get(name), own[name])]
    return [name for name in different if name != PATTERN] or different  # it follows from most of the others


def _from_release_1(stored: dict[str, Any], own: dict[str, Any], folder: Path, structure: Structure) -> dict[str, Any]:
    """A marker of release 1 in today's form. It holds hashes, so the numbers come from the run's other files."""
    migrated = own | {"method": stored["method"], REGIONS: [], STEPS: [stored[STEPS], [0.0, 1.0]], MODEL: stored[MODEL]}
    if not (folder / SETUP_FILE).is_file():
        return migrated  # it was stopped before its first step
    run = StoredRun.open(folder)
    migrated[CELL] = _cell_entry(run.cell, run.units, run.theory)
    migrated[PROBES] = [list(run.probes), _sketch(map(np.array, run.probes.values()))]
    part = structure.part
    same_geometry = _agree(_geometry_entry(run.mesh), _geometry_entry(part.mesh))
    if not (same_geometry and stored[MESH] in _release_1_mesh_hashes(run.mesh, part)):
        return migrated | {MESH: None}
    if run.step_count and not _is_loaded_alike(run.step(), structure, run):
        return migrated | {LOADS: None}
    return migrated


def _release_1_mesh_hashes(stored_mesh: Mesh, part: Part) -> list[str]:
    """What release 1 wrote for the stored mesh with this part's elements. A method without amplitudes had no beta."""
    hourglass = part.hourglass
    texts = [repr(hourglass)]
    if isinstance(hourglass, HourglassConstants):
        alphas = f"alpha1={hourglass.alpha1!r}, alpha2={hourglass.alpha2!r}"
        texts = [f"HourglassConstants({alphas}, beta={beta!r})" for beta in (hourglass.beta, ())]
    return [digest(mesh_arrays(stored_mesh), [part.rules, text, part.local_switch]) for text in texts]


def _was_held_elsewhere(step: Step, fixed: Array) -> bool:
    """Whether release 1 held entries that are not `fixed` now. It stored no mask, but they are exactly linear in t."""
    fields = step.arrays["resume.fields"]
    linear = np.isclose(fields, step.arrays["resume.t"] * step.arrays["resume.rate"], rtol=_LAST_BITS, atol=0)
    linear &= ~linear.all(axis=0)  # an amplitude may be zero everywhere
    return int(np.count_nonzero(linear & ~fixed)) > _LINEAR_BY_CHANCE


def _is_loaded_alike(step: Step, structure: Structure, run: StoredRun) -> bool:
    """Whether a step of release 1 meets these supports, and its reactions balance these loads."""
    time = float(step.arrays["resume.t"])
    fields = step.arrays["resume.fields"]
    constraints = structure.constraints
    if fields.shape != constraints.shape or not np.allclose(constraints.imposed(fields, time), fields, 1e-9, 1e-12):
        return False
    if _was_held_elsewhere(step, constraints.fixed):
        return False
    supports = {attachment.name for attachment in structure.attachments if attachment.role == "support"}
    if supports != {name.removesuffix("_moment") for name in step.row if name.endswith("_moment")}:
        return False
    reactions = np.array([[step.row[f"{name}_fx"], step.row[f"{name}_fy"]] for name in supports]) / run.units.force
    loads = -sum((load.evaluate(fields, time).forces[:, :2] for load in structure.loads), np.zeros((len(fields), 2)))
    scale = np.abs(loads).sum() + np.abs(reactions).sum()
    return bool(np.abs(reactions.sum(axis=0) + loads.sum(axis=0)).max() <= _FORCE_BALANCE * scale)
