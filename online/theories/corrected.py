"""The corrected theory:  W(F, v, grad v) = W_RVE(U, v, 0) + grad v . G . grad v / 2, with terms at the edges."""

from dataclasses import replace

import numpy as np

from morphfe.fullorder.laws import layout
from morphfe.fullorder.laws.corotational import Corotational
from morphfe.fullorder.laws.law import Law, Response, Wrapper
from morphfe.fullorder.rve.constants import gradient_modulus
from morphfe.fullorder.rve.solver import RveSolver
from morphfe.fullorder.support.arrays import Array
from morphfe.fullorder.support.threads import for_slices
from morphfe.online.structure.part import Structure
from morphfe.online.theories.edges.corrections import edge_corrections
from morphfe.online.theories.edges.finding import find_outline
from morphfe.online.theories.theory import Corrections, Theory
from morphfe.online.theories.trust import Variant, trust_notes
from morphfe.surrogate.model.theories import CORRECTED

_MOSTLY_FITTING = 0.25  # if a larger share of the edges has no term, expect the error of the theory without any
_ISOTROPIC = 1e-3
_FEWEST_FOR_A_THREAD = 2048  # fewer points take less time than waking it


class ConstantGradientModulus(Wrapper):
    """The law inside sees a uniform pattern, and grad v costs what the `modulus` G (2n, 2n) says."""

    def __init__(self, inner: Law, modulus: Array) -> None:
        super().__init__(inner)
        n_modes = len(modulus) // layout.DIMENSIONS
        gradients = layout.grad_v_entries(n_modes)
        self._is_uniform = np.ones(layout.state_size(n_modes))
        self._is_uniform[gradients] = 0
        self._both_uniform = np.outer(self._is_uniform, self._is_uniform)
        self._modulus = np.zeros(self._both_uniform.shape)
        self._modulus[np.ix_(gradients, gradients)] = modulus

    def evaluate(self, states: Array) -> Response:
        uniform = self.inner.evaluate(states * self._is_uniform)
        gradient_stress = states @ self._modulus
        tangent = np.empty(uniform.tangent.shape)

        def write_tangent(part: slice) -> None:
            own = np.multiply(uniform.tangent[part], self._both_uniform, out=tangent[part])
            own += self._modulus

        for_slices(write_tangent, len(states), smallest=_FEWEST_FOR_A_THREAD)
        return replace(
            uniform,
            energy=uniform.energy + 0.5 * np.einsum("mi,mi->m", gradient_stress, states),
            stress=uniform.stress * self._is_uniform + gradient_stress,
            tangent=tangent,
        )


class Corrected(Theory):
    """It is objective, so its modes always rotate with the material."""

    name = "corrected"
    trains_on_the_spot = True
    uniform = True

    def __init__(self, corotational: bool) -> None:
        self.corotational = True

    def law(self, rve: Law, solver: RveSolver) -> Law:
        return Corotational(ConstantGradientModulus(rve, gradient_modulus(solver)))

    def rve_states(self, states: Array) -> Array:
        return layout.compose(states[:, layout.H], layout.amplitudes(states))

    def used_stress(self, stress: Array) -> Array:
        return CORRECTED.used_stress(stress)

    def corrections(self, structure: Structure, solver: RveSolver) -> Corrections:
        cell = solver.cell
        edges = Corrections()
        variant = Variant.WITHOUT_EDGES
        if structure.part.edge_terms:
            outline = find_outline(structure, cell)
            edges = edge_corrections(structure, solver, outline)
            if outline.misfit_share < _MOSTLY_FITTING:
                variant = Variant.CORRECTED
        modulus = gradient_modulus(solver) * cell.units.stress
        constants = {"G": _reported(modulus)} | edges.constants
        return replace(edges, constants=constants, notes=(*trust_notes(structure, cell, variant), *edges.notes))


def _reported(modulus: Array) -> float | list:
    """G as one number if it is the same in every direction and for every mode; else as its rows."""
    if len(modulus) and np.allclose(modulus / modulus[0, 0], np.eye(len(modulus)), atol=_ISOTROPIC):
        return float(np.diag(modulus).mean())
    return modulus.tolist()
