"""A model of a new cell from that of a like one, its parent.

The parent's energy says where the states lie, so no RVE walks there from rest, and its weights need only a few steps.
Its gate says where a search for a stable RVE would be in vain. The new gate is fitted and calibrated as any other.
"""

from collections.abc import Iterable
from dataclasses import replace
from itertools import pairwise

import numpy as np

from morphfe.fullorder.base.arrays import Array
from morphfe.fullorder.cell.symmetry import on_frame
from morphfe.fullorder.files.storage import section
from morphfe.fullorder.laws.law import Response
from morphfe.fullorder.rve.solver import RveSolver
from morphfe.surrogate.data.samples import TEST, TRAIN, Samples
from morphfe.surrogate.data.sampling import DataSet, Order
from morphfe.surrogate.data.survey import survey
from morphfe.surrogate.model.fluctuations import fit_fluctuations
from morphfe.surrogate.model.model import Model
from morphfe.surrogate.training.enrichment import ROUGH_TOLERANCE, guess_at, solve_samples
from morphfe.surrogate.training.gauss_newton.fitter import GaussNewtonFitter
from morphfe.surrogate.training.network import Network
from morphfe.surrogate.training.pipeline import Training
from morphfe.surrogate.training.recipes import Recipe
from morphfe.surrogate.training.start import Start

_FARTHEST = 0.3  # between two stiffnesses at rest of the same size. Holes of 0.8 l are 0.2 from those of 0.85 l
_SAME_NODE = 0.05  # in l
_FEWEST_STABLE = 50  # of the first samples; with fewer, the parent is no guide
_ROUNDS = 3
_FOR_ROUNDS = -2  # see `Training._random`

# Shares of what a training from random weights takes.
_STATES_IN_A_ROUND = 0.25
_STEPS = 0.25


class Adaptation(Training):
    """For the corrected theory and a single cell. It keeps no work in a folder."""

    def __init__(self, solver: RveSolver, order: Order, recipe: Recipe) -> None:
        nothing = Samples.of(np.zeros((0, solver.layout.size)), Response.unsolved(0, solver.layout.size), TRAIN)
        recipe = replace(recipe, steps=round(_STEPS * recipe.steps))
        super().__init__(solver, DataSet(nothing, order, survey(solver), True), recipe, Start(), folder=None)
        self._hessians = self._rest_hessians(np.zeros((1, 0)))
        self._draws = self._random(_FOR_ROUNDS)

    def _distance(self, model: Model) -> float:
        """Infinite unless the `model` has the same inputs and symmetries."""
        if model.layout != self.layout or not model.gate:
            return np.inf
        group, own_group = model.gate.domain.group, on_frame(self.symmetries.uniform)
        is_alike = len(group) == len(own_group) and all(_has(own_group, each) for each in group)
        if not is_alike or (model.contact is None) != (self.data.region.contact is None):
            return np.inf
        hessians = self._network_of(model).rest_hessians
        return float(np.linalg.norm(_unit(hessians) - _unit(self._hessians)))

    def _network_of(self, model: Model) -> Network:
        return Network.from_arrays(section("training", model.arrays), self.layout)

    def from_nearest(self, candidates: Iterable[Model]) -> Model | None:
        """None if no candidate is near enough."""
        parent = min(candidates, key=self._distance, default=None)
        if parent is None or self._distance(parent) > _FARTHEST:
            return None
        self._parent = parent
        self.start = Start(parent)
        return self.run() if self._learn_guess() else None

    def _parents_guess(self) -> dict[str, Array] | None:
        """None if its mesh is another."""
        theirs, own = (each["mesh"] for each in (section("cell", self._parent.arrays), self.solver.cell.signature()))
        is_alike = theirs.shape == own.shape and np.abs(theirs - own).max() < _SAME_NODE
        return section("fluctuation", self._parent.arrays) if is_alike else None

    def _is_foreign(self, states: Array) -> Array:
        """Which `states` (m,) the parent's gate does not know, or takes to be unstable."""
        return np.isinf(self._parent.evaluate(states).estimated_error)

    def _learn_guess(self) -> bool:
        """From the first samples. False if hardly any of them is stable."""
        states = self.data.sampler.independent_states(self._parent, self.recipe.for_guess, self._draws)
        fluctuation = self._parents_guess()
        if not fluctuation:
            states = states[~self._is_foreign(states)]
        guess = guess_at(self.solver, fluctuation, states) if fluctuation else None
        response, displacements = self.solver.solve(states, ROUGH_TOLERANCE, guess, hopeless=self._is_foreign(states))
        stable = response.stable
        if np.count_nonzero(stable) < _FEWEST_STABLE:
            return False
        self.samples = Samples.of(states, response, TRAIN)
        self.fluctuation = fit_fluctuations(self.solver.plan, self.theory, states[stable], displacements[stable])
        return True

    def _solved(self, states: Array, roles: Array | int) -> Samples:
        hopeless = self._is_foreign(states) & (roles != TEST)
        return solve_samples(self.solver, self.fluctuation, states, roles, ROUGH_TOLERANCE, hopeless)

    def _parents_network(self) -> Network:
        """With this cell's stiffness at rest."""
        network = self._network_of(self._parent)
        scale = network.energy_scale * np.linalg.norm(self._hessians) / np.linalg.norm(network.rest_hessians)
        return replace(network, rest_hessians=self._hessians, energy_scale=float(scale))

    def _learn_energy(self) -> tuple[Network, dict[str, Array]]:
        """Each round's states are drawn on the energy so far."""
        fitter = GaussNewtonFitter(self._parents_network(), self.recipe, self.solver.error_floor, trained=True)
        count = round(_STATES_IN_A_ROUND * self.data.order.sample_count)
        ends = np.linspace(0, self.recipe.steps, _ROUNDS + 1).astype(int)
        for done, steps in enumerate(pairwise(ends)):
            if done:
                energy = self._energy_of(fitter.network)
                states = self.data.sampler.independent_states(energy, count, self._draws)
                self._add_samples(f"round_{done}", states, TRAIN)
            self.losses.append(fitter.fit(self.samples.usable(TRAIN), range(*steps)))
        self.data = self.data._replace(samples=self.samples)
        return fitter.network, {}


def _unit(values: Array) -> Array:
    return values / np.linalg.norm(values)


def _has(group: Array, symmetry: Array) -> bool:
    return bool(np.isclose(group, symmetry).all(axis=(1, 2)).any())
