"""SOAP: Adam in the eigenbasis of Shampoo's preconditioner. PyTorch does not ship it."""

from dataclasses import dataclass
from typing import Self

import torch
from torch import Tensor

from morphfe.fullorder.base.arrays import Array

_MOMENTUM = 0.97
_AVERAGING = 0.995  # of the squared gradients
_STEPS_PER_BASIS = 20  # the eigenbases drift slowly, and cost many steps to find


def _eigenbasis(gram: Tensor) -> Tensor:
    return torch.linalg.eigh(gram.double()).eigenvectors.float().contiguous()


@dataclass
class Soap:
    """The running averages for one matrix (r, c), with the gradients G."""

    mean: Tensor  # (r, c) of G
    square: Tensor  # (r, c) of the squared entries of G in the two bases
    row_gram: Tensor  # (r, r) of G G^T
    column_gram: Tensor  # (c, c) of G^T G
    row_basis: Tensor  # (r, r)
    column_basis: Tensor  # (c, c)

    @classmethod
    def initial(cls, rows: int, columns: int) -> Self:
        return cls(
            mean=torch.zeros(rows, columns),
            square=torch.zeros(rows, columns),
            row_gram=torch.zeros(rows, rows),
            column_gram=torch.zeros(columns, columns),
            row_basis=torch.eye(rows),
            column_basis=torch.eye(columns),
        )

    @classmethod
    def from_arrays(cls, arrays: dict[str, Array]) -> Self:
        """Undo `arrays`."""
        return cls(
            mean=torch.tensor(arrays["mean"]),
            square=torch.tensor(arrays["square"]),
            row_gram=torch.tensor(arrays["gram0"]),
            column_gram=torch.tensor(arrays["gram1"]),
            row_basis=torch.tensor(arrays["basis0"]),
            column_basis=torch.tensor(arrays["basis1"]),
        )

    def arrays(self) -> dict[str, Array]:
        """The averages as they are stored."""
        return {
            "mean": self.mean.numpy(),
            "square": self.square.numpy(),
            "gram0": self.row_gram.numpy(),
            "gram1": self.column_gram.numpy(),
            "basis0": self.row_basis.numpy(),
            "basis1": self.column_basis.numpy(),
        }

    @torch.no_grad()
    def step(self, matrix: Tensor, gradient: Tensor, rate: float, number: int) -> None:
        """Change `matrix` by the step of this `number`, counted from 1."""
        self.row_gram.addmm_(gradient, gradient.T, beta=_AVERAGING)
        self.column_gram.addmm_(gradient.T, gradient, beta=_AVERAGING)
        if number % _STEPS_PER_BASIS == 1:
            self.row_basis = _eigenbasis(self.row_gram)
            self.column_basis = _eigenbasis(self.column_gram)
        self.mean.lerp_(gradient, 1 - _MOMENTUM)
        self.square.lerp_((self.row_basis.T @ gradient @ self.column_basis).square(), 1 - _AVERAGING)
        direction = self.row_basis.T @ self.mean @ self.column_basis / (self.square.sqrt() + 1e-12)
        # Both averages start at zero, and Adam's correction undoes that bias.
        rate *= (1 - _AVERAGING**number) ** 0.5 / (1 - _MOMENTUM**number)
        matrix.addmm_(self.row_basis @ direction, self.column_basis.T, alpha=-rate)
