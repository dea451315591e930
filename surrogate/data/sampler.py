"""Drawing states from the region that structures reach."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial
from itertools import chain, islice, repeat

import numpy as np

from morphfe.fullorder.base.arrays import Array
from morphfe.fullorder.laws.law import Response
from morphfe.fullorder.rve.buckling import sign_patterns
from morphfe.fullorder.rve.solver import RveSolver
from morphfe.surrogate.data.contact import ContactScales
from morphfe.surrogate.data.region import ONSET, PATTERNED, UNPATTERNED, StateRegion
from morphfe.surrogate.data.samples import INDICATOR, TEST, TRAIN, Samples
from morphfe.surrogate.data.walkers import ModelWalkers, RveWalkers, Walkers
from morphfe.surrogate.model.model import Model
from morphfe.surrogate.model.theories import TheoryInputs

# An RVE stops this often on its way, since a short move costs a third of a path from rest.
_STOPS = 8
_CORRELATION = 0.8  # of successive draws, which keeps those moves short
_STRIDES_FROM_REST = 5
_STRIDES_BETWEEN_STOPS = 2
_WALKERS_IN_A_CHUNK = 200
_ROLE_SHARES = {TRAIN: 0.72, INDICATOR: 0.21, TEST: 0.07}
_KIND_SHARES = {UNPATTERNED: 0.17, ONSET: 0.28, PATTERNED: 0.55}

# Of all walkers, where contact is learnt. The others have the kinds above.
_CONTACT_SHARE = 0.44
_STRESSED_SHARE = 0.24

Stops = Iterator[Response]  # at which some walkers arrive, without end


def chunk_sizes(sample_count: int) -> list[int]:
    """The walkers of each chunk, for at least `sample_count` samples in all."""
    walkers = -(-sample_count // _STOPS)
    return [min(_WALKERS_IN_A_CHUNK, walkers - first) for first in range(0, walkers, _WALKERS_IN_A_CHUNK)]


def _draw_roles(random: np.random.Generator, count: int) -> Array:
    """The roles (count,) in their exact shares, and in random order."""
    quantiles = (random.permutation(count) + 0.5) / count
    ends = np.cumsum(list(_ROLE_SHARES.values()))
    return np.array(list(_ROLE_SHARES))[np.searchsorted(ends, quantiles)]


def _samples_at(walkers: Walkers, stops: Stops, random: np.random.Generator) -> list[Samples]:
    roles = _draw_roles(random, len(walkers.states))
    return [Samples.of(walkers.attempted, response, roles) for response in islice(stops, _STOPS)]


def _random_stop(walkers: Walkers, stops: Stops, random: np.random.Generator) -> Array:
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

    region: StateRegion
    theory: TheoryInputs
    spread: float

    def _stops(
        self,
        walkers: Walkers,
        targets: Callable[[StateRegion, Array], Array],
        draw_count: int,
        random: np.random.Generator,
    ) -> Stops:
        """Walk to the `targets` (m, k) of standard normal numbers (m, draw_count) that change a little each time."""
        layout = walkers.layout
        pressures = slice(layout.solved.stop, layout.geometry.start)
        numbers = random.normal(size=(len(walkers.states), draw_count + len(layout.without_geometry().parameters)))

        def aim(region: StateRegion) -> Array:
            aims = targets(region, numbers[:, :draw_count])
            aims[:, pressures] = region.hole_pressures(numbers[:, draw_count:], self.spread)
            return aims

        for strides in chain([_STRIDES_FROM_REST], repeat(_STRIDES_BETWEEN_STOPS)):
            yield walkers.walk(self.region.blended(walkers.offsets, aim), strides)
            numbers = _CORRELATION * numbers + np.sqrt(1 - _CORRELATION**2) * random.normal(size=numbers.shape)

    def _draw_kinds(self, random: np.random.Generator, count: int) -> Array:
        kinds = random.choice(list(_KIND_SHARES), count, p=list(_KIND_SHARES.values()))
        return kinds if self.region.n_modes else np.full(count, UNPATTERNED)

    def _targets(self, region: StateRegion, numbers: Array, kinds: Array, patterns: Array) -> Array:
        # More modes leave fewer samples for each direction, so those go to the smaller, more common states.
        narrowing = max(self.region.n_modes, 1) ** -0.5
        targets = region.targets(numbers, kinds, patterns, self.spread, narrowing)
        return self.theory.restricted(targets, self.region.layout)

    def _patterns(self, walkers: Walkers, random: np.random.Generator) -> Array:
        return random.choice(sign_patterns(self.region.n_modes), len(walkers.states))

    def _open_stops(self, walkers: Walkers, kinds: Array, random: np.random.Generator) -> Stops:
        targets = partial(self._targets, kinds=kinds, patterns=self._patterns(walkers, random))
        yield from self._stops(walkers, targets, self.region.draw_count, random)

    def _stressed_stops(self, walkers: Walkers, contact: ContactScales, random: np.random.Generator) -> Stops:
        patterns = self._patterns(walkers, random)

        def targets(region: StateRegion, numbers: Array) -> Array:
            return (region.contact or contact).stressed_targets(numbers, patterns, self.spread, walkers.layout)

        yield from self._stops(walkers, targets, contact.draw_count(self.region.n_modes), random)

    def _contact_stops(self, walkers: Walkers, contact: ContactScales, random: np.random.Generator) -> Stops:
        nearly_closed = partial(StateRegion.nearly_closed, patterns=self._patterns(walkers, random))
        walkers.walk(self.region.blended(walkers.offsets, nearly_closed), _STRIDES_FROM_REST)
        walkers.prescribe_stretch()

        def targets(region: StateRegion, numbers: Array) -> Array:
            return (region.contact or contact).contact_targets(numbers, self.spread, walkers.layout)

        yield from self._stops(walkers, targets, contact.draw_count(self.region.n_modes), random)

    def _groups(
        self, new_walkers: Callable[[int], Walkers], count: int, random: np.random.Generator, by_kind: bool
    ) -> Iterator[tuple[Walkers, Stops]]:
        """`count` walkers, in groups that are steered alike. Those with open holes may be sorted `by_kind`."""

        def started(size: int) -> Walkers:
            walkers = new_walkers(size)
            if self.region.family:
                walkers.offsets[...] = self.region.family.drawn(size, random)
            return walkers

        contact = self.region.contact
        if contact:
            shares = [_CONTACT_SHARE, _STRESSED_SHARE, 1 - _CONTACT_SHARE - _STRESSED_SHARE]
            contact_count, stressed_count, count = random.multinomial(count, shares)
            for steering, size in ((self._contact_stops, contact_count), (self._stressed_stops, stressed_count)):
                if size:
                    walkers = started(size)
                    yield walkers, steering(walkers, contact, random)
        if count:
            kinds = self._draw_kinds(random, count)
            walkers = started(count)
            yield walkers, self._open_stops(walkers, np.sort(kinds) if by_kind else kinds, random)

    def solve_chunk(self, solver: RveSolver, seed: tuple[int, int], walker_count: int) -> Samples:
        """The stops of some RVEs. All stops of one have the same role, so that no test state is a trained one's kin."""
        random = np.random.default_rng(seed)
        # Sorted, so that the RVEs in the lanes of one vector need alike numbers of iterations.
        groups = self._groups(partial(RveWalkers, solver), walker_count, random, by_kind=True)
        return Samples.join([part for walkers, stops in groups for part in _samples_at(walkers, stops, random)])

    def independent_states(self, energy: Model, count: int, random: np.random.Generator) -> Array:
        """States (count, k) that are independent of each other: each is one random stop of a walker on `energy`."""
        energy.require_layout(self.region.layout)
        groups = self._groups(partial(ModelWalkers, energy), count, random, by_kind=False)
        states = np.vstack([_random_stop(walkers, stops, random) for walkers, stops in groups])
        return random.permutation(states) if self.region.contact else states
