"""A run's steps together with its meshes and its cell: all that is needed to look at it without its case file."""

from collections.abc import Iterator, Sequence
from dataclasses import asdict, dataclass
from functools import cached_property
from pathlib import Path
from typing import Self

import numpy as np

from morphfe.fullorder.base.arrays import Array
from morphfe.fullorder.base.errors import InputError
from morphfe.fullorder.base.raster import Raster
from morphfe.fullorder.base.units import Units
from morphfe.fullorder.cell.cell import Cell
from morphfe.fullorder.cell.stored import cell_arrays, mesh_arrays, stored_cell, stored_mesh
from morphfe.fullorder.fem.integration import interpolation
from morphfe.fullorder.fem.mesh import Mesh
from morphfe.fullorder.files.storage import load_arrays, prefixed, save_arrays, section
from morphfe.fullorder.laws.layout import H_SIZE, NODAL_U, NODAL_V, Layout
from morphfe.online.methods import with_rves
from morphfe.online.methods.method import Method
from morphfe.online.methods.two_scale import TwoScale
from morphfe.online.results.action import Action
from morphfe.online.results.comparison import Solution
from morphfe.online.results.drives import Drives
from morphfe.online.results.files.cauchy import cauchy_from_means
from morphfe.online.results.steps import Step, StepFiles
from morphfe.online.structure.measured import MeasuredCurve
from morphfe.online.structure.part import Structure
from morphfe.online.theories import THEORIES, Paper, Theory
from morphfe.online.tiling.tiles import ZoneRecord
from morphfe.surrogate.data.samples import Samples

SETUP_FILE = "setup.safetensors"
_CANDIDATES = 40  # elements that are tried for a place
_NEAR_THE_EDGE = 0.01  # in parent coordinates
_UNLOADED = 0.9  # a run that ends with a smaller share of its largest energy has been unloaded


@dataclass(frozen=True)
class StoredRun:
    """All in reduced units, except the history."""

    method: str
    theory: Theory
    cell_if_any: Cell | None
    units: Units
    mesh: Mesh
    macro: Mesh  # carries v0 and v: `mesh` itself, unless the method has made a finer one
    is_solid: Array  # (elements of `mesh`,) in a solid region or a zone
    probes: dict[str, list[float]]
    kept_steps: Sequence[Step]
    folder: Path | None = None  # None for a run in memory
    actions: tuple[Action, ...] = ()  # release 1 stored none
    lattice_origin: Array | None = None  # as in `Part`
    is_meshed: Array | None = None  # (elements of `mesh`,) in a zone, if the rest is homogenized
    zone: ZoneRecord | None = None
    measured: tuple[MeasuredCurve, ...] = ()
    geometry: Raster | None = None  # the offsets of a graded part's holes

    @classmethod
    def of(cls, method: Method, structure: Structure, steps: Sequence[Step]) -> Self:
        return cls(
            method=method.name,
            theory=method.theory,
            cell_if_any=method.setting.cell_if_any,
            units=method.setting.units,
            mesh=method.part.mesh,
            macro=method.macro_mesh,
            is_solid=structure.part.is_solid,
            probes={name: at.tolist() for name, at in structure.probes.items()},
            kept_steps=steps,
            actions=Drives(structure).actions,
            lattice_origin=structure.part.lattice_origin,
            is_meshed=structure.part.joint.is_meshed if structure.part.joint else None,
            zone=method.setting.zone.record() if method.setting.zone else None,
            measured=structure.measured,
            geometry=structure.part.holes.raster if structure.part.holes else None,
        )

    @classmethod
    def open(cls, folder: Path) -> Self:
        """The run in a folder, finished or not."""
        if not (folder / SETUP_FILE).is_file():
            raise InputError(f"{folder} is not the folder of a run. Give the --out of `morphfe run`.")
        arrays, header = load_arrays(folder / SETUP_FILE, "setup")
        mesh = stored_mesh(section("mesh", arrays))
        # Version 1 had neither another theory nor solid regions.
        theory = THEORIES[header.get("theory", Paper.name)]
        is_solid = arrays.get("solid", np.zeros(mesh.element_count, bool))
        records = enumerate(header.get("actions", []))
        return cls(
            method=header["method"],
            theory=theory(header["corotational"]),
            cell_if_any=stored_cell(arrays, header) if section("cell", arrays) else None,
            units=Units(**header["units"]),
            mesh=mesh,
            macro=stored_mesh(section("macro", arrays)),
            is_solid=is_solid,
            probes=header["probes"],
            kept_steps=StepFiles(folder),
            folder=folder,
            actions=tuple(Action.from_stored(section(f"action_{number}", arrays), each) for number, each in records),
            lattice_origin=arrays.get("lattice_origin"),
            is_meshed=arrays.get("meshed"),
            zone=ZoneRecord(arrays["zone"], tuple(header["zone_reasons"])) if "zone" in arrays else None,
            geometry=Raster(**section("geometry", arrays)) if "geometry.values" in arrays else None,
            measured=tuple(
                MeasuredCurve(arrays[f"measured_{number}.displacement"], arrays[f"measured_{number}.force"], **each)
                for number, each in enumerate(header.get("measured", []))
            ),
        )

    def save_setup(self, folder: Path) -> None:
        """Store what no step changes."""
        arrays, header = cell_arrays(self.cell_if_any) if self.cell_if_any else ({}, {})
        arrays["solid"] = self.is_solid
        arrays |= prefixed("mesh", mesh_arrays(self.mesh)) | prefixed("macro", mesh_arrays(self.macro))
        optional = {"lattice_origin": self.lattice_origin, "meshed": self.is_meshed}
        arrays |= {name: array for name, array in optional.items() if array is not None}
        if self.zone:
            arrays["zone"], header["zone_reasons"] = self.zone
        header["actions"] = []
        for number, action in enumerate(self.actions):
            of_action, record = action.stored()
            arrays |= prefixed(f"action_{number}", of_action)
            header["actions"].append(record)
        arrays |= prefixed("geometry", self.geometry._asdict()) if self.geometry else {}
        for number, curve in enumerate(self.measured):
            arrays |= prefixed(f"measured_{number}", {"displacement": curve.displacement, "force": curve.force})
        header |= {
            "measured": [{"file": each.file, "columns": each.columns, "of": each.of} for each in self.measured],
            "method": self.method,
            "units": asdict(self.units),
            "theory": self.theory.name,
            "corotational": self.theory.corotational,
            "probes": self.probes,
        }
        save_arrays(folder / SETUP_FILE, "setup", arrays, header)

    @property
    def cell(self) -> Cell:
        """Of a run that is not of a solid part."""
        assert self.cell_if_any is not None
        return self.cell_if_any

    @property
    def rves(self) -> type[TwoScale] | None:
        """The class that knows this run's RVEs, if it has any."""
        return with_rves(self.method)

    @property
    def label(self) -> str:
        """For legends."""
        return self.method if self.is_meshed is None else f"{self.method} with zones"

    @property
    def meshed_holes(self) -> Array:
        """Which elements (elements,) lie where every hole of a lattice is meshed."""
        everywhere = self.cell_if_any is not None and not self.rves
        return np.full(self.mesh.element_count, everywhere) if self.is_meshed is None else self.is_meshed

    def is_meshed_at(self, point: Array) -> bool:
        """Whether that holds at a `point` (2,) of the part, be it on the solid or in a hole."""
        if self.is_meshed is None:
            return bool(self.meshed_holes.any())
        _, outside = interpolation(self.mesh.with_elements(~self.is_meshed), point[None], _CANDIDATES)
        return bool(outside[0] > _NEAR_THE_EDGE)

    @cached_property
    def homogenized(self) -> Mesh:
        """The elements of a two-scale run that have RVEs."""
        return self.mesh.with_elements(~self.is_solid)

    @property
    def step_count(self) -> int:
        return len(self.kept_steps)

    def step(self, number: int | None = None) -> Step:
        """A step, counted from 1; by default the last."""
        number = self.step_count if number is None else number
        if not 1 <= number <= self.step_count:
            owner = self.folder or "The run"
            raise InputError(f"{owner} has no step {number}: it holds {self.step_count}, counted from 1.")
        return self.kept_steps[number - 1]

    def steps(self) -> Iterator[Step]:
        return iter(self.kept_steps)

    @cached_property
    def _rows_and_drives(self) -> list[tuple[dict[str, float], Array | None]]:
        """Read together, as each step is a file."""
        return [(step.row, step.arrays.get("drives")) for step in self.steps()]

    @property
    def drives(self) -> Array | None:
        """The displacement and the force (steps, actions, 2) of the `actions`. None if a step is of release 1."""
        measured = [drives for _, drives in self._rows_and_drives if drives is not None]
        return np.array(measured) if len(measured) == self.step_count else None

    @cached_property
    def history(self) -> dict[str, Array]:
        """The columns of history.csv."""
        rows = [row for row, _ in self._rows_and_drives]
        names = rows[0] if rows else ("t", "energy")
        return {name: np.array([row[name] for row in rows]) for name in names}

    @property
    def most_loaded(self) -> int:
        """The number of the step to look at: the last, unless the part has been unloaded by then."""
        energy = self.history["energy"]
        return self.step_count if energy[-1] >= _UNLOADED * energy.max() else int(energy.argmax()) + 1

    def cauchy_stress(self, step: Step) -> tuple[Array, Array]:
        """That of each element (elements, 4), and where (elements,) it is in-plane only: see `files.cauchy`."""
        arrays = step.arrays
        if "cell.cauchy" in arrays:
            return arrays["cell.cauchy"], arrays["cell.in_plane_only"]
        stress = cauchy_from_means(self.mesh, arrays["fields"][:, NODAL_U], arrays["cell.stress"])
        return stress, np.ones(len(stress), bool)

    def tool_outlines(self, number: int = 0) -> list[Array]:
        """Their polygons (c, 2) at a step. 0 stands for where the case puts them."""
        outlines = {action.name: action.places for action in self.actions if action.role == "tool"}
        if not number:
            return list(outlines.values())
        row = self.step(number).row
        return [
            places + np.array([row[f"{name}_ux"], row[f"{name}_uy"]]) / self.units.length
            for name, places in outlines.items()
        ]

    def solution(self, number: int | None = None) -> Solution:
        return Solution(self.macro, self.step(number).arrays["macro_fields"])

    @cached_property
    def has_uniform_rves(self) -> bool:
        """Whether the RVEs of all steps were without the constraints on phi X."""
        return bool(self.step().status.get("uniform_rves", False))

    def exact_solves(self) -> list[Samples]:
        """What the run solved exactly at its steps."""
        sections = (section("exact", step.arrays) for step in self.steps())
        return [Samples.from_arrays(arrays) for arrays in sections if arrays]

    @cached_property
    def _macro_at_nodes(self) -> Array | None:
        """The matrix from the macro mesh to the solver's, if they differ."""
        if np.array_equal(self.macro.nodes, self.mesh.nodes):
            return None
        (values, _, _), _ = interpolation(self.macro, self.mesh.nodes)
        return values

    def nodal_amplitudes(self, step: Step) -> Array:
        """v (nodes, n) on `mesh`. Where the amplitudes are no field, the mean of |v| in the elements around a node."""
        if "cell.amplitude" in step.arrays:
            return nodal_means(self.mesh, step.arrays["cell.amplitude"])
        amplitudes = step.arrays["macro_fields"][:, NODAL_V]
        if self._macro_at_nodes is None:
            return amplitudes
        amplitudes = self._macro_at_nodes @ amplitudes
        if self.is_meshed is not None:
            own = self.mesh.nodes_of(np.flatnonzero(~self.is_meshed))
            amplitudes[own] = step.arrays["fields"][own, NODAL_V]
        return amplitudes

    def layout(self, step: Step) -> Layout:
        """Of the states that follow from the macro fields, with the parameters of the RVEs."""
        return Layout(step.arrays["macro_fields"][:, NODAL_V].shape[1], self.cell.parameters if self.rves else ())

    def offsets_at(self, places: Array) -> Array:
        """As in `Part`."""
        return self.geometry.at(places) if self.geometry else np.zeros((len(places), 0))

    def hole_values(self, places: Array) -> dict[str, Array]:
        """Those (p,) that vary, by their names and in the user's units."""
        family = self.cell.family if self.geometry else None
        if family is None:
            return {}
        layout = self.cell.layout
        values = family.values(self.offsets_at(places))[:, family.varying] * layout.units(self.units)[layout.geometry]
        return dict(zip(family.names, values.T))

    def states_at(self, step: Step, places: Array) -> tuple[Array, Array]:
        """v0 (p, 2) and the RVE solver's states (p, k) at `places` (p, 2)."""

        def nearest_rves() -> Array:
            from scipy.spatial import KDTree

            _, nearest = KDTree(step.arrays["places"]).query(places)
            return step.arrays["rve_states"][nearest]

        mesh, name = (self.macro, "macro_fields") if self.is_meshed is None else (self.homogenized, "fields")
        matrices, _ = interpolation(mesh, places, _CANDIDATES)
        values, *derivatives = (matrix @ step.arrays[name] for matrix in matrices)
        gradients = np.stack(derivatives, axis=2)
        h = gradients[:, NODAL_U].reshape(-1, H_SIZE)
        states = self.layout(step).compose(h, values[:, NODAL_V], gradients[:, NODAL_V])
        if self.rves:
            states = self.rves.stored_states(self.theory, states, self.layout(step), nearest_rves)
            self.cell.offsets_in(states)[...] = self.offsets_at(places)
        return values[:, NODAL_U], states


def nodal_means(mesh: Mesh, values: Array) -> Array:
    """The mean (nodes, c) of `values` (elements, c) in the elements around each node."""
    nodes = np.concatenate([block.cells.ravel() for block in mesh.blocks])
    sizes = np.concatenate([np.full(len(block.cells), len(block.shape.nodes)) for block in mesh.blocks])
    sums = np.zeros((len(mesh.nodes), values.shape[1]))
    for total, column in zip(sums.T, values.T):
        total[:] = np.bincount(nodes, np.repeat(column, sizes), len(mesh.nodes))
    return sums / np.bincount(nodes, minlength=len(mesh.nodes)).clip(min=1)[:, None]
