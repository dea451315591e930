"""Finding a cell's patterning modes by loading it until it buckles, and the file that keeps them."""

from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
from scipy.sparse import csr_array

from morphfe.fullorder.cell.cell import Cell
from morphfe.fullorder.rve.buckling import LARGEST_STRAIN, LOADINGS, first_crossing
from morphfe.fullorder.rve.solver import RveSolver
from morphfe.fullorder.support.arrays import Array
from morphfe.fullorder.support.errors import ConvergenceError, InputError
from morphfe.fullorder.support.storage import load_arrays, save_arrays

_CANDIDATES = 6
_TOGETHER = 0.1  # modes whose critical strains are within this share of the first buckle together
_NEW_SHARE = 0.5  # of a mode that must be orthogonal to those already found


@dataclass(frozen=True)
class BucklingMode:
    field: Array  # (nodes, 2), with a mean length of 1 over the solid
    loading: str
    strain: float


def _periodic_stiffness(cell: Cell, displacement: Array) -> csr_array:
    tangent, spread = (
        cell.material.evaluate(cell.assembler.states(np.ascontiguousarray(displacement))).tangent,
        cell.periodic_basis(),
    )
    return spread.T @ cell.assembler.matrix(cell.assembler.stiffness(tangent)).tocsr() @ spread


def _buckle(solver: RveSolver, loading: tuple[int, ...]) -> list[tuple[float, Array]]:
    """The critical strains and fields (nodes, 2) of the modes that buckle first under `loading`."""
    from scipy.sparse.linalg import eigsh

    strain = first_crossing(lambda strains: solver.respond(np.outer(strains, loading), 1e-7).stable - 0.5)
    if np.isnan(strain):
        return []
    # Just before buckling the stiffness is nearly linear in the strain: K + ratio (K - K_earlier) is singular.
    strains = strain * np.array([0.97, 0.99])
    response, displacements = solver.solve(np.outer(strains, loading), 1e-8)
    if not response.stable.all():
        return []
    earlier, stiffness = (_periodic_stiffness(solver.cell, field) for field in displacements)
    spread = solver.cell.periodic_basis()
    start = np.random.default_rng(0).normal(size=stiffness.shape[0])
    losses, vectors = eigsh(earlier - stiffness, _CANDIDATES, stiffness.tocsc(), which="LA", v0=start)
    found = [(strains[1] + 0.02 * strain / loss, (spread @ v).reshape(-1, 2)) for loss, v in zip(losses, vectors.T)]
    return [(float(critical), field) for critical, field in found[::-1] if 0 < critical / strain < 1 + _TOGETHER]


def find_modes(cell: Cell) -> list[BucklingMode]:
    """The distinct modes that buckle first under each loading. Equal compression leads, since it keeps all symmetry."""
    solver, modes = RveSolver(cell, np.arange(4)), list[BucklingMode]()

    def inner(a: Array, b: Array) -> float:
        return float((cell.integrate_against(a[None])[0] * b).sum())

    for name, loading in LOADINGS.items():
        for strain, field in _buckle(solver, loading):
            field = rest = cell.without_mean(field[None])[0]
            for mode in modes:
                rest = rest - inner(rest, mode.field) / inner(mode.field, mode.field) * mode.field
            if inner(rest, rest) > _NEW_SHARE * inner(field, field):
                lengths = np.concatenate([np.linalg.norm(part.interpolate(rest), axis=1) for part in cell.points])
                leading = rest.flat[np.argmax(np.abs(rest) > 0.9 * np.abs(rest).max())]
                scale = np.sign(leading) * np.average(lengths, weights=cell.assembler.weights)
                modes.append(BucklingMode(rest / scale, name, strain))
    if not modes:
        raise ConvergenceError(
            f"The cell does not buckle under compression up to a strain of {LARGEST_STRAIN}. A pattern usually spans "
            "several holes: try [cell] repeat = [2, 2]. A cell without modes still runs with --method exact."
        )
    return modes


def save_modes(path: Path, cell: Cell, modes: list[BucklingMode]) -> None:
    arrays = {"nodes": cell.mesh.nodes, "modes": np.array([mode.field for mode in modes])}
    save_arrays(path, "modes", arrays, {"loadings": [m.loading for m in modes], "strains": [m.strain for m in modes]})


def with_stored_modes(cell: Cell, path: Path) -> Cell:
    """The cell with the modes in a file from `save_modes`."""
    arrays = load_arrays(path, "modes")[0]
    if arrays["nodes"].shape != cell.mesh.nodes.shape or not np.allclose(arrays["nodes"], cell.mesh.nodes, atol=1e-5):
        raise InputError(f"The modes in {path} belong to another mesh or size. Run `morphfe modes` on this case.")
    return replace(cell, modes=arrays["modes"])
