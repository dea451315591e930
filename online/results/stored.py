"""A finished run, read back from its folder without its case file."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Self

import numpy as np

from morphfe.fullorder.cell.cell import Cell
from morphfe.fullorder.fem.integration import interpolation
from morphfe.fullorder.fem.mesh import Block, Mesh
from morphfe.fullorder.fem.shapes import SHAPES
from morphfe.fullorder.support.arrays import Array
from morphfe.fullorder.support.errors import InputError
from morphfe.fullorder.support.storage import load_arrays, prefixed, save_arrays, section
from morphfe.fullorder.support.units import Units
from morphfe.online.results.comparison import Solution
from morphfe.online.results.steps import Step
from morphfe.online.simulation import Simulation
from morphfe.surrogate.data.samples import Samples

_FILE = "setup.safetensors"


def _mesh_arrays(mesh: Mesh) -> dict[str, Array]:
    return {"nodes": mesh.nodes} | {block.shape.name: block.cells for block in mesh.blocks}


def _mesh_of(arrays: dict[str, Array]) -> Mesh:
    return Mesh(arrays["nodes"], tuple(Block(shape, arrays[name]) for name, shape in SHAPES.items() if name in arrays))


def save_setup(folder: Path, simulation: Simulation, method: str) -> None:
    """Store the meshes and the cell, which no step changes."""
    cell, probes = simulation.method.cell, simulation.structure.probes
    arrays = prefixed("cell", {name: getattr(cell, name) for name in ("periods", "identity", "moduli", "modes")})
    for name, mesh in (("cell_mesh", cell.mesh), ("mesh", simulation.structure.mesh), ("macro", simulation.macro_mesh)):
        arrays |= prefixed(name, _mesh_arrays(mesh))
    header = {"method": method, "units": vars(cell.units), "corotational": simulation.method.corotational}
    save_arrays(
        folder / _FILE, "setup", arrays, header | {"probes": {name: at.tolist() for name, at in probes.items()}}
    )


@dataclass(frozen=True)
class StoredRun:
    """All in reduced units, except the history."""

    folder: Path
    method: str
    cell: Cell
    mesh: Mesh
    macro: Mesh  # carries v0 and v: `mesh` itself, unless the run is resolved
    corotational: bool
    probes: dict[str, list[float]]

    @classmethod
    def open(cls, folder: Path) -> Self:
        if not (folder / _FILE).is_file():
            raise InputError(f"{folder} is not the folder of a run. Give the --out of `morphfe run`.")
        arrays, header = load_arrays(folder / _FILE, "setup")
        cell_mesh, mesh, macro = (_mesh_of(section(name, arrays)) for name in ("cell_mesh", "mesh", "macro"))
        cell = Cell(cell_mesh, units=Units(**header["units"]), **section("cell", arrays))
        return cls(folder, header["method"], cell, mesh, macro, header["corotational"], header["probes"])

    @cached_property
    def step_count(self) -> int:
        return Step.count(self.folder)

    def step(self, number: int | None = None) -> Step:
        """A step, counted from 1; by default the last."""
        number = self.step_count if number is None else number
        if not 1 <= number <= self.step_count:
            raise InputError(f"{self.folder} has no step {number}: it holds {self.step_count}, counted from 1.")
        return Step.load(self.folder, number)

    def steps(self) -> Iterator[Step]:
        return map(self.step, range(1, self.step_count + 1))

    @cached_property
    def history(self) -> dict[str, Array]:
        """The columns of history.csv."""
        rows = [step.row for step in self.steps()]
        return {name: np.array([row[name] for row in rows]) for name in (rows[0] if rows else ("t", "energy"))}

    def solution(self, number: int | None = None) -> Solution:
        return Solution(self.macro, self.step(number).arrays["macro_fields"])

    def exact_solves(self) -> list[Samples]:
        """What the run solved exactly at its steps."""
        return [Samples(**arrays) for step in self.steps() if (arrays := section("exact", step.arrays))]

    def states_at(self, step: Step, places: Array) -> tuple[Array, Array]:
        """v0 (p, 2) and the RVE states (p, k) at `places` (p, 2). First-order RVEs exist only at integration points."""
        from scipy.spatial import KDTree

        jets = np.stack(
            [matrix @ step.arrays["macro_fields"] for matrix in interpolation(self.macro, places, 40)[0]], 2
        )
        if self.method == "first-order":
            return jets[:, :2, 0], step.arrays["rve_states"][KDTree(step.arrays["places"]).query(places)[1]]
        return jets[:, :2, 0], np.hstack([jets[:, :2, 1:].reshape(-1, 4), jets[:, 2:].reshape(len(places), -1)])
