"""What a converged step shows of the things that homogenization and its mesh leave out."""

import numpy as np

from morphfe.fullorder.base.arrays import Array
from morphfe.fullorder.fem.building import element_areas
from morphfe.fullorder.fem.mesh import Mesh
from morphfe.fullorder.laws.kinematics import largest_stretch, volume_ratio
from morphfe.fullorder.laws.layout import NODAL_U, PATTERNED_FROM, H
from morphfe.online.structure.domain import DomainState, element_means
from morphfe.online.structure.part import Structure
from morphfe.online.structure.problem import Problem
from morphfe.online.structure.terms import Trial
from morphfe.online.trust.contacts import ContactWatch

_WELL_PATTERNED = 0.5  # of the largest amplitude
_SHORTEST_BAND = 2.0  # in l: a band of pattern is at least one period long, however few points lie in it


class Examination:
    """Of the lattices in a problem that has amplitudes."""

    def __init__(self, problem: Problem) -> None:
        self._problem = problem
        self._contacts = ContactWatch(problem)
        mesh = problem.structure.mesh
        pairs = neighbours(mesh)
        self._pairs = pairs[~problem.structure.part.is_solid[pairs].any(axis=1)]
        self._areas = element_areas(mesh)[self._pairs].mean(axis=1)
        self._squared_distances = (np.diff(mesh.centres()[self._pairs], axis=1)[:, 0] ** 2).sum(axis=1)

    def symptoms(self, trial: Trial) -> dict[str, float]:
        """In reduced units. The keys belong to the format of a step."""
        lattices = [domain.at(trial) for domain in self._problem.with_modes]
        amplitudes = np.concatenate([np.linalg.norm(each.layout.amplitudes(each.states), axis=1) for each in lattices])
        return {
            "energy": trial.energy,
            "amplitude": float(amplitudes.max()),
            "least_stiffness": min(map(_least_stiffness, lattices)),  # d2W/dv2
            "strain": max(_largest_strain(each.states) for each in lattices),
            "touching": float(np.concatenate([each.response.in_contact for each in lattices]).mean()),
            "band": _band(lattices, amplitudes),
            "point_force": float(forces_at_pins(self._problem.structure, trial)[:, -1].max(initial=0)),
            "stub_bending": sum(own.energy for own in trial.contributions.values() if np.any(own.give)),
            "indented": float(len(self._contacts.pressed(trial, by_platens=False)) > 0),
            "lifted": self._contacts.lifted_share(trial) * bool(amplitudes.max() > PATTERNED_FROM),
            "closed_faces": float(len(self._contacts.closed(trial)) > 0),
            **self._variation(lattices),
        }

    def _variation(self, lattices: list[DomainState]) -> dict[str, float]:
        """Energies of the differences between neighbouring elements: over one l, and over the elements' distance."""
        layout = self._problem.structure.layout
        states, stress = element_means(lattices, layout.size)
        first, second = self._pairs.T
        works = (states[first] - states[second]) * (stress[first] - stress[second]) / 2
        of_strain = np.abs(works[:, H].sum(axis=1)) * self._areas
        of_pattern = np.abs(works[:, layout.modes].sum(axis=1)) * self._areas
        return {
            "strain_gradient": float((of_strain / self._squared_distances).sum()),
            "strain_jumps": float(of_strain.sum()),
            "pattern_jumps": float(of_pattern.sum()),
        }


def forces_at_pins(structure: Structure, trial: Trial) -> Array:
    """Rows (p, 3) of x, y and the size of the force, for each support that holds one place outside the zones."""
    reactions = structure.constraints.forces_on_unknowns(trial.residual)[:, NODAL_U]
    rows = []
    for each in structure.attachments:
        is_pin = each.role == "support" and (each.place is not None or len(each.nodes) == 1)
        if is_pin and each.reacting is not None and not structure.part.in_zones[each.nodes].any():
            place = structure.mesh.nodes[each.nodes[0]] if each.place is None else each.place
            rows.append([*place, np.linalg.norm((reactions * each.reacting).sum(axis=0))])
    return np.reshape(rows, (-1, 3))


def _least_stiffness(points: DomainState) -> float:
    v = points.layout.v
    return float(np.linalg.eigvalsh(points.response.tangent[:, v, v]).min())


def _band(lattices: list[DomainState], amplitudes: Array) -> float:
    """The extent of the patterned region across its compression, over its extent along it."""
    if amplitudes.max() < PATTERNED_FROM:
        return 0.0
    inside = amplitudes > _WELL_PATTERNED * amplitudes.max()
    stresses = np.concatenate([each.response.stress[:, H] for each in lattices])
    weights = np.concatenate([each.integration.weights for each in lattices])
    places = np.concatenate([each.integration.places() for each in lattices])
    stress = np.average(stresses[inside], axis=0, weights=weights[inside]).reshape(2, 2)
    _, axes = np.linalg.eigh(stress + stress.T)
    along, across = np.ptp(places[inside] @ axes, axis=0)
    return float(across / max(along, _SHORTEST_BAND))


def _largest_strain(states: Array) -> float:
    """The largest size of a principal stretch's logarithm."""
    largest = largest_stretch(states)
    return float(max(np.log(largest.max()), -np.log((np.abs(volume_ratio(states)) / largest).min())))


def neighbours(mesh: Mesh) -> Array:
    """The pairs (p, 2) of elements that share an edge."""
    keys = mesh.edge_keys(mesh.edges())
    order = np.argsort(keys, kind="stable")
    shared = np.flatnonzero(np.diff(keys[order]) == 0)
    return mesh.edge_owners()[np.column_stack([order[shared], order[shared + 1]])]
