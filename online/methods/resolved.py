"""The fully resolved structure: its mesh, and the way back from it to the micromorphic fields."""

from dataclasses import replace

import numpy as np
from scipy.sparse import csr_array

from morphfe.fullorder.cell.cell import Cell
from morphfe.fullorder.cell.holes import Holes
from morphfe.fullorder.cell.periodicity import lattice_points, lattice_shifts, matching_tolerance
from morphfe.fullorder.fem.building import glue, rectangle_mesh
from morphfe.fullorder.fem.integration import integration_points
from morphfe.fullorder.fem.mesh import Mesh
from morphfe.fullorder.fem.shapes import Q8
from morphfe.fullorder.laws.kinematics import rotation_angle
from morphfe.fullorder.laws.law import Law
from morphfe.fullorder.laws.solid import SolidLaw
from morphfe.fullorder.support.arrays import Array
from morphfe.fullorder.support.cluster import Client
from morphfe.fullorder.support.errors import InputError
from morphfe.online.methods.method import Method, Setting, StepReport
from morphfe.online.methods.rve_checks import CLOSED_HOLES
from morphfe.online.structure.problem import Problem
from morphfe.online.structure.terms import Check, Finding, Trial
from morphfe.surrogate.model.model import Model

MOST_NODES = 1_500_000


def _rectangular_period(cell: Cell) -> Array:
    """The sides (2,) of the smallest upright rectangle that the cell repeats with."""
    shifts = lattice_shifts(cell.periods, 4)
    period = np.array([np.abs(shifts[np.abs(shifts[:, 1 - axis]) < 1e-4, axis]).min(initial=np.inf) for axis in (0, 1)])
    if np.isinf(period).any():
        raise InputError("--method resolved tiles a rectangle, and this cell does not repeat along x and y. Use exact.")
    return period


def _tiled_rectangle(cell: Cell, bounds: Array, period: Array) -> tuple[Mesh, Array]:
    """The mesh, and the cell's element for each of its own. Half a period will do where the cell's mesh has a line."""
    sides, (width, height) = bounds[1] - bounds[0], period * cell.units.length
    misfit = InputError(
        f"--method resolved needs a rectangle of whole cells, which repeat every {width:.7g} x {height:.7g}. "
        "Change [structure] rectangle."
    )
    if sides.prod() / cell.area * len(cell.masters) > MOST_NODES:
        raise InputError(f"--method resolved is limited to {MOST_NODES} nodes. Use a coarser cell or a smaller part.")
    if np.abs(2 * sides / period - np.maximum(np.rint(2 * sides / period), 1)).max() > 1e-4:
        raise misfit
    centres = lattice_points(cell.periods, bounds[0] + period / 2, bounds - cell.mesh.bounds[::-1] + [[1e-3], [-1e-3]])
    mesh, source = glue(cell.mesh, [cell.mesh.nodes + centre for centre in centres], 2 * matching_tolerance(cell.mesh))
    keep = ((mesh.centres() > bounds[0]) & (mesh.centres() < bounds[1])).all(axis=1)
    mesh = mesh.with_elements(keep).without_unused_nodes()
    if np.abs(mesh.bounds - bounds).max() > 1e-3:
        raise misfit
    outer = np.flatnonzero((np.abs(mesh.nodes[:, None] - mesh.bounds) < 1e-4).any(axis=(1, 2)))
    return replace(mesh, node_groups={"boundary": outer}), source[keep]


def _fit(offsets: Array, modes: Array, weights: Array) -> Array:
    """The least-squares map (6 + 3n, 2p) from displacements at p places to [v0, H, v1, grad v1, ...] at offset zero."""
    affine = [np.outer(np.ones(len(offsets)), axis) for axis in np.eye(2)]
    affine += [np.outer(offsets[:, j], axis) for axis in np.eye(2) for j in range(2)]
    patterns = [mode * factor for mode in modes for factor in (1, *offsets.T[:, :, None])]
    basis = np.reshape([*affine, *patterns], (6 + len(patterns), -1))
    weighted = basis * np.repeat(weights, 2)
    return np.linalg.solve(weighted @ basis.T, weighted)


class Resolved(Method):
    """Every hole of a rectangle, with a coarse macro mesh on which v0 and v are recovered."""

    name = "resolved"
    uses_elements = False
    is_reference = True

    def __init__(self, setting: Setting) -> None:
        super().__init__(setting)
        if not setting.part.is_rectangle:
            raise InputError("--method resolved needs structure.rectangle: it cannot tile another shape. Use exact.")
        cell, bounds = setting.cell, setting.part.mesh.bounds
        period = _rectangular_period(cell)
        mesh, source = _tiled_rectangle(cell, bounds, period)
        points = [integration_points(mesh.nodes, block) for block in mesh.blocks]
        modes = np.zeros((len(mesh.nodes), cell.n_modes, 2))
        by_shape = {b.shape: i for i, b in enumerate(cell.mesh.blocks)}
        first = [part[0] for part in cell.mesh.by_block(np.arange(cell.mesh.element_count))]
        for block, elements in zip(mesh.blocks, mesh.by_block(source)):
            index = by_shape[block.shape]
            modes[block.cells] = cell.modes.swapaxes(0, 1)[cell.mesh.blocks[index].cells[elements - first[index]]]
        columns, rows = np.ceil((bounds[1] - bounds[0]) / period - 1e-6).astype(int)
        self.macro_mesh = rectangle_mesh(bounds, columns, rows, Q8)
        values = np.hstack([mesh.nodes, modes.reshape(len(modes), -1)])
        values = np.concatenate([part.interpolate(values) for part in points])
        weights = np.concatenate([part.weights.ravel() for part in points])
        self._recovery = _recovery(self.macro_mesh, period, values, weights)
        self.part = replace(setting.part, mesh=mesh, rules=tuple(block.shape.standard_points for block in mesh.blocks))
        self.holes = Holes(mesh)
        self.law = cell.solid_law(source, points)

    def start(self, model: Model | None = None, client: Client | None = None) -> None:
        """The solid's law has no memory, so there is nothing to renew."""

    def warm_up_law(self) -> Law:
        return SolidLaw(self.setting.cell.moduli[0])

    def recover(self, at_points: Array) -> Array:
        """Macro fields (macro nodes, 2 + n) from the displacements (m, 2) at the integration points."""
        values = (self._recovery @ at_points.ravel()).reshape(len(self.macro_mesh.nodes), -1)
        # The projection of a rotated pattern on the fixed mode is shorter than its amplitude.
        projection = np.cos(rotation_angle(values[:, 2:6]))[:, None] if self.setting.theory.corotational else 1
        return np.hstack([values[:, :2], values[:, 6::3] / projection])

    def report(self, problem: Problem, trial: Trial) -> StepReport:
        return StepReport.of_fields(self.recover(problem.bulk.integration.interpolate(trial.fields)), {})

    def checks(self, problem: Problem) -> dict[str, Check]:
        return {"holes": self._closed_holes}

    def _closed_holes(self, trial: Trial) -> Finding | None:
        nodes = self.part.mesh.nodes
        crossed = np.flatnonzero(self.holes.crossed((nodes + trial.fields)[None])[0])
        if not len(crossed):
            return None
        return Finding(nodes[self.holes.loops[crossed[0]][:, 0]].mean(axis=0), CLOSED_HOLES)


def _recovery(macro: Mesh, period: Array, values: Array, weights: Array) -> csr_array:
    """Fit the RVE's ansatz in a window of one period around each macro node; near a side the window moves inwards.

    `values` (m, 2 + 2n) are the place and the modes at each integration point.
    """
    from scipy.spatial import KDTree

    centres = np.clip(macro.nodes, macro.bounds[0] + period / 2, macro.bounds[1] - period / 2)
    windows = KDTree(values[:, :2] / period).query_ball_point(centres / period, 0.5, p=np.inf)
    data, columns, lengths = [], [], []
    for node, window in zip(macro.nodes, map(np.array, windows)):
        modes = values[window, 2:].reshape(len(window), values.shape[1] // 2 - 1, 2).swapaxes(0, 1)
        data.append((fit := _fit(values[window, :2] - node, modes, weights[window])).ravel())
        columns.append(np.tile((2 * window[:, None] + [0, 1]).ravel(), len(fit)))
        lengths += [2 * len(window)] * len(fit)
    parts = np.concatenate(data), np.concatenate(columns), np.cumsum([0, *lengths])
    return csr_array(parts, shape=(len(lengths), 2 * len(values)))
