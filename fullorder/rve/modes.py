"""Finding a cell's patterning modes by loading it until it buckles, and the file that keeps them."""

from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
from scipy.sparse import csr_array

from morphfe.fullorder.base.arrays import Array
from morphfe.fullorder.base.errors import InputError
from morphfe.fullorder.cell.cell import Cell
from morphfe.fullorder.files.storage import load_arrays, save_arrays
from morphfe.fullorder.laws.layout import SOLID
from morphfe.fullorder.laws.material import PAPERS_LAW, PAPERS_PLANE
from morphfe.fullorder.rve.bloch import ONE_CELL, Repeat
from morphfe.fullorder.rve.buckling import LOADINGS, SEARCH_TOLERANCE, TOGETHER, approach
from morphfe.fullorder.rve.constants.bulk import drives_its_pattern
from morphfe.fullorder.rve.constants.cache import Entry, remembered
from morphfe.fullorder.rve.solver import RveSolver

_CANDIDATES = 6  # twice as many as buckle together in a hexagonal lattice
_NEW_SHARE = 0.5  # of a mode that must be orthogonal to those already found
_NEARLY_LARGEST = 0.9  # the first entry above this share of the largest sets a mode's sign: the largest ones tie

_NODE_TOLERANCE = 1e-5  # in l, between a file's nodes and the cell's: a mesh in single precision keeps to it


@dataclass(frozen=True)
class BucklingMode:
    field: Array  # (nodes, 2), with a mean length of 1 over the solid
    loading: str
    strain: float


def _periodic_stiffness(cell: Cell, displacement: Array) -> csr_array:
    """The tangent stiffness against periodic fields, at a nodal `displacement` (nodes, 2)."""
    states = cell.assembler.states(np.ascontiguousarray(displacement))
    stiffness = cell.assembler.stiffness(cell.law.evaluate(states).tangent)
    basis = cell.periodic_basis()
    return basis.T @ cell.assembler.matrix(stiffness).tocsr() @ basis


def _buckle(solver: RveSolver, loading: tuple[int, ...]) -> list[tuple[float, Array]]:
    """The critical strains and fields (nodes, 2) of the modes that buckle first under `loading`, in that order."""
    from scipy.sparse.linalg import eigsh

    def stability(strains: Array) -> Array:
        return np.where(solver.respond(np.outer(strains, loading), SEARCH_TOLERANCE).stable, 1.0, -1.0)

    near = approach(solver, loading, stability)
    if near is None:
        return []
    earlier_strain, later_strain = near.strains

    # A mode that has lost the share `loss` of its remaining stiffness between the two needs 1 / loss more such steps.
    earlier, later = (_periodic_stiffness(solver.cell, displacement) for displacement in near.displacements)
    start = np.random.default_rng(0).normal(size=later.shape[0])
    losses, vectors = eigsh(earlier - later, _CANDIDATES, later.tocsc(), which="LA", v0=start)
    basis = solver.cell.periodic_basis()
    found = []
    for loss, vector in zip(losses[::-1], vectors.T[::-1]):
        critical_strain = later_strain + (later_strain - earlier_strain) / loss
        if 0 < critical_strain / near.critical_strain < 1 + TOGETHER:
            found.append((float(critical_strain), (basis @ vector).reshape(-1, 2)))
    return found


def _inner_product(cell: Cell, one: Array, other: Array) -> float:
    """The integral over the solid of the product of two fields (nodes, 2)."""
    return float((cell.integrate_against(one[None])[0] * other).sum())


def _orthogonal_part(cell: Cell, field: Array, modes: list[BucklingMode]) -> Array:
    for mode in modes:
        share = _inner_product(cell, field, mode.field) / _inner_product(cell, mode.field, mode.field)
        field = field - share * mode.field
    return field


def _normalized(cell: Cell, field: Array) -> Array:
    """The field with a mean length of 1 over the solid, and a sign that does not depend on rounding."""
    lengths = np.concatenate([np.linalg.norm(part.interpolate(field), axis=1) for part in cell.points])
    leading_entry = field.flat[np.argmax(np.abs(field) > _NEARLY_LARGEST * np.abs(field).max())]
    return field / (np.sign(leading_entry) * np.average(lengths, weights=cell.assembler.weights))


def find_modes(cell: Cell) -> list[BucklingMode]:
    """The distinct modes that buckle first under each loading. Equal compression leads, since it keeps all symmetry."""
    solver = RveSolver(cell, SOLID)
    modes: list[BucklingMode] = []
    for name, loading in LOADINGS.items():
        for strain, with_mean in _buckle(solver, loading):
            field = cell.without_mean(with_mean[None])[0]
            new_part = _orthogonal_part(cell, field, modes)
            if _inner_product(cell, new_part, new_part) > _NEW_SHARE * _inner_product(cell, field, field):
                modes.append(BucklingMode(_normalized(cell, new_part), name, strain))
    return modes


def with_fitting_modes(cell: Cell) -> Cell:
    """The built-in `cell` with the modes in which it buckles, unless its stacking's are much like them."""
    plain = cell.typical.plain

    def misfitting() -> Entry:
        # Where the holes drive the pattern, what buckles later is something else.
        found = [] if drives_its_pattern(RveSolver(plain, uniform=True)) else find_modes(plain)
        own = [BucklingMode(field, "", 0.0) for field in plain.modes]
        left = [_orthogonal_part(plain, mode.field, own) for mode in found]
        shares = [
            _inner_product(plain, rest, rest) / _inner_product(plain, mode.field, mode.field)
            for rest, mode in zip(left, found)
        ]
        return {"modes": [mode.field.tolist() for mode in found] if max(shares, default=0) > _NEW_SHARE else []}

    modes = remembered(plain, "modes", misfitting)["modes"]
    return replace(cell, modes=np.array(modes)) if modes else cell


def save_modes(path: Path, cell: Cell, modes: list[BucklingMode], repeat: Repeat = ONE_CELL) -> None:
    """The `cell` is so many copies, `repeat`, of the user's mesh."""
    fields = np.array([mode.field for mode in modes]).reshape(len(modes), *cell.mesh.nodes.shape)
    arrays = {"nodes": cell.mesh.nodes, "modes": fields}
    header = {
        "loadings": [mode.loading for mode in modes],
        "strains": [mode.strain for mode in modes],
        "laws": cell.materials.laws,
        "plane": cell.materials.plane,
        "repeat": list(repeat),
    }
    save_arrays(path, "modes", arrays, header)


def stored_repeat(path: Path, node_count: int) -> list[int] | None:
    """The copies of a mesh with so many nodes that the modes in a file span. None if it is large enough as it is."""
    arrays, header = load_arrays(path, "modes")
    repeat = header.get("repeat", ONE_CELL)  # versions 1 and 2 leave it to the case
    return repeat if tuple(repeat) != ONE_CELL and len(arrays["nodes"]) > node_count else None


def with_stored_modes(cell: Cell, path: Path) -> Cell:
    """The cell with the modes in a file from `save_modes`. They may have been found with other constants."""
    arrays, header = load_arrays(path, "modes")
    nodes = arrays["nodes"]
    laws = header.get("laws", [PAPERS_LAW])  # version 1 has neither
    plane = header.get("plane", PAPERS_PLANE)
    mend = "Run `morphfe modes` on this case."
    if nodes.shape != cell.mesh.nodes.shape or not np.allclose(nodes, cell.mesh.nodes, atol=_NODE_TOLERANCE):
        raise InputError(f"The modes in {path} belong to another mesh or size. {mend}")
    if laws != cell.materials.laws:
        raise InputError(f"The modes in {path} were found for another material law: {' and '.join(laws)}. {mend}")
    if plane != cell.materials.plane:
        raise InputError(f"The modes in {path} were found for another plane state: plane {plane}. {mend}")
    return replace(cell, modes=arrays["modes"])
