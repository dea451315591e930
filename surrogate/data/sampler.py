"""Drawing states from the region that structures reach."""

from dataclasses import dataclass

import numpy as np

from morphfe.fullorder.laws import layout
from morphfe.fullorder.laws.law import Law
from morphfe.fullorder.rve.buckling import sign_patterns
from morphfe.fullorder.rve.solver import RveSolver
from morphfe.fullorder.support.arrays import Array
from morphfe.surrogate.data.region import ONSET, PATTERNED, UNPATTERNED, Region
from morphfe.surrogate.data.samples import INDICATOR, TEST, TRAIN, Samples
from morphfe.surrogate.data.walkers import ModelWalkers, RveWalkers
from morphfe.surrogate.model.theories import Theory

# An RVE stops this often on its way, since a short move costs a third of a path from rest.
_STOPS = 8
_CORRELATION = 0.8  # of successive draws, which keeps those moves short
_STRIDES_FROM_REST = 5
_STRIDES_BETWEEN_STOPS = 2
_WALKERS_IN_A_CHUNK = 200
_ROLE_SHARES = {TRAIN: 0.72, INDICATOR: 0.21, TEST: 0.07}
_KIND_SHARES = {UNPATTERNED: 0.17, ONSET: 0.28, PATTERNED: 0.55}


def chunk_sizes(sample_count: int) -> list[int]:
    """The walkers of each chunk, for at least `sample_count` samples in all."""
    walkers = -(-sample_count // _STOPS)
    return [min(_WALKERS_IN_A_CHUNK, walkers - first) for first in range(0, walkers, _WALKERS_IN_A_CHUNK)]


def _draw_roles(random: np.random.Generator, count: int) -> Array:
    """The roles (count,) in their exact shares, and in random order."""
    quantiles = (random.permutation(count) + 0.5) / count
    ends = np.cumsum(list(_ROLE_SHARES.values()))
    return np.array(list(_ROLE_SHARES))[np.searchsorted(ends, quantiles)]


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

    def solve_chunk(self, solver: RveSolver, seed: tuple[int, int], walker_count: int) -> Samples:
        """The stops of some RVEs. All stops of one have the same role, so that no test state is a trained one's kin."""
        random = np.random.default_rng(seed)
        # Sorted, so that the RVEs in the lanes of one vector need alike numbers of iterations.
        kinds = np.sort(self._draw_kinds(random, walker_count))
        roles = _draw_roles(random, walker_count)
        patterns = random.choice(sign_patterns(self.region.n_modes), walker_count)
        numbers = random.normal(size=(walker_count, self.region.draw_count))
        walkers = RveWalkers(solver, walker_count)
        stops = []
        for stop in range(_STOPS):
            strides = _STRIDES_BETWEEN_STOPS if stop else _STRIDES_FROM_REST
            response = walkers.walk(self._targets(numbers, kinds, patterns), strides)
            stops.append(Samples.of(walkers.attempted, response, roles))
            numbers = _CORRELATION * numbers + np.sqrt(1 - _CORRELATION**2) * random.normal(size=numbers.shape)
        return Samples.join(stops)

    def independent_states(self, energy: Law, count: int, random: np.random.Generator) -> Array:
        """States (count, k) that are independent of each other: each is one random stop of a walker on `energy`."""
        kinds = self._draw_kinds(random, count)
        patterns = random.choice(sign_patterns(self.region.n_modes), count)
        numbers = random.normal(size=(count, self.region.draw_count))
        walkers = ModelWalkers(energy, count, layout.state_size(self.region.n_modes))
        walkers.walk(self._targets(numbers, kinds, patterns), _STRIDES_FROM_REST)
        first_stops = walkers.attempted.copy()
        # The later stops are all alike, so the second stands for them.
        numbers = _CORRELATION * numbers + np.sqrt(1 - _CORRELATION**2) * random.normal(size=numbers.shape)
        walkers.walk(self._targets(numbers, kinds, patterns), _STRIDES_BETWEEN_STOPS)
        is_first = random.integers(_STOPS, size=(count, 1)) == 0
        return np.where(is_first, first_stops, walkers.attempted)
