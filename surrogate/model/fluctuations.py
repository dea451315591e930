"""A guess of the RVE's solution, so that a point that turns exact needs no path from rest.

In the frame that rotates with the material, the displacement is a few principal components whose coefficients are
polynomials in the frame variables.
"""

import itertools
import math
from typing import NamedTuple

import numpy as np

from morphfe.fullorder.base.arrays import Array
from morphfe.fullorder.laws.kinematics import SINE, frame_variables, rotation_matrix, stretch_state_matrix
from morphfe.fullorder.laws.layout import Layout, displacement_gradient
from morphfe.fullorder.rve.kernel.plan import Plan
from morphfe.surrogate.model.theories import TheoryInputs

_COMPONENTS_PER_VARIABLE = 14
_MOST_COMPONENTS = 96
_MOST_STORED = 230_000  # numbers in all components, which keeps a model's file near 1 MB
_NEGLIGIBLE = 1e-12  # of the largest component's variance
_HIGHEST_DEGREE = 5
_MOST_TERMS = 800
_STATES_PER_TERM = 3  # with fewer, the polynomials oscillate between the states
_RIDGE = 1e-4


class _Kinematics(NamedTuple):
    variables: Array  # (m, k) the frame variables, with the angle in place of its sine
    rotation: Array  # (m, 2, 2) R
    strain: Array  # (m, 2, 2) U - I


def _kinematics(states: Array, layout: Layout) -> _Kinematics:
    variables = frame_variables(states, layout)
    variables[:, SINE] = np.arcsin(variables[:, SINE])
    unrotated = variables @ stretch_state_matrix(layout.size).T
    return _Kinematics(variables, rotation_matrix(variables[:, SINE]), displacement_gradient(unrotated))


def _monomials(variables: Array, factors: Array) -> Array:
    """The monomials (m, t) whose `factors` (t, degree) are 1 + i for variable i, or 0 for the number one."""
    rows = np.vstack([np.ones(len(variables)), variables.T])
    return rows.take(factors.T, axis=0).prod(axis=0).T


def _choose_factors(variables: Array, state_count: int) -> Array:
    """The factors of all monomials in the `variables` (indices), up to the highest degree that the states can fix."""
    most_terms = min(_MOST_TERMS, state_count // _STATES_PER_TERM)
    degree = _HIGHEST_DEGREE
    while degree > 1 and math.comb(len(variables) + degree, degree) > most_terms:
        degree -= 1
    return np.array(list(itertools.combinations_with_replacement([0, *(1 + variables)], degree)))


def _principal_components(fields: Array, most: int) -> Array:
    """Orthonormal rows (c, p) that span `fields` (m, p) best, by the method of snapshots."""
    variances, snapshots = np.linalg.eigh(fields @ fields.T)
    significant = int((variances > _NEGLIGIBLE * variances[-1]).sum())
    largest = slice(len(variances) - min(most, significant), None)
    return (snapshots[:, largest] / np.sqrt(variances[largest])).T @ fields


def _masters(plan: Plan, states: Array) -> Array:
    """Their places (..., masters, 2) at rest."""
    return plan.cell.nodes_at(states[:, plan.layout.geometry]).take(plan.cell.masters, axis=-2)


def fit_fluctuations(plan: Plan, theory: TheoryInputs, states: Array, displacements: Array) -> dict[str, Array]:
    """The "fluctuation" section of a model, from solved states (m, k) and their displacements (m, nodes, 2)."""
    kinematics = _kinematics(states, plan.layout)
    nodes = _masters(plan, states)
    unrotated = (nodes + displacements[:, plan.cell.masters]) @ kinematics.rotation
    fields = unrotated - nodes - nodes @ kinematics.strain
    fields = (fields - fields.mean(axis=1, keepdims=True)).reshape(len(states), -1)

    used = theory.variables(plan.layout)
    most = min(_COMPONENTS_PER_VARIABLE * len(used), _MOST_COMPONENTS, _MOST_STORED // fields.shape[1])
    basis = _principal_components(fields, most)
    factors = _choose_factors(used, len(states))
    scale = 2 * kinematics.variables.std(axis=0) + 1e-12
    monomials = _monomials(kinematics.variables / scale, factors)
    normal_matrix = monomials.T @ monomials + _RIDGE * np.eye(len(factors))
    coefficients = np.linalg.solve(normal_matrix, monomials.T @ (fields @ basis.T))
    return {
        "basis": basis.astype(np.float32),
        "coefficients": coefficients.astype(np.float32),
        "factors": factors,
        "scale": scale,
    }


def fluctuations_at(arrays: dict[str, Array], layout: Layout, states: Array) -> Array:
    """Those (m, masters, 2) at `states` (m, k), in the frame that rotates with the material."""
    with np.errstate(all="ignore"):
        monomials = _monomials(_kinematics(states, layout).variables / arrays["scale"], arrays["factors"])
        fields = monomials.astype(np.float32) @ arrays["coefficients"] @ arrays["basis"]
    return fields.reshape(len(states), arrays["basis"].shape[1] // 2, 2)


def periodic_with(fluctuations: Array, plan: Plan, states: Array) -> Array:
    """The RVE solver's unknowns (m, unknowns) at `states` (m, k) with these `fluctuations`."""
    nodes = _masters(plan, states)
    with np.errstate(all="ignore"):
        kinematics = _kinematics(states, plan.layout)
        unrotated = fluctuations + nodes @ (np.eye(2) + kinematics.strain)
        return plan.periodic_part(unrotated @ kinematics.rotation.swapaxes(1, 2).copy() - nodes)
