"""Polynomials in the frame variables, and tables from which kernels read their values and derivatives."""

from collections import defaultdict
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array

from morphfe.fullorder.base.arrays import Array

Monomial = tuple[int, ...]  # the variables in ascending order, each as often as its power
Polynomial = dict[Monomial, float]

_BLOCK = 2048  # points whose monomials are combined at once, so that they stay in the cache


def product(factors: Iterable[Polynomial]) -> Polynomial:
    result: Polynomial = {(): 1.0}
    for factor in factors:
        terms: Polynomial = defaultdict(float)
        for left, left_coefficient in result.items():
            for right, right_coefficient in factor.items():
                terms[tuple(sorted(left + right))] += left_coefficient * right_coefficient
        result = terms
    return dict(result)


def derivative(polynomial: Polynomial, variable: int) -> Polynomial:
    result = {}
    for monomial, coefficient in polynomial.items():
        if variable in monomial:
            place = monomial.index(variable)
            result[monomial[:place] + monomial[place + 1 :]] = monomial.count(variable) * coefficient
    return result


def to_arrays(polynomials: list[Polynomial], k: int) -> dict[str, Array]:
    """Polynomials as they are stored. Each term has a row: the polynomial that owns it, powers (k,) and coefficient."""
    owners = []
    powers = []
    coefficients = []
    for owner, polynomial in enumerate(polynomials):
        for monomial, coefficient in polynomial.items():
            owners.append(owner)
            powers.append(np.bincount(monomial, minlength=k))
            coefficients.append(coefficient)
    return {"owners": np.array(owners), "powers": np.array(powers), "coefficients": np.array(coefficients)}


def from_arrays(arrays: dict[str, Array]) -> list[Polynomial]:
    """Undo `to_arrays`."""
    polynomials: list[Polynomial] = [{} for _ in range(arrays["owners"].max() + 1)]
    for owner, powers, coefficient in zip(arrays["owners"], arrays["powers"], arrays["coefficients"].tolist()):
        monomial = tuple(np.repeat(np.arange(len(powers)), powers).tolist())
        polynomials[owner][monomial] = coefficient
    return polynomials


class Terms(NamedTuple):
    """Term t adds coefficients[t] times monomial number monomials[t] to entry places[t] of polynomial owners[t]."""

    owners: Array
    places: Array
    monomials: Array
    coefficients: Array


class MonomialTables(NamedTuple):
    """f polynomials in k variables. Monomial 0 is 1, and each later one is its parent times a variable."""

    parents: Array  # (monomials,)
    variables: Array  # (monomials,)
    jets: Terms  # place 0 is the value, and place 1 + i the derivative by z_i
    hessians: Terms  # place i * k + j, with j <= i, is the derivative by z_i and z_j


class _Numbering:
    """Numbers monomials as they turn up, each after its parent."""

    def __init__(self) -> None:
        self.numbers: dict[Monomial, int] = {(): 0}
        self.parents = [0]
        self.variables = [0]

    def number(self, monomial: Monomial) -> int:
        if monomial not in self.numbers:
            parent = self.number(monomial[:-1])
            self.numbers[monomial] = len(self.parents)
            self.parents.append(parent)
            self.variables.append(monomial[-1])
        return self.numbers[monomial]

    def rows(self, owner: int, place: int, polynomial: Polynomial) -> list[tuple]:
        """One row of `Terms` for each term of `polynomial`."""
        return [(owner, place, self.number(monomial), coefficient) for monomial, coefficient in polynomial.items()]


def _terms(rows: list[tuple]) -> Terms:
    """The indices are unsigned, which spares kernels the test for negative ones."""
    owners, places, monomials, coefficients = np.array(rows, float).reshape(-1, len(Terms._fields)).T
    return Terms(owners.astype(np.uint32), places.astype(np.uint32), monomials.astype(np.uint32), coefficients.copy())


def tabulate(polynomials: list[Polynomial], k: int) -> MonomialTables:
    numbering = _Numbering()
    jets = []
    hessians = []
    for owner, polynomial in enumerate(polynomials):
        gradient = [derivative(polynomial, i) for i in range(k)]
        for place, part in enumerate([polynomial, *gradient]):
            jets += numbering.rows(owner, place, part)
        for i in range(k):
            for j in range(i + 1):
                hessians += numbering.rows(owner, i * k + j, derivative(gradient[i], j))
    return MonomialTables(
        parents=np.array(numbering.parents, np.uint32),
        variables=np.array(numbering.variables, np.uint32),
        jets=_terms(jets),
        hessians=_terms(hessians),
    )


def _combine(tables: MonomialTables, terms: Terms, place_count: int, z: Array, dtype: type) -> Array:
    """The sums (m, place_count, f) of `terms` at z (m, k)."""
    monomials: Array = np.ones((len(z), len(tables.parents)), dtype)
    for i in range(1, len(tables.parents)):
        monomials[:, i] = monomials[:, tables.parents[i]] * z[:, tables.variables[i]]
    polynomial_count = int(tables.jets.owners.max()) + 1
    rows = terms.places * polynomial_count + terms.owners
    shape = (place_count * polynomial_count, len(tables.parents))
    matrix = csr_array((terms.coefficients.astype(dtype), (rows, terms.monomials)), shape)
    sums = np.empty((len(z), matrix.shape[0]), dtype)
    for first in range(0, len(z), _BLOCK):
        block = slice(first, first + _BLOCK)
        sums[block] = (matrix @ monomials[block].T).T
    return sums.reshape(len(z), place_count, polynomial_count)


def jets_at(tables: MonomialTables, z: Array, dtype: type) -> Array:
    """The polynomials' values and gradients (m, 1 + k, f) at z (m, k)."""
    return _combine(tables, tables.jets, 1 + z.shape[1], z, dtype)


def hessians_at(tables: MonomialTables, z: Array) -> Array:
    """The lower triangles (m, k (k + 1) / 2, f) of the polynomials' Hessians at z (m, k), row by row."""
    k = z.shape[1]
    row, column = np.divmod(tables.hessians.places, k)
    packed = tables.hessians._replace(places=row * (row + 1) // 2 + column)
    return _combine(tables, packed, k * (k + 1) // 2, z, np.float64)
