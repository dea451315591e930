"""The protocol between a method and a theory."""

from dataclasses import dataclass, field
from typing import Any, ClassVar, Protocol

from morphfe.fullorder.base.arrays import Array
from morphfe.fullorder.fem.integration import integration_points
from morphfe.fullorder.laws.law import Law
from morphfe.fullorder.laws.layout import Layout
from morphfe.fullorder.rve.constants import EdgeConstants
from morphfe.fullorder.rve.solver import RveSolver
from morphfe.online.structure.integration import Quadrature
from morphfe.online.structure.part import Structure
from morphfe.online.structure.terms import Term
from morphfe.online.theories.edges.finding import LatticeEdge
from morphfe.online.theories.edges.holds import PatternHolds

Edges = list[tuple[LatticeEdge, EdgeConstants]]


@dataclass(frozen=True)
class Corrections:
    """What a theory does to one structure, beyond the law of its lattice."""

    quadrature: Quadrature = integration_points  # of the lattice
    terms: tuple[Term, ...] = ()
    constants: dict[str, Any] = field(default_factory=dict)  # for the summary, in the user's units
    notes: tuple[str, ...] = ()  # for the summary: how far the theory is from the real part
    warnings: tuple[str, ...] = ()  # for the summary: why the run may not be the answer to the case
    edges: Edges = field(default_factory=list)  # that its terms were made from


class Theory(Protocol):
    """`corotational` says whether the modes rotate with the material. A theory may have no choice in that."""

    name: ClassVar[str]
    trains_on_the_spot: ClassVar[bool]  # whether a run without a model may as well train one first
    uniform: ClassVar[bool]  # whether its RVEs see only uniform patterns: see `RveSolver`
    follows_the_cut: ClassVar[bool]  # whether a support that leaves v out holds it as the real one would
    corotational: bool

    def __init__(self, corotational: bool) -> None: ...

    def law(self, rve: Law, solver: RveSolver) -> Law:
        """The law of the lattice, from that of the `rve`: exact, learnt or hybrid. The `solver` may find constants."""
        ...

    def rve_states(self, states: Array, layout: Layout) -> Array:
        """The states (m, k) at which the RVE is solved for the macro `states`. They keep their rotation."""
        ...

    def used_stress(self, stress: Array, layout: Layout) -> Array:
        """The part (m, k) of the RVE's stress that reaches the macro problem, on which a surrogate is judged."""
        ...

    def pattern_holds(self, structure: Structure, solver: RveSolver) -> PatternHolds:
        """What the supports and solids of the real part do to the amplitudes, as far as this theory knows."""
        ...

    def corrections(self, structure: Structure, solver: RveSolver) -> Corrections: ...
