"""The modulus G of the corrected theory's gradient term, grad v . G . grad v / 2."""

import numpy as np
from scipy.linalg import block_diag

from morphfe.fullorder.cell.symmetry import find_symmetries
from morphfe.fullorder.laws import layout
from morphfe.fullorder.rve.constants.cache import remembered
from morphfe.fullorder.rve.constants.uniaxial import Uniaxial
from morphfe.fullorder.rve.solver import RveSolver
from morphfe.fullorder.support.arrays import Array

# Steps of 15 degrees hold the mirror lines of both square and hexagonal lattices.
_DIRECTIONS = np.radians(np.arange(0, 180, 15))
_SMALL_STRAIN = 1e-3
# Of the largest eigenvalue of a mode's block. A zero or negative one would let the pattern vary as fast as the macro
# mesh allows. It occurs where a longer wave than the mode's would buckle a little sooner.
_SMALLEST_EIGENVALUE = 0.02


def gradient_modulus(solver: RveSolver) -> Array:
    """G (2n, 2n) in reduced units, ordered as `layout.grad_v_entries`. It is positive definite.

    Each mode's block is the RVE's d2W/d(grad v)2 where that mode buckles in uniaxial stress, and the whole is averaged
    over the cell's symmetries. A mode that never buckles so takes its block from the state of rest.
    """
    if not solver.cell.n_modes:
        return np.zeros((0, 0))
    entry = remembered(solver.cell, "gradient", lambda: {"G": _computed(solver).tolist()})
    return np.array(entry["G"])


def _computed(solver: RveSolver) -> Array:
    blocks = []
    for mode, bulk in enumerate(_most_softening_directions(solver)):
        block = _block_at_bifurcation(bulk, mode)
        if block is None:
            block = _block_at_rest(solver, mode)
        blocks.append(_positive_definite(block))
    return _symmetrized(solver, block_diag(*blocks))


def _most_softening_directions(solver: RveSolver) -> list[Uniaxial]:
    """For each mode, the uniaxial compression under which its stiffness d2W/dv2 falls fastest."""
    loadings = [Uniaxial(solver, angle) for angle in _DIRECTIONS]
    responses = [bulk.at(np.array([_SMALL_STRAIN]))[1] for bulk in loadings]
    stiffnesses = np.array([np.diag(response.tangent[0])[layout.V] for response in responses])
    return [loadings[index] for index in stiffnesses.argmin(axis=0)]


def _block_at_bifurcation(bulk: Uniaxial, mode: int) -> Array | None:
    """d2W/d(grad v)2 (2, 2) of one mode where its d2W/dv2 vanishes, so that the RVE counts nothing twice."""
    strain = bulk.bifurcation(lambda curvatures: curvatures[:, mode, mode])
    if np.isnan(strain):
        return None
    response = bulk.at(np.array([strain]))[1]
    if not response.stable[0]:
        return None
    gradient = layout.grad_v_of(mode)
    return response.tangent[0, gradient, gradient]


def _block_at_rest(solver: RveSolver, mode: int) -> Array:
    """d2W/d(grad v)2 (2, 2) at rest, less the share that only pays for the amplitude's variation inside the RVE."""
    cell = solver.cell
    places = np.concatenate([part.interpolate(cell.mesh.nodes) for part in cell.points])
    second_moment = np.cov(places.T, aweights=cell.assembler.weights, bias=True)
    stiffness = np.diag(solver.rest_tangent)[layout.V][mode]
    gradient = layout.grad_v_of(mode)
    return solver.rest_tangent[gradient, gradient] - stiffness * second_moment


def _positive_definite(block: Array) -> Array:
    values, axes = np.linalg.eigh(block)
    values = np.maximum(values, _SMALLEST_EIGENVALUE * np.abs(values).max())
    return axes * values @ axes.T


def _symmetrized(solver: RveSolver, modulus: Array) -> Array:
    """The mean of G over the cell's symmetries: uniaxial stress singles out a direction, and the cell does not."""
    entries = layout.grad_v_entries(solver.cell.n_modes)
    actions = find_symmetries(solver.cell).exact[:, entries][:, :, entries]
    return np.mean(actions.swapaxes(1, 2) @ modulus @ actions, axis=0)
