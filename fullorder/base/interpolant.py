"""Polynomials through a few points, for what is costly to compute and smooth in some parameters."""

import itertools
from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np
from scipy.linalg import qr

from morphfe.fullorder.base.arrays import Array


def _exponents(dimensions: int, degree: int) -> Array:
    """Those (t, dimensions) of all monomials up to a total `degree`, the lowest first."""
    found = [each for each in itertools.product(range(degree + 1), repeat=dimensions) if sum(each) <= degree]
    return np.array(sorted(found, key=sum), int).reshape(len(found), dimensions)


def _monomials(points: Array, exponents: Array) -> Array:
    return (points[..., None, :] ** exponents).prod(axis=-1)


@dataclass(frozen=True, eq=False)
class Interpolant:
    """There are as many `points` (s, p) as monomials up to some degree. Without parameters there is one."""

    points: Array

    @classmethod
    def among(cls, candidates: Array, degree: int) -> Self:
        """With those of the `candidates` (c, p) that keep the weights small: Fekete's points, chosen greedily."""
        exponents = _exponents(candidates.shape[1], degree)
        basis, _ = np.linalg.qr(_monomials(candidates / np.abs(candidates).max(axis=0), exponents))
        # Mirror images tie, and rounding must not choose between them.
        _, order = qr(basis.T * np.linspace(1, 1.001, len(basis)), mode="r", pivoting=True)
        return cls(candidates[np.sort(order[: len(exponents)])])

    @cached_property
    def scales(self) -> Array:
        """(p,), by which the monomials' variables are divided."""
        return np.abs(self.points).max(axis=0)

    @cached_property
    def exponents(self) -> Array:
        """(s, p)."""
        count, dimensions = self.points.shape
        return next(each for degree in range(count) if len(each := _exponents(dimensions, degree)) == count)

    @cached_property
    def to_coefficients(self) -> Array:
        """The matrix (s, s) from values at the points to the coefficients of the monomials."""
        return np.linalg.inv(_monomials(self.points / self.scales, self.exponents))

    def weights(self, places: Array) -> Array:
        """Those (..., s) of the points' values at `places` (..., p)."""
        return _monomials(places / self.scales, self.exponents) @ self.to_coefficients

    def __call__(self, values: Array, places: Array) -> Array:
        """The `values` (s, ...) at `places` (m, p). A constant has one row, whatever m is."""
        return np.tensordot(self.weights(places), values, 1) if len(values) > 1 else values

    def definite(self, matrices: Array, places: Array) -> Array:
        """The same for positive definite `matrices` (s, n, n), by their logarithms. They then stay so."""
        if len(matrices) == 1 or not matrices.size:
            return matrices[:1]
        return _of_eigenvalues(np.exp, self(_of_eigenvalues(np.log, matrices), places))


def _of_eigenvalues(function: np.ufunc, matrices: Array) -> Array:
    values, axes = np.linalg.eigh(matrices)
    return axes * function(values)[:, None] @ axes.swapaxes(1, 2)


CONSTANT = Interpolant(np.zeros((1, 0)))
