"""The derivatives of a homogenized part by one field of its holes.

Each site of a term feels the field at its own place, and at its foot on each edge nearby. So one difference, with the
field nudged everywhere, gives the derivatives of all sites at once. The edges' constants are nudged apart from the
bulk's, in a few groups of edges whose layers do not meet.
"""

from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array

from morphfe.fullorder.base.arrays import Array
from morphfe.fullorder.cell.lattice.lines import Side
from morphfe.fullorder.laws.layout import SOLID
from morphfe.online.gradients.columns import Seed
from morphfe.online.methods.two_scale import TwoScale
from morphfe.online.structure.integration import Integration, Quadrature
from morphfe.online.structure.loads.dead import Weight
from morphfe.online.structure.part import Structure
from morphfe.online.structure.problem import Problem
from morphfe.online.structure.terms import Sites, Term, Trial
from morphfe.online.theories.edges.corrections import terms_of, with_constants
from morphfe.online.theories.edges.layer_term import near_edges
from morphfe.online.theories.edges.shares import EdgeLayer
from morphfe.online.theories.theory import Edges

NUDGE = 1e-6  # in l. A warm RVE follows it in one iteration, and rounding leaves seven digits of the difference

# From places (p, 2) to the matrix (p, values) that takes a field's values to its offsets there.
Spreading = Callable[[Array], csr_array]


class _Variant(NamedTuple):
    """The edges' terms after one nudge."""

    terms: tuple[Term, ...]
    thinning: Array  # (m,) the derivatives of the lattice's weights
    feet: Callable[[Array], Array]  # from places (s, 2) to those where they feel this nudge


class Rates(NamedTuple):
    """The derivatives of some sites by the offset that each feels."""

    sites: Sites
    spreading: csr_array  # (s, values)
    thinning: Array | float | None = None  # if they are the lattice's points: the derivatives of their weights


def _feet(sides: list[Side], places: Array) -> Array:
    """The nearest place (s, 2) on any of the `sides`."""
    feet = np.array([side.start + np.outer(side.along(places).clip(0, side.length), side.tangent) for side in sides])
    return feet[np.linalg.norm(feet - places, axis=2).argmin(axis=0), np.arange(len(places))]


def _groups_apart(structure: Structure, edges: Edges) -> list[list[int]]:
    """The numbers of the `edges`, in groups within which no two reach the same element."""
    mesh = structure.mesh
    groups: list[tuple[list[int], Array]] = []
    for number, (edge, own) in enumerate(edges):
        thinned = np.concatenate([EdgeLayer(edge.side, own.layer).reaches(mesh.nodes, block) for block in mesh.blocks])
        reached = thinned | near_edges(structure, [(edge.side, own)])
        group = next((each for each in groups if not (each[1] & reached).any()), None)
        if group is None:
            groups.append(([number], reached))
        else:
            group[0].append(number)
            group[1][reached] = True
    return [numbers for numbers, _ in groups]


class HoleRates:
    """By the field of one of the cell's geometry parameters, whose values act through `spreading`."""

    def __init__(self, problem: Problem, method: TwoScale, name: str, spreading: Spreading) -> None:
        structure = problem.structure
        assert structure.part.holes is not None
        self._problem = problem
        self._method = method
        self._entry = method.domain.layout.names.index(name)
        self._spreading = spreading
        self._matrices: dict[object, csr_array] = {}  # of each set of sites
        holes = structure.part.holes.nudged(method.domain.layout.geometry_names.index(name), NUDGE)
        self._nudged = replace(structure, part=replace(structure.part, holes=holes))
        self._variants = list(self._of_edges()) if method.corrections.edges else []
        self._on_lattice = spreading(method.domain.integration.places())

    def _of_edges(self) -> Iterator[_Variant]:
        structure = self._problem.structure
        solver = self._method.solver
        edges = self._method.corrections.edges
        _, of_bulk = terms_of(self._nudged, solver, edges)
        yield _Variant(of_bulk, np.zeros(0), np.asarray)
        nudged = with_constants(self._nudged, solver, [edge for edge, _ in edges])
        for group in _groups_apart(structure, edges):
            mixed = [nudged[number] if number in group else each for number, each in enumerate(edges)]
            quadrature, terms = terms_of(structure, solver, mixed)
            feet = partial(_feet, [edges[number][0].side for number in group])
            yield _Variant(terms, self._thinning(quadrature), feet)

    def _thinning(self, quadrature: Quadrature) -> Array:
        own = self._method.domain.integration
        return (Integration(own.mesh, own.counts, SOLID, quadrature).weights - own.weights) / NUDGE

    def _spread(self, key: object, feet: Callable[[Array], Array], places: Array) -> csr_array:
        if key not in self._matrices:
            self._matrices[key] = self._spreading(feet(places))
        return self._matrices[key]

    def at(self, trial: Trial) -> list[Rates]:
        """The method must be `probed`."""
        domain = self._method.domain
        points = domain.at(trial)
        lattice = points.sites()
        states = points.states.copy()
        states[:, self._entry] += NUDGE
        nudged = replace(points, response=domain.law.evaluate(states)).sites()
        rates = [Rates(_difference(nudged, lattice), self._on_lattice, 0.0)]

        plain = [term.sites(trial.fields, trial.time) for term in self._method.corrections.terms]
        for number, variant in enumerate(self._variants):
            if variant.thinning.any():
                shares = variant.thinning / domain.integration.weights
                thinned = lattice._replace(energy=shares * lattice.energy, forces=shares[:, None] * lattice.forces)
                rates.append(Rates(thinned, self._spread(number, variant.feet, lattice.places), variant.thinning))
            for term, before in zip(variant.terms, plain):
                if before and (after := term.sites(trial.fields, trial.time)):
                    rates.append(Rates(_difference(after, before), self._spread(term, variant.feet, before.places)))
        return rates + [self._of_weight(load, trial.time) for load in self._problem.terms_of(Weight)]

    def gradient(self, rates: list[Rates], seed: Seed, adjoint: Array) -> Array:
        """That (values,) of a column, from the `rates` of a step, its `seed` and its `adjoint` (nodes, fields)."""
        move = seed.on_residual - adjoint
        gradient = sum(_by_sites(each, seed, move) @ each.spreading for each in rates)
        if seed.on_states is not None:
            gradient += seed.on_states[:, self._entry] @ self._on_lattice
        return np.asarray(seed.unit * gradient)

    def _of_weight(self, load: Weight, time: float) -> Rates:
        """An element weighs by the mean of its points' solid shares."""
        part = self._problem.structure.part
        points = Integration(part.mesh, self._method.domain.integration.counts, SOLID)
        places, owners = points.places(), points.owners
        after, before = (self._method.cell.solid_shares(each.offsets_at(places)) for each in (self._nudged.part, part))
        forces = (before - after) / NUDGE * points.weights / np.bincount(owners, points.weights)[owners]
        sites = Sites(places, 0 * forces, forces[:, None], lambda move: load.work_if_solid(move, time)[owners, None])
        return Rates(sites, self._on_lattice)


def _difference(after: Sites, before: Sites) -> Sites:
    return before._replace(energy=(after.energy - before.energy) / NUDGE, forces=(after.forces - before.forces) / NUDGE)


def _by_sites(rates: Rates, seed: Seed, move: Array) -> Array:
    """The derivatives (s,) of a column by the offset that each site feels. Their forces count along the `move`."""
    sites = rates.sites
    direct = seed.on_energy * sites.energy
    if sites.gives:
        return direct if seed.on_give is None else direct + (sites.forces * sites.motion(seed.on_give)).sum(axis=1)
    if rates.thinning is None:
        return direct + (sites.forces * sites.motion(move)).sum(axis=1)
    return (
        direct + (sites.forces * (sites.motion(move) + seed.on_points)).sum(axis=1) + seed.on_weights * rates.thinning
    )
