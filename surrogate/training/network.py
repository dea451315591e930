"""The network in PyTorch: the twin of `model.energy`, with derivatives written out so that autograd runs once."""

import itertools
from dataclasses import dataclass

import numpy as np
import torch
from torch import Tensor

from morphfe.fullorder.support.arrays import Array
from morphfe.fullorder.support.storage import prefixed
from morphfe.surrogate.model.layers import layer_arrays
from morphfe.surrogate.model.polynomials import Polynomial, evaluate, from_arrays, tabulate, to_arrays


@dataclass
class Network:
    """W(z), from `invariants` that are centred and whitened. Each matrix (inputs + 1, outputs) ends with its bias.

    The last matrix maps the invariants to the gains that the last hidden layer is multiplied by.
    """

    invariants: list[Polynomial]
    centre: Array  # (f,)
    whitening: Array  # (f, f)
    energy_scale: float
    rest_hessian: Array  # (k, k), by z
    matrices: list[Tensor]

    @classmethod
    def initial(
        cls, invariants: list[Polynomial], z: Array, energy: Array, rest: Array, widths: list[int]
    ) -> "Network":
        """A network scaled for the training states z (m, k) and their energies. It uses torch's seed."""
        values = evaluate(tabulate(invariants, z.shape[1]), z[:: 1 + len(z) // 20_000])[0][:, 0].astype(float)
        spread = values.std(axis=0) + 1e-30
        # Whitening makes the distance from the thin sheet of real states an input of its own.
        variances, axes = np.linalg.eigh(np.atleast_2d(np.cov((values / spread).T)))
        whitening = (axes / np.sqrt(variances + 1e-2)) @ axes.T / spread[:, None]
        sizes = [*itertools.pairwise([len(invariants), *widths]), (len(invariants), widths[-1])]
        matrices = [torch.randn(inputs + 1, outputs) * 0.5 / inputs**0.5 for inputs, outputs in sizes]
        matrices[-1] *= 0.01
        return cls(invariants, values.mean(axis=0), whitening, float(0.3 * energy.std()), rest, matrices)

    def inputs(self, z: Array) -> tuple[Tensor, Tensor]:
        """The invariants' jets (m, 1 + k, f) and lower Hessians (m, pairs, f). Compute them once for all steps."""
        jets, hessians = evaluate(tabulate(self.invariants, z.shape[1]), z)
        jets[:, 0] -= self.centre
        return torch.from_numpy(jets), torch.from_numpy(hessians)

    def uncorrected(self, jets: Tensor, hessians: Tensor) -> tuple[Tensor, Tensor]:
        """The network's jets (m, 1 + k), and the Hessians (t, k, k) of the first t rows, for which `hessians` go."""
        matrices, k, t = [matrix.to(jets.dtype) for matrix in self.matrices], jets.shape[1] - 1, len(hessians)
        whitening, weights = torch.tensor(self.whitening, dtype=jets.dtype), [matrix[:-1] for matrix in matrices]
        weights[0], to_gains = whitening @ weights[0], self.energy_scale * whitening @ weights.pop()
        values, gradients, stages = jets[:, 0], jets[:t, 1:].contiguous(), []
        gains = torch.addmm(self.energy_scale * matrices[-1][-1], values, to_gains)
        gain_gradients = gradients @ to_gains
        for weight, matrix in zip(weights, matrices):
            x, inner = torch.addmm(matrix[-1], values, weight), gradients @ weight
            inverse = (1 + x * x).reciprocal()
            root = inverse.sqrt()
            values, slope = x * root, root * inverse
            gradients = inner * slope[:t, None]
            stages.append((weight, inner, slope, x * inverse))
        adjoint, left, right = gains, [gradients, gain_gradients], [gain_gradients, gradients]
        for weight, inner, slope, bending in reversed(stages):
            adjoint = adjoint * slope
            left.append(inner * (-3 * (adjoint * bending)[:t, None]))
            right.append(inner)
            adjoint = adjoint @ weight.T
        adjoint, (i, j) = torch.addmm(adjoint, values, to_gains.T)[:, None], np.indices((k, k))
        pair = torch.from_numpy(np.maximum(i, j) * (np.maximum(i, j) + 1) // 2 + np.minimum(i, j))
        hessian = torch.cat(left, dim=2) @ torch.cat(right, dim=2).mT + (adjoint[:t] @ hessians.mT)[:, 0, pair]
        return torch.cat([(values * gains).sum(dim=1, keepdim=True), (adjoint @ jets[:, 1:].mT)[:, 0]], dim=1), hessian

    def __call__(self, z: Tensor, jets: Tensor, hessians: Tensor) -> tuple[Tensor, Tensor, Tensor]:
        """Energy, gradient and Hessian by z. Row 0 must be the state of rest, whose Taylor terms are corrected."""
        jet, hessian = self.uncorrected(jets, hessians)
        missing = torch.tensor(self.rest_hessian, dtype=z.dtype) - hessian[0]
        slope = z @ missing
        energy = jet[:, 0] - jet[0, 0] + (z * (0.5 * slope - jet[0, 1:])).sum(dim=1)
        return energy, jet[:, 1:] - jet[0, 1:] + slope, hessian + missing

    @torch.no_grad()
    def export(self) -> dict[str, Array]:
        """The "energy" section of a model, with the correction taken in double precision."""
        k = len(self.rest_hessian)
        jet, hessian = (part[0].numpy() for part in self.uncorrected(*self._inputs_at_rest(k)))
        missing = self.rest_hessian - hessian
        terms: Polynomial = {(i,): -jet[1 + i] for i in range(k)}
        terms |= {(j, i): missing[i, j] * (0.5 if i == j else 1) for i in range(k) for j in range(i + 1)}
        # What symmetry forbids is rounding noise, and would act as an imperfection.
        correction: Polynomial = {(): -jet[0]} | {term: c for term, c in terms.items() if abs(c) > 1e-9}
        matrices = [matrix.detach().double().numpy() for matrix in self.matrices]
        weights, biases = [matrix[:-1].T for matrix in matrices], [matrix[-1] for matrix in matrices]
        for i, scale in ((0, 1), (-1, self.energy_scale)):
            weights[i] = scale * weights[i] @ self.whitening.T
            biases[i] = scale * biases[i] - weights[i] @ self.centre
        polynomials = to_arrays([*self.invariants, correction], k)
        return prefixed("polynomial", polynomials) | prefixed("layer", layer_arrays(weights, biases))

    def _inputs_at_rest(self, k: int) -> tuple[Tensor, Tensor]:
        linear, pairs = [(i,) for i in range(k)], [(j, i) for i in range(k) for j in range(i + 1)]
        jets = [-self.centre, *([p.get(term, 0.0) for p in self.invariants] for term in linear)]
        hessians = [[p.get(term, 0.0) * (2 if term[0] == term[1] else 1) for p in self.invariants] for term in pairs]
        return torch.tensor(np.array(jets))[None], torch.tensor(np.array(hessians))[None]

    def state(self) -> dict[str, Array]:
        """All that training needs to go on from here."""
        scales = {
            name: np.array(getattr(self, name)) for name in ("centre", "whitening", "energy_scale", "rest_hessian")
        }
        matrices = {f"matrix{i}": matrix.detach().numpy() for i, matrix in enumerate(self.matrices)}
        return scales | matrices | to_arrays(self.invariants, len(self.rest_hessian))

    @classmethod
    def from_state(cls, state: dict[str, Array]) -> "Network":
        matrices = [torch.tensor(state[name]) for name in sorted(state) if name.startswith("matrix")]
        scales = state["centre"], state["whitening"], float(state["energy_scale"]), state["rest_hessian"]
        return cls(from_arrays(state), *scales, matrices)
