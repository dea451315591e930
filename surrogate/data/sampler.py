"""Drawing states from the region that structures reach."""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import islice

import numpy as np

from morphfe.fullorder.laws import layout
from morphfe.fullorder.laws.law import Law, Response
from morphfe.fullorder.rve.buckling import sign_patterns
from morphfe.fullorder.rve.solver import RveSolver
from morphfe.fullorder.support.arrays import Array
from morphfe.surrogate.data.locking import Locking, overloaded
from morphfe.surrogate.data.region import ONSET, PATTERNED, UNPATTERNED, Region
from morphfe.surrogate.data.samples import INDICATOR, TEST, TRAIN, Samples
from morphfe.surrogate.data.walkers import ModelWalkers, RveWalkers, Walkers
from morphfe.surrogate.model.theories import Theory

# An RVE stops this often on its way, since a short move costs a third of a path from rest.
_STOPS = 8
_CORRELATION = 0.8  # of successive draws, which keeps those moves short
_STRIDES_FROM_REST = 5
_STRIDES_BETWEEN_STOPS = 2
_WALKERS_IN_A_CHUNK = 200
_ROLE_SHARES = {TRAIN: 0.72, INDICATOR: 0.21, TEST: 0.07}
_KIND_SHARES = {UNPATTERNED: 0.17, ONSET: 0.28, PATTERNED: 0.55}
_LOCKED_SHARE = 0.5  # of all walkers, where contact is learnt
_STRIDES_BETWEEN_LOCKED_STOPS = 1


def chunk_sizes(sample_count: int) -> list[int]:
    """The walkers of each chunk, for at least `sample_count` samples in all."""
    walkers = -(-sample_count // _STOPS)
    return [min(_WALKERS_IN_A_CHUNK, walkers - first) for first in range(0, walkers, _WALKERS_IN_A_CHUNK)]


def _draw_roles(random: np.random.Generator, count: int) -> Array:
    """The roles (count,) in their exact shares, and in random order."""
    quantiles = (random.permutation(count) + 0.5) / count
    ends = np.cumsum(list(_ROLE_SHARES.values()))
    return np.array(list(_ROLE_SHARES))[np.searchsorted(ends, quantiles)]


def _next_draws(numbers: Array, random: np.random.Generator) -> Array:
    return _CORRELATION * numbers + np.sqrt(1 - _CORRELATION**2) * random.normal(size=numbers.shape)


def _samples_at(walkers: Walkers, stops: Iterator[Response], random: np.random.Generator) -> list[Samples]:
    roles = _draw_roles(random, len(walkers.states))
    return [Samples.of(walkers.attempted, response, roles) for response in islice(stops, _STOPS)]


def _random_stop(walkers: Walkers, stops: Iterator[Response], random: np.random.Generator) -> Array:
    """The state (m, k) of each of the `walkers` at one of its `stops`."""
    next(stops)
    first_stops = walkers.attempted.copy()
    # The later stops are all alike, so the second stands for them.
    next(stops)
    is_first = random.integers(_STOPS, size=(len(first_stops), 1)) == 0
    return np.where(is_first, first_stops, walkers.attempted)


@dataclass(frozen=True)
class Sampler:
    """The states of a `region` that a `theory` uses. `spread` scales the region."""

    region: Region
    theory: Theory
    spread: float

    def _draw_kinds(self, random: np.random.Generator, count: int) -> Array:
        kinds = random.choice(list(_KIND_SHARES), count, p=list(_KIND_SHARES.values()))
        return kinds if self.region.n_modes else np.full(count, UNPATTERNED)

    def _targets(self, numbers: Array, kinds: Array, patterns: Array) -> Array:
        # More modes leave fewer samples for each direction, so those go to the smaller, more common states.
        narrowing = max(self.region.n_modes, 1) ** -0.5
        return self.theory.restricted(self.region.targets(numbers, kinds, patterns, self.spread, narrowing))

    def _open_stops(self, walkers: Walkers, kinds: Array, random: np.random.Generator) -> Iterator[Response]:
        """Walk from stop to stop under prescribed stresses, without end."""
        patterns = random.choice(sign_patterns(self.region.n_modes), len(kinds))
        numbers = random.normal(size=(len(kinds), self.region.draw_count))
        overloads = random.normal(size=len(kinds)) * (kinds != UNPATTERNED) if self.region.locking else None
        strides = _STRIDES_FROM_REST
        while True:
            targets = self._targets(numbers, kinds, patterns)
            yield walkers.walk(targets if overloads is None else overloaded(targets, overloads), strides)
            numbers = _next_draws(numbers, random)
            strides = _STRIDES_BETWEEN_STOPS

    def _locked_stops(self, walkers: Walkers, locking: Locking, random: np.random.Generator) -> Iterator[Response]:
        """Walk to where the holes close, and then from stop to stop under a prescribed stretch, without end."""
        count = len(walkers.states)
        patterns = random.choice(sign_patterns(self.region.n_modes), count)
        numbers = random.normal(size=(count, locking.draw_count(self.region.n_modes)))
        walkers.walk(self.region.nearly_closed(patterns), _STRIDES_FROM_REST)
        walkers.lock()
        strides = _STRIDES_FROM_REST
        while True:
            yield walkers.walk(locking.targets(numbers, self.spread), strides)
            numbers = _next_draws(numbers, random)
            strides = _STRIDES_BETWEEN_LOCKED_STOPS

    def solve_chunk(self, solver: RveSolver, seed: tuple[int, int], walker_count: int) -> Samples:
        """The stops of some RVEs. All stops of one have the same role, so that no test state is a trained one's kin."""
        random = np.random.default_rng(seed)
        locking = self.region.locking
        locked_count = int(_LOCKED_SHARE * walker_count) if locking else 0
        # Sorted, so that the RVEs in the lanes of one vector need alike numbers of iterations.
        kinds = np.sort(self._draw_kinds(random, walker_count - locked_count))
        walkers = RveWalkers(solver, len(kinds))
        samples = _samples_at(walkers, self._open_stops(walkers, kinds, random), random)
        if locking and locked_count:
            walkers = RveWalkers(solver, locked_count)
            samples += _samples_at(walkers, self._locked_stops(walkers, locking, random), random)
        return Samples.join(samples)

    def independent_states(self, energy: Law, count: int, random: np.random.Generator) -> Array:
        """States (count, k) that are independent of each other: each is one random stop of a walker on `energy`."""
        state_size = layout.state_size(self.region.n_modes)
        locking = self.region.locking
        locked_count = random.binomial(count, _LOCKED_SHARE) if locking else 0
        kinds = self._draw_kinds(random, count - locked_count)
        walkers = ModelWalkers(energy, len(kinds), state_size)
        states = _random_stop(walkers, self._open_stops(walkers, kinds, random), random)
        if not (locking and locked_count):
            return states
        walkers = ModelWalkers(energy, locked_count, state_size)
        locked = _random_stop(walkers, self._locked_stops(walkers, locking, random), random)
        return random.permutation(np.vstack([states, locked]))
