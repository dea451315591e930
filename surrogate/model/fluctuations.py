"""A guess of the RVE's solution, so that a point that turns exact needs no path from rest.

In the frame that turns with the material, the displacement is a few POD modes whose coefficients are polynomials in
the frame variables.
"""

import itertools

import numpy as np

from morphfe.fullorder.laws.kinematics import frame_of, rotation_matrix, stretch_state_matrix
from morphfe.fullorder.rve.kernel.plan import Plan
from morphfe.fullorder.support.arrays import Array

_MOST_MODES, _MOST_TERMS, _MOST_STORED = 96, 800, 230_000  # the last in numbers, which keeps a model small


def _variables(states: Array) -> tuple[Array, Array, Array]:
    """Variables (m, k) with the angle in place of its sine, R (m, 2, 2) and U - I (m, 2, 2)."""
    z = frame_of(states).z.copy()
    z[:, 3] = np.arcsin(z[:, 3])
    return z, rotation_matrix(z[:, 3]), (z @ stretch_state_matrix(z.shape[1]).T)[:, :4].reshape(-1, 2, 2)


def _terms(z: Array, factors: Array) -> Array:
    """Monomials (m, t) of z; factor 0 stands for 1."""
    return np.column_stack([np.ones(len(z)), z])[:, factors].prod(axis=2)


def fit_fluctuations(plan: Plan, states: Array, displacements: Array) -> dict[str, Array]:
    """The "fluctuation" section of a model, from solved states (m, k) and their displacements (m, nodes, 2)."""
    (z, turn, stretch), nodes = _variables(states), plan.cell.mesh.nodes[plan.cell.masters]
    fields = (nodes + displacements[:, plan.cell.masters]) @ turn - nodes - nodes @ stretch
    fields = (fields - fields.mean(axis=1, keepdims=True)).reshape(len(z), -1)
    energies, snapshots = np.linalg.eigh(fields @ fields.T)
    count = min(_MOST_MODES, _MOST_STORED // fields.shape[1], int((energies > 1e-12 * energies[-1]).sum()))
    basis = (snapshots[:, -count:] / np.sqrt(energies[-count:])).T @ fields
    by_degree = (itertools.combinations_with_replacement(range(z.shape[1] + 1), d) for d in range(1, 6))
    limit = max(min(_MOST_TERMS, len(z) // 3), z.shape[1] + 1)
    factors = [table for table in map(np.array, map(list, by_degree)) if len(table) <= limit][-1]
    scale = 2 * z.std(axis=0) + 1e-12
    terms = _terms(z / scale, factors)
    coefficients = np.linalg.solve(terms.T @ terms + 1e-4 * np.eye(len(factors)), terms.T @ (fields @ basis.T))
    return {"basis": basis.astype("f4"), "coefficients": coefficients.astype("f4"), "factors": factors, "scale": scale}


def guess_periodic(arrays: dict[str, Array], plan: Plan, states: Array) -> Array:
    """The RVE solver's unknowns (m, unknowns) at `states` (m, k)."""
    with np.errstate(all="ignore"):
        (z, turn, stretch), nodes = _variables(states), plan.cell.mesh.nodes[plan.cell.masters]
        fields = _terms(z / arrays["scale"], arrays["factors"]).astype("f4") @ arrays["coefficients"] @ arrays["basis"]
        unturned = fields.reshape(len(z), len(nodes), 2) + nodes + nodes @ stretch
        return plan.periodic_part(unturned @ turn.swapaxes(1, 2) - nodes)
