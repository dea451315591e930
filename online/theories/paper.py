"""The theory of the paper (doi 10.1186/s40323-020-00152-7): the energy at a point is that of its RVE."""

from morphfe.fullorder.base.arrays import Array
from morphfe.fullorder.laws.corotational import Corotational
from morphfe.fullorder.laws.law import Law
from morphfe.fullorder.laws.layout import Layout
from morphfe.fullorder.rve.solver import RveSolver
from morphfe.fullorder.rve.stiffening import stiffening_at_rest
from morphfe.online.structure.part import Structure
from morphfe.online.theories.edges.holds import PatternHolds, pattern_holds
from morphfe.online.theories.theory import Corrections, Theory

_HARMLESS_STIFFENING = 1.01  # far below the theory's other errors


class Paper(Theory):
    name = "paper"
    trains_on_the_spot = False
    uniform = False
    follows_the_cut = False

    def __init__(self, corotational: bool) -> None:
        self.corotational = corotational

    def law(self, rve: Law, solver: RveSolver) -> Law:
        return Corotational(rve) if self.corotational else rve

    def rve_states(self, states: Array, layout: Layout) -> Array:
        return states

    def used_stress(self, stress: Array, layout: Layout) -> Array:
        return stress

    def pattern_holds(self, structure: Structure, solver: RveSolver) -> PatternHolds:
        return pattern_holds(structure, solver, asks_strips=False)

    def corrections(self, structure: Structure, solver: RveSolver) -> Corrections:
        return Corrections(warnings=_stiffening_warnings(solver))


def _stiffening_warnings(solver: RveSolver) -> tuple[str, ...]:
    factor = stiffening_at_rest(solver.cell) if solver.constrains_phi_x else 1.0
    if factor <= _HARMLESS_STIFFENING:
        return ()
    warning = (
        f"The paper's constraints on phi X make this lattice up to {factor:.3g} times as stiff at rest as it is, so "
        'the results may be far too stiff. Set [cell] theory = "corrected", which does without them.'
    )
    return (warning,)
