"""SOAP: Adam in the eigenbasis of Shampoo's preconditioner. PyTorch does not ship it."""

import torch
from torch import Tensor

_MOMENTUM, _AVERAGING, _REFRESH = 0.97, 0.995, 20


class Soap:
    """Optimizes matrices. `state` holds only tensors, so that it can be stored without pickling."""

    def __init__(self, parameters: list[Tensor]) -> None:
        self.parameters = parameters
        self.state: list[dict[str, Tensor]] = [
            {name: torch.zeros_like(matrix) for name in ("mean", "square")}
            | {f"gram{side}": torch.zeros(size, size) for side, size in enumerate(matrix.shape)}
            | {f"basis{side}": torch.eye(size) for side, size in enumerate(matrix.shape)}
            for matrix in parameters
        ]

    @torch.no_grad()
    def step(self, gradients: tuple[Tensor, ...], rate: float, count: int) -> None:
        """Take step number `count`, from 1."""
        rate *= (1 - _AVERAGING**count) ** 0.5 / (1 - _MOMENTUM**count)
        for matrix, gradient, state in zip(self.parameters, gradients, self.state):
            state["gram0"].addmm_(gradient, gradient.T, beta=_AVERAGING)
            state["gram1"].addmm_(gradient.T, gradient, beta=_AVERAGING)
            if count % _REFRESH == 1:
                for side in "01":
                    state[f"basis{side}"] = torch.linalg.eigh(state[f"gram{side}"].double())[1].float().contiguous()
            left, right = state["basis0"], state["basis1"]
            state["mean"].lerp_(gradient, 1 - _MOMENTUM)
            state["square"].lerp_((left.T @ gradient @ right).square(), 1 - _AVERAGING)
            direction = left.T @ state["mean"] @ right / (state["square"].sqrt() + 1e-12)
            matrix.addmm_(left @ direction, right.T, alpha=-rate)
