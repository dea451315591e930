"""What a converged step shows of the things that homogenization and its mesh leave out."""

import numpy as np

from morphfe.fullorder.base.arrays import Array
from morphfe.fullorder.fem.mesh import Mesh
from morphfe.fullorder.laws import layout
from morphfe.online.structure.problem import Problem
from morphfe.online.structure.terms import Trial
from morphfe.online.trust.extent import element_areas

_WELL_PATTERNED = 0.5  # of the largest amplitude
_SHORTEST_BAND = 2.0  # in l: a band of pattern is at least one period long, however few points lie in it


class Examination:
    """Of the lattice in a problem that has amplitudes."""

    def __init__(self, problem: Problem) -> None:
        self._problem = problem
        mesh = problem.structure.mesh
        pairs = _neighbours(mesh)
        self._pairs = pairs[~problem.structure.part.is_solid[pairs].any(axis=1)]
        self._areas = element_areas(mesh)[self._pairs].mean(axis=1)
        self._squared_distances = (np.diff(mesh.centres()[self._pairs], axis=1)[:, 0] ** 2).sum(axis=1)

    def symptoms(self, trial: Trial) -> dict[str, float]:
        """In reduced units. The keys belong to the format of a step."""
        amplitudes = np.linalg.norm(layout.amplitudes(trial.states), axis=1)
        stiffness = np.linalg.eigvalsh(trial.response.tangent[:, layout.V, layout.V])[:, 0]
        return {
            "energy": trial.energy,
            "amplitude": float(amplitudes.max()),
            "least_stiffness": float(stiffness.min()),  # d2W/dv2
            "strain": _largest_strain(trial.states),
            "touching": float(trial.response.in_contact.mean()),
            "band": self._band(trial, amplitudes),
            "point_force": self._force_at_points(trial),
            "stub_bending": sum(own.energy for own in trial.contributions.values() if np.any(own.give)),
            **self._variation(trial),
        }

    def _variation(self, trial: Trial) -> dict[str, float]:
        """Energies of the differences between neighbouring elements: over one l, and over the elements' distance."""
        integration = self._problem.bulk.integration
        states, stress = (integration.element_means(values) for values in (trial.states, trial.response.stress))
        first, second = self._pairs.T
        works = (states[first] - states[second]) * (stress[first] - stress[second]) / 2
        of_strain = np.abs(works[:, layout.H].sum(axis=1)) * self._areas
        of_pattern = np.abs(works[:, layout.MODES].sum(axis=1)) * self._areas
        return {
            "strain_gradient": float((of_strain / self._squared_distances).sum()),
            "strain_jumps": float(of_strain.sum()),
            "pattern_jumps": float(of_pattern.sum()),
        }

    def _band(self, trial: Trial, amplitudes: Array) -> float:
        """The extent of the patterned region across its compression, over its extent along it."""
        if amplitudes.max() < layout.PATTERNED_FROM:
            return 0.0
        inside = amplitudes > _WELL_PATTERNED * amplitudes.max()
        integration = self._problem.bulk.integration
        stress = np.average(trial.response.stress[inside, layout.H], axis=0, weights=integration.weights[inside])
        _, axes = np.linalg.eigh(stress.reshape(2, 2) + stress.reshape(2, 2).T)
        along, across = np.ptp(integration.places()[inside] @ axes, axis=0)
        return float(across / max(along, _SHORTEST_BAND))

    def _force_at_points(self, trial: Trial) -> float:
        """The largest force of a support on one place."""
        structure = self._problem.structure
        reactions = structure.constraints.forces_on_unknowns(trial.residual)[:, layout.NODAL_U]
        forces = [
            np.linalg.norm((reactions * each.reacting).sum(axis=0))
            for each in structure.attachments
            if each.role == "support" and each.reacting is not None and (each.place is not None or len(each.nodes) == 1)
        ]
        return float(max(forces, default=0))


def _largest_strain(states: Array) -> float:
    """The largest size of a principal stretch's logarithm."""
    (xx, xy), (yx, yy) = layout.deformation_gradient(states).transpose(1, 2, 0)
    mean = np.hypot(xx + yy, yx - xy) / 2
    half_difference = np.hypot(xx - yy, yx + xy) / 2
    return float(max(np.log((mean + half_difference).max()), -np.log(np.abs(mean - half_difference).min())))


def _neighbours(mesh: Mesh) -> Array:
    """The pairs (p, 2) of elements that share an edge."""
    keys = mesh.edge_keys(mesh.edges())
    order = np.argsort(keys, kind="stable")
    shared = np.flatnonzero(np.diff(keys[order]) == 0)
    return mesh.edge_owners()[np.column_stack([order[shared], order[shared + 1]])]
