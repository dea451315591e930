"""The network at every point, trusted or not."""

from typing import Any

from morphfe.fullorder.laws.law import Law
from morphfe.fullorder.rve.bank import Bank
from morphfe.online.checks.points import worst_point
from morphfe.online.contact.open_holes import for_open_holes
from morphfe.online.methods.exact import Exact
from morphfe.online.methods.method import Method
from morphfe.online.methods.two_scale import TwoScale
from morphfe.online.structure.terms import Check, Finding, Trial
from morphfe.surrogate.model.gate import is_trusted


class Surrogate(TwoScale):
    name = "surrogate"
    needs_model = True
    solves_rves = False
    approximates = Exact.name

    def rve_law(self, bank: Bank) -> Law:
        assert self.model is not None
        return for_open_holes(self.model.for_newton, self.solver)

    def certifier(self) -> Method:
        return Exact.beside(self)

    def checks(self) -> dict[str, Check]:
        return super().checks() | {"untrusted": self._untrusted}

    def _untrusted(self, trial: Trial) -> Finding | None:
        message = (
            "The surrogate is not trusted {where} ({count} points in all): its estimated error is above the tolerance, "
            "or the state is outside its training data. The results may be wrong. Use --method hybrid."
        )
        points = self.domain.at(trial)
        estimates = points.response.estimated_error
        return worst_point(points, ~is_trusted(estimates, self.setting.tolerance) * estimates, message)

    def summary(self) -> dict[str, Any]:
        return {"exact_share": 0.0}  # and nothing on contact, of which the network knows nothing
