"""The values that a design varies, as one vector of *shares*: 0 at the lower end of a range, and 1 at the upper."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np
from scipy.linalg import block_diag

from morphfe.experiments.case import Case
from morphfe.experiments.case.schema.design import DesignTable, Vary
from morphfe.experiments.case.variables import Leaf, Variable, on_grid, spans_of, variables_of, with_leaves
from morphfe.fullorder.base.arrays import Array
from morphfe.fullorder.base.errors import InputError, naming
from morphfe.fullorder.base.raster import Raster, raster_places

_MOST_VALUES = 1000
# A uniform start is as good as its mirror image, and a search would keep to designs with that symmetry. So it gets a
# slight hump beside its middle, where a pattern has the most room.
_HUMP = 0.15  # of the range
_HUMP_AT = 0.55
_SPARE_STARTS = (0.5, 0.15, 0.85)  # shares
_RANDOM_GRID = 3  # rows and columns of a further start, which is bilinear between them


@dataclass(frozen=True, eq=False)
class Space:
    variables: list[Variable]  # with the values that the case has
    ranges: list[tuple[float, float]]

    @classmethod
    def of(cls, case: Case, table: DesignTable) -> Self:
        if sum(np.prod(each.grid or 1, dtype=float) for each in table.vary) > _MOST_VALUES:
            raise InputError(f"design.vary has over {_MOST_VALUES} values. Use coarser grids.")
        for number, vary in enumerate(table.vary, 1):
            with naming(f"design.vary[{number}]"):
                case = on_grid(case, vary.key, vary.grid)
        space = cls(variables_of(case, [each.key for each in table.vary]), [_range(each) for each in table.vary])
        space._require_possible_ends(case)
        return space

    def _require_possible_ends(self, case: Case) -> None:
        """Only those of the holes: a material that is unstable at a corner of the ranges merely fails a trial."""
        for number, (variable, ends) in enumerate(zip(self.variables, self.ranges), 1):
            for end in ends if variable.leaves[0].hole_key else ():
                with naming(f"design.vary[{number}].range"):
                    assert with_leaves(case, variable.holding(np.full(variable.shape, end)).leaves).holes

    @property
    def keys(self) -> list[str]:
        return [each.key for each in self.variables]

    @cached_property
    def leaves(self) -> list[Leaf]:
        return [leaf for variable in self.variables for leaf in variable.leaves]

    @property
    def has_grids(self) -> bool:
        return any(leaf.values.size > 1 for leaf in self.leaves)

    @cached_property
    def _bounds(self) -> Array:
        """(2, n)."""
        return np.repeat(self.ranges, [each.values.size for each in self.variables], axis=0).T

    @property
    def widths(self) -> Array:
        """Those (n,) of the ranges."""
        return self._bounds[1] - self._bounds[0]

    def _split(self, flat: Array, shapes: list[tuple[int, ...]]) -> list[Array]:
        ends = np.cumsum([np.prod(shape, dtype=int) for shape in shapes])
        return [part.reshape(shape) for part, shape in zip(np.split(flat, ends), shapes)]

    def by_key(self, flat: Array) -> dict[str, Array]:
        """Anything (n,) that each value has, in the shapes of the keys."""
        return dict(zip(self.keys, self._split(flat, [each.shape for each in self.variables])))

    def values(self, shares: Array) -> Array:
        """(n,)."""
        return (self._bounds[0] + shares * self.widths).clip(*self._bounds)

    def leaves_at(self, shares: Array) -> list[Leaf]:
        values = self._split(self.values(shares), [leaf.values.shape for leaf in self.leaves])
        return [replace(leaf, values=own) for leaf, own in zip(self.leaves, values)]

    def applied(self, case: Case, shares: Array) -> Case:
        """Any of the load cases with these values. All designs have one family of cells, and so one model."""
        spans = spans_of(self.variables, dict(zip(self.keys, self.ranges)))
        for key, values in self.by_key(self.values(shares)).items():
            case = with_leaves(case, Variable.of(on_grid(case, key, None), key).holding(values).leaves)
        return replace(case, spans=spans)

    def start(self, number: int, seed: int) -> Array:
        """The first is the case's own design, and the others are random and smooth."""
        if number:
            random = np.random.default_rng((seed, number))
            return np.concatenate([_random_shares(leaf.values.shape, random).ravel() for leaf in self.leaves])
        humps = np.concatenate([_hump(leaf.values).ravel() for leaf in self.leaves])
        return (self._own_shares + humps).clip(0, 1)

    @property
    def _own_shares(self) -> Array:
        own = np.concatenate([leaf.values.ravel() for leaf in self.leaves])
        return ((own - self._bounds[0]) / self.widths).clip(0, 1)

    def first_starts(self, seed: int) -> list[Array]:
        """The first start, and those that take its place in turn if it has no result."""
        starts = [self.start(0, seed), self._own_shares, *(np.full(len(self.widths), each) for each in _SPARE_STARTS)]
        return [np.array(each) for each in dict.fromkeys(map(tuple, starts))]

    @cached_property
    def roughness(self) -> Array:
        """The matrix (r, n) whose product with the shares is their difference from each neighbour in a grid."""
        return block_diag(*(_differences(leaf.values.shape) for leaf in self.leaves))


def _range(vary: Vary) -> tuple[float, float]:
    return min(vary.range), max(vary.range)


def _hump(values: Array) -> Array:
    if values.size == 1 or np.ptp(values):
        return np.zeros(values.shape)
    longest = int(np.argmax(values.shape))
    heights = -2 * np.abs(np.indices(values.shape)[longest] / (values.shape[longest] - 1) - _HUMP_AT)
    return _HUMP * (heights - heights.mean())


def _random_shares(shape: tuple[int, ...], random: np.random.Generator) -> Array:
    if not shape:
        return np.array(random.uniform())
    square = np.array([[0.0, 0], [1, 1]])
    coarse = Raster(square, random.uniform(size=(_RANDOM_GRID, _RANDOM_GRID, 1)))
    return coarse.at(raster_places(square, np.array(shape[::-1])).reshape(-1, 2))


def _differences(shape: tuple[int, ...]) -> Array:
    size = np.prod(shape, dtype=int)
    units = np.eye(size).reshape(*shape, size)
    return np.vstack(
        [np.zeros((0, size)), *(np.diff(units, axis=axis).reshape(-1, size) for axis in range(len(shape)))]
    )
