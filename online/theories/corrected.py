"""The corrected theory:  W(F, v, grad v) = W_RVE(U, v, 0) + grad v . G . grad v / 2, with terms at the edges."""

from dataclasses import replace

import numpy as np

from morphfe.fullorder.base.arrays import Array
from morphfe.fullorder.laws.law import Law
from morphfe.fullorder.laws.layout import Layout
from morphfe.fullorder.rve.solver import RveSolver
from morphfe.online.structure.part import Structure
from morphfe.online.theories.bulk_law import bulk_law, gradient_moduli
from morphfe.online.theories.edges.corrections import edge_corrections
from morphfe.online.theories.edges.holds import PatternHolds, pattern_holds
from morphfe.online.theories.theory import Corrections, Theory
from morphfe.surrogate.model.theories import CORRECTED

_ISOTROPIC = 1e-3


class Corrected(Theory):
    """It is objective, so its modes always rotate with the material."""

    name = "corrected"
    trains_on_the_spot = True
    uniform = True
    follows_the_cut = True

    def __init__(self, corotational: bool) -> None:
        self.corotational = True

    def law(self, rve: Law, solver: RveSolver) -> Law:
        return bulk_law(rve, solver)

    def rve_states(self, states: Array, layout: Layout) -> Array:
        uniform = states.copy()
        layout.amplitude_gradients(uniform)[...] = 0
        return uniform

    def used_stress(self, stress: Array, layout: Layout) -> Array:
        return CORRECTED.used_stress(stress, layout)

    def pattern_holds(self, structure: Structure, solver: RveSolver) -> PatternHolds:
        return pattern_holds(structure, solver, asks_strips=structure.part.edge_terms)

    def corrections(self, structure: Structure, solver: RveSolver) -> Corrections:
        edges = edge_corrections(structure, solver) if structure.part.edge_terms else Corrections()
        middle = np.zeros((1, len(solver.layout.geometry_names)))
        (modulus,) = solver.cell.interpolant.definite(gradient_moduli(solver), middle) * solver.cell.units.stress
        constants = {"G": _reported(modulus)} | edges.constants
        return replace(edges, constants=constants)


def _reported(modulus: Array) -> float | list:
    """G as one number if it is the same in every direction and for every mode; else as its rows."""
    if len(modulus) and np.allclose(modulus / modulus[0, 0], np.eye(len(modulus)), atol=_ISOTROPIC):
        return float(np.diag(modulus).mean())
    return modulus.tolist()
