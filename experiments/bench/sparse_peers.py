"""CHOLMOD, PARDISO and MUMPS, each set up to factor one symmetric matrix again and again.

All get their analysis for free, and leave out the pivoting, scaling and refinement that ours does not do either.
They are imported by name, since none is installed with morphfe.
"""

import importlib.util
from collections.abc import Callable
from importlib import import_module
from importlib.metadata import version
from typing import NamedTuple

import numpy as np
from scipy.sparse import csc_matrix, csr_array, csr_matrix, triu

from morphfe.fullorder.base.arrays import Array


class Solver(NamedTuple):
    factor: Callable[[], object]
    solve: Callable[[Array], Array]


def cholmod(matrix: csr_array) -> Solver:
    """A Cholesky factorization, which tells whether a matrix is definite, but not its inertia."""
    lower = csc_matrix(triu(matrix).T)
    factors = import_module("sksparse.cholmod").analyze(lower, mode="supernodal", ordering_method="best")
    return Solver(lambda: factors.cholesky_inplace(lower), factors.solve_A)


class Pardiso:
    """The numbers are those of Intel's manual."""

    _SYMMETRIC_INDEFINITE = -2
    _ANALYSIS, _FACTORIZATION, _SOLUTION = 11, 22, 33

    def __init__(self, matrix: csr_array) -> None:
        self._library = import_module("pypardiso").PyPardisoSolver(mtype=self._SYMMETRIC_INDEFINITE)
        self._library.set_iparm(1, 1)  # no defaults: all that is not set here is off
        self._library.set_iparm(2, 2)  # the order from METIS
        self._library.set_iparm(10, 13)  # only pivots below 1e-13 are perturbed
        self._library.set_iparm(24, 1)  # the two-level factorization, which is the faster one here
        self._upper = csr_matrix(triu(matrix))
        self._zeros = np.zeros(matrix.shape[0])
        self._call(self._ANALYSIS, self._zeros)

    def _call(self, phase: int, right_side: Array) -> Array:
        self._library.set_phase(phase)
        return self._library._call_pardiso(self._upper, right_side)  # its public methods would analyse the matrix again

    def take(self, matrix: csr_array) -> None:
        """Another `matrix`. One that has gained or lost an entry is analysed again."""
        earlier, self._upper = self._upper, csr_matrix(triu(matrix))
        if not np.array_equal(earlier.indices, self._upper.indices):
            self._call(self._ANALYSIS, self._zeros)

    def factor(self) -> None:
        self._call(self._FACTORIZATION, self._zeros)

    def solve(self, right_side: Array) -> Array:
        return self._call(self._SOLUTION, right_side)


def pardiso(matrix: csr_array) -> Solver:
    solver = Pardiso(matrix)
    return Solver(solver.factor, solver.solve)


def mumps(matrix: csr_array) -> Solver:
    scaling = 8  # the number of that control in the manual
    context = import_module("mumps").Context()
    context.set_matrix(matrix, symmetric=True)
    context.mumps_instance.icntl[scaling] = 0
    context.analyze(ordering="metis")
    return Solver(lambda: context.factor(reuse_analysis=True, pivot_tol=0), context.solve)


class SparsePeer(NamedTuple):
    module: str
    requirement: str  # for pip or conda
    start: Callable[[csr_array], Solver]

    def is_installed(self) -> bool:
        package, _, _ = self.module.partition(".")
        if importlib.util.find_spec(package) is None:
            return False
        return package != "sksparse" or version("scikit-sparse").startswith("0.4.")  # 0.5 has another interface


PEERS = {
    "cholmod": SparsePeer("sksparse.cholmod", "scikit-sparse<0.5", cholmod),
    "pardiso": SparsePeer("pypardiso", "pypardiso", pardiso),
    "mumps": SparsePeer("mumps", "python-mumps", mumps),
}
