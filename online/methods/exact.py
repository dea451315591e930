"""Full FE²: an RVE is solved at every integration point."""

from morphfe.fullorder.laws.law import Law
from morphfe.fullorder.rve.bank import Bank, ExactLaw
from morphfe.online.methods.two_scale import TwoScale


class Exact(TwoScale):
    """If it is started with a model, that only gives cold RVEs a first guess."""

    name = "exact"
    is_reference = True

    def rve_law(self, bank: Bank) -> Law:
        return ExactLaw(bank)

    @classmethod
    def beside(cls, other: TwoScale) -> "Exact":
        """A started method that shares all it can with another."""
        exact = cls(other.setting)
        exact.solver = other.solver
        exact.domain = other.domain
        exact.start(other.model, other.client)
        return exact
