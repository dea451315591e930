"""The invariants and the correction, with their derivatives, as sums of products that one small kernel adds up."""

from typing import NamedTuple

import numpy as np

from morphfe.fullorder.base.arrays import Array
from morphfe.fullorder.compiled.jit import kernel
from morphfe.fullorder.compiled.pointers import Pointer
from morphfe.surrogate.model.polynomials import MonomialTables, Terms

ONE = 0  # the monomial that is the number one
_TARGET, _FACTOR, _MONOMIAL = range(3)


class Sums(NamedTuple):
    """Each term adds its coefficient, times one factor and one monomial, to one target."""

    rows: Array  # (t, 3) of the target, the factor and the monomial
    coefficients: Array  # (t,)


class PolynomialSums(NamedTuple):
    """All that the energy needs of its polynomials."""

    monomials: Sums  # the factors are z
    values: Sums  # the factor is ONE
    derivatives: Sums  # likewise; the targets are those of `InvariantDerivatives`
    gradient: Sums  # dW/dz; the factors are the adjoints of the polynomials
    hessian: Sums  # likewise: their share of the lower triangle of d2W/dz2


class InvariantDerivatives(NamedTuple):
    """The d derivatives of invariants that can differ from zero, which are less than half of all."""

    variables: Array  # (d,) in ascending order
    invariants: Array  # (d,)


@kernel
def add_up(sums: Sums, factors: Pointer, monomials: Pointer, targets: Pointer) -> None:
    rows = sums.rows
    for t in range(len(rows)):
        targets[rows[t, _TARGET]] += sums.coefficients[t] * factors[rows[t, _FACTOR]] * monomials[rows[t, _MONOMIAL]]


def _sums(targets: Array, factors: Array | int, monomials: Array, coefficients: Array) -> Sums:
    rows = np.column_stack(np.broadcast_arrays(targets, factors, monomials))
    return Sums(rows.astype(np.uint32), coefficients)


def _chosen(terms: Terms, mask: Array) -> Terms:
    return Terms._make(array[mask] for array in terms)


def polynomial_sums(tables: MonomialTables, invariant_count: int) -> tuple[PolynomialSums, InvariantDerivatives]:
    """For `tables` that hold the invariants, and then the correction."""
    values = _chosen(tables.jets, tables.jets.places == 0)
    gradients = _chosen(tables.jets, tables.jets.places > 0)
    hessians = tables.hessians
    of_invariants = _chosen(gradients, gradients.owners < invariant_count)
    pairs = np.column_stack([of_invariants.places - 1, of_invariants.owners])
    distinct_pairs, targets = np.unique(pairs, axis=0, return_inverse=True)
    later = np.arange(1, len(tables.parents))  # the monomials after ONE
    sums = PolynomialSums(
        monomials=_sums(later, tables.variables[later], tables.parents[later], np.ones(len(later))),
        values=_sums(values.owners, ONE, values.monomials, values.coefficients),
        derivatives=_sums(targets.ravel(), ONE, of_invariants.monomials, of_invariants.coefficients),
        gradient=_sums(gradients.places - 1, gradients.owners, gradients.monomials, gradients.coefficients),
        hessian=_sums(hessians.places, hessians.owners, hessians.monomials, hessians.coefficients),
    )
    return sums, InvariantDerivatives(*distinct_pairs.T)
