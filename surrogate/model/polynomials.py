"""Polynomials in the frame variables, and tables from which kernels read their values and derivatives."""

from collections import defaultdict
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array

from morphfe.fullorder.support.arrays import Array

Monomial = tuple[int, ...]  # the variables in ascending order, each as often as its power
Polynomial = dict[Monomial, float]


def product(factors: Iterable[Polynomial]) -> Polynomial:
    result: Polynomial = {(): 1.0}
    for factor in factors:
        terms: Polynomial = defaultdict(float)
        for left, a in result.items():
            for right, b in factor.items():
                terms[tuple(sorted(left + right))] += a * b
        result = terms
    return dict(result)


def derivative(polynomial: Polynomial, variable: int) -> Polynomial:
    return {
        term[: term.index(variable)] + term[term.index(variable) + 1 :]: term.count(variable) * coefficient
        for term, coefficient in polynomial.items()
        if variable in term
    }


def to_arrays(polynomials: list[Polynomial], k: int) -> dict[str, Array]:
    """One row for each term: its polynomial, its powers (k,) and its coefficient."""
    terms = [(i, np.bincount(term, minlength=k), c) for i, p in enumerate(polynomials) for term, c in p.items()]
    return {name: np.array(column) for name, column in zip(("owners", "powers", "coefficients"), zip(*terms))}


def from_arrays(arrays: dict[str, Array]) -> list[Polynomial]:
    polynomials: list[Polynomial] = [{} for _ in range(arrays["owners"].max() + 1)]
    for owner, powers, coefficient in zip(arrays["owners"], arrays["powers"], arrays["coefficients"].tolist()):
        polynomials[owner][tuple(np.repeat(np.arange(len(powers)), powers).tolist())] = coefficient
    return polynomials


class Tables(NamedTuple):
    """f polynomials in k variables. Monomial 0 is 1, and each later one is an earlier one times a variable."""

    monomials: Array  # (t, 2): parent, variable
    jets: Array  # (entries, 3): polynomial, column (0 the value, 1 + i the derivative by z_i), monomial
    jet_coefficients: Array
    hessians: Array  # (entries, 3): polynomial, i * k + j with j <= i, monomial
    hessian_coefficients: Array


def tabulate(polynomials: list[Polynomial], k: int) -> Tables:
    index: dict[Monomial, int] = {(): 0}
    recipe = [(0, 0)]

    def number(term: Monomial) -> int:
        if term not in index:
            recipe.append((number(term[:-1]), term[-1]))
            index[term] = len(recipe) - 1
        return index[term]

    jets, hessians = [], []
    for owner, polynomial in enumerate(polynomials):
        slopes = [derivative(polynomial, i) for i in range(k)]
        for column, part in enumerate([polynomial, *slopes]):
            jets += [(owner, column, number(term), c) for term, c in part.items()]
        for i, j in np.transpose(np.tril_indices(k)).tolist():
            hessians += [(owner, i * k + j, number(term), c) for term, c in derivative(slopes[i], j).items()]
    first, second = (np.array(rows, float).reshape(-1, 4) for rows in (jets, hessians))
    indices = [rows[:, :3].astype(np.uint32) for rows in (first, second)]
    return Tables(np.array(recipe, np.uint32), indices[0], first[:, 3].copy(), indices[1], second[:, 3].copy())


def evaluate(tables: Tables, z: Array) -> tuple[Array, Array]:
    """Jets (m, 1 + k, f) and lower Hessians (m, k (k + 1) / 2, f) at z (m, k), in single precision."""
    (count, k), size = z.shape, int(tables.jets[:, 0].max()) + 1
    monomials = np.ones((count, len(tables.monomials)), np.float32)
    for i, (parent, variable) in enumerate(tables.monomials[1:], 1):
        monomials[:, i] = monomials[:, parent] * z[:, variable]

    def combine(entries: Array, coefficients: Array, columns: Array, width: int) -> Array:
        places, shape = (columns * size + entries[:, 0], entries[:, 2]), (width * size, monomials.shape[1])
        matrix, result = csr_array((coefficients.astype(np.float32), places), shape), np.empty((count, shape[0]), "f4")
        for first in range(0, count, 2048):
            result[first : first + 2048] = (matrix @ monomials[first : first + 2048].T).T
        return result.reshape(count, width, size)

    row, column = np.divmod(tables.hessians[:, 1], k)
    jets = combine(tables.jets, tables.jet_coefficients, tables.jets[:, 1], 1 + k)
    return jets, combine(tables.hessians, tables.hessian_coefficients, row * (row + 1) // 2 + column, k * (k + 1) // 2)
