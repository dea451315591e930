"""The corrected theory's law:  W(F, v, grad v) = W_RVE(U, v, 0) + grad v . G . grad v / 2."""

from dataclasses import replace

import numpy as np

from morphfe.fullorder.base.arrays import Array
from morphfe.fullorder.base.interpolant import CONSTANT, Interpolant
from morphfe.fullorder.compiled.threads import for_slices
from morphfe.fullorder.laws.corotational import Corotational
from morphfe.fullorder.laws.law import Law, Response, Wrapper
from morphfe.fullorder.laws.layout import Layout
from morphfe.fullorder.rve.constants import gradient_modulus
from morphfe.fullorder.rve.solver import RveSolver

_FEWEST_FOR_A_THREAD = 2048  # fewer points take less time than waking it


def bulk_law(rve: Law, solver: RveSolver) -> Law:
    """From the law of the `rve`: exact, learnt or hybrid."""
    return Corotational(ConstantGradientModulus(rve, gradient_moduli(solver), solver.layout, solver.cell.interpolant))


def gradient_moduli(solver: RveSolver) -> Array:
    """G (s, 2n, 2n) of the solver's `samples`."""
    return np.array([gradient_modulus(each) for each in solver.samples])


class ConstantGradientModulus(Wrapper):
    """The law inside sees a uniform pattern, and grad v costs what G says, which the strain does not change.

    There is one of the `moduli` (s, 2n, 2n) for each point of the `interpolant`.
    """

    def __init__(self, inner: Law, moduli: Array, layout: Layout, interpolant: Interpolant = CONSTANT) -> None:
        super().__init__(inner)
        gradients = layout.grad_v_entries
        self._layout = layout
        self._moduli = np.array(moduli, ndmin=3)
        self._interpolant = interpolant
        self._is_uniform = np.ones(layout.size)
        self._is_uniform[gradients] = 0
        self._both_uniform = np.outer(self._is_uniform, self._is_uniform)
        self._offsets = np.zeros(0)  # of the last call, which a run repeats
        self._modulus = np.zeros(0)

    def _modulus_at(self, states: Array) -> Array:
        """(m, k, k), or one for all."""
        offsets = states[:, self._layout.geometry]
        if not np.array_equal(offsets, self._offsets):
            gradients = self._layout.grad_v_entries
            moduli = self._interpolant.definite(self._moduli, offsets)
            self._modulus = np.zeros((len(moduli), *self._both_uniform.shape))
            self._modulus[:, gradients[:, None], gradients] = moduli
            self._offsets = offsets.copy()
        return self._modulus

    def evaluate(self, states: Array) -> Response:
        uniform = self.inner.evaluate(states * self._is_uniform)
        modulus = self._modulus_at(states)
        gradient_stress = states @ modulus[0] if len(modulus) == 1 else np.einsum("mij,mj->mi", modulus, states)
        tangent = np.empty(uniform.tangent.shape)

        def write_tangent(part: slice) -> None:
            own = np.multiply(uniform.tangent[part], self._both_uniform, out=tangent[part])
            own += modulus if len(modulus) == 1 else modulus[part]

        for_slices(write_tangent, len(states), smallest=_FEWEST_FOR_A_THREAD)
        return replace(
            uniform,
            energy=uniform.energy + 0.5 * np.einsum("mi,mi->m", gradient_stress, states),
            stress=uniform.stress * self._is_uniform + gradient_stress,
            tangent=tangent,
        )
