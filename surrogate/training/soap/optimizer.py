"""SOAP: Adam in the eigenbasis of Shampoo's preconditioner."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from morphfe.fullorder.base.arrays import Array

_MOMENTUM = 0.97
_AVERAGING = 0.995  # of the squared gradients
_STEPS_PER_BASIS = 20  # the eigenbases drift slowly, and cost many steps to find


def _eigenbasis(gram: Array) -> Array:
    return np.linalg.eigh(gram.astype(float)).eigenvectors.astype(np.float32)


@dataclass
class Soap:
    """The running averages for one matrix (r, c), with the gradients G."""

    mean: Array  # (r, c) of G
    square: Array  # (r, c) of the squared entries of G in the two bases
    row_gram: Array  # (r, r) of G G^T
    column_gram: Array  # (c, c) of G^T G
    row_basis: Array  # (r, r)
    column_basis: Array  # (c, c)

    @classmethod
    def initial(cls, rows: int, columns: int) -> Self:
        return cls(
            mean=np.zeros((rows, columns), np.float32),
            square=np.zeros((rows, columns), np.float32),
            row_gram=np.zeros((rows, rows), np.float32),
            column_gram=np.zeros((columns, columns), np.float32),
            row_basis=np.eye(rows, dtype=np.float32),
            column_basis=np.eye(columns, dtype=np.float32),
        )

    @classmethod
    def from_arrays(cls, arrays: dict[str, Array]) -> Self:
        """Undo `arrays`."""
        return cls(
            mean=arrays["mean"],
            square=arrays["square"],
            row_gram=arrays["gram0"],
            column_gram=arrays["gram1"],
            row_basis=arrays["basis0"],
            column_basis=arrays["basis1"],
        )

    def arrays(self) -> dict[str, Array]:
        """The averages as they are stored."""
        return {
            "mean": self.mean,
            "square": self.square,
            "gram0": self.row_gram,
            "gram1": self.column_gram,
            "basis0": self.row_basis,
            "basis1": self.column_basis,
        }

    def change(self, gradient: Array, rate: float, number: int) -> Array:
        """What the step of this `number`, counted from 1, adds to the matrix."""
        self.row_gram = _AVERAGING * self.row_gram + gradient @ gradient.T
        self.column_gram = _AVERAGING * self.column_gram + gradient.T @ gradient
        if number % _STEPS_PER_BASIS == 1:
            self.row_basis = _eigenbasis(self.row_gram)
            self.column_basis = _eigenbasis(self.column_gram)
        in_bases = self.row_basis.T @ gradient @ self.column_basis
        self.mean = self.mean + (1 - _MOMENTUM) * (gradient - self.mean)
        self.square = self.square + (1 - _AVERAGING) * (np.square(in_bases) - self.square)
        direction = self.row_basis.T @ self.mean @ self.column_basis / (np.sqrt(self.square) + 1e-12)
        # Both averages start at zero, and Adam's correction undoes that bias.
        rate *= (1 - _AVERAGING**number) ** 0.5 / (1 - _MOMENTUM**number)
        return -rate * (self.row_basis @ direction @ self.column_basis.T)
