"""The default method: the network, with single points switched to the exact RVE and others audited against it."""

from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from typing import Any

from morphfe.fullorder.base.arrays import Array
from morphfe.fullorder.laws.law import Law
from morphfe.fullorder.rve.bank import Bank
from morphfe.online.contact.open_holes import for_open_holes
from morphfe.online.hybrid_law import NO_STABLE_SOLUTION, HybridLaw, Ledger
from morphfe.online.methods.exact import Exact
from morphfe.online.methods.method import Method
from morphfe.online.methods.two_scale import TwoScale
from morphfe.online.structure.domain import Domain
from morphfe.online.structure.terms import Check, Finding, Trial


class Hybrid(TwoScale):
    name = "hybrid"
    needs_model = True
    without_model = Exact.name
    approximates = Exact.name

    def rve_law(self, bank: Bank) -> Law:
        assert self.model is not None
        learnt = for_open_holes(self.model.for_newton, self.solver)
        used_stress = partial(self.theory.used_stress, layout=self.solver.layout)
        knows_contact = self.model.contact is not None
        return HybridLaw(learnt, bank, self.setting.tolerance, used_stress, self.cell.contact, knows_contact)

    @property
    def _hybrid(self) -> HybridLaw:
        assert isinstance(self._recorder.inner, HybridLaw)
        return self._recorder.inner

    def solves_every_point(self) -> bool:
        """Otherwise the bank checks the memory as points become exact."""
        return self.setting.tolerance == 0

    def stop_auditing(self) -> None:
        self._hybrid.is_audited = False

    @contextmanager
    def probed(self) -> Iterator[None]:
        self._hybrid.is_probed = True
        with super().probed():
            yield
        self._hybrid.is_probed = False

    def start_beside(self, other: Method) -> None:
        assert isinstance(other, Hybrid)
        super().start_beside(other)
        self._hybrid.exact = other._hybrid.exact.copy()

    def certifier(self) -> Method:
        return Exact.beside(self)

    def checks(self) -> dict[str, Check]:
        failures = enumerate(self._hybrid.ledger.failed_audits)
        audits = {f"audit {number}": partial(_failed_audit, self.domain, audit) for number, audit in failures}
        return {**audits, **super().checks()}

    def checkpoint(self) -> dict[str, Array]:
        return {"exact": self._hybrid.exact.copy()}

    def status(self) -> dict[str, Any]:
        return super().status() | {"ledger": self._hybrid.ledger.record()}

    def restore(self, arrays: dict[str, Array], status: dict[str, Any]) -> None:
        super().restore(arrays, status)
        self._hybrid.ledger = Ledger.from_record(status["ledger"])
        self._hybrid.exact = arrays["resume.exact"].copy()

    def summary(self) -> dict[str, Any]:
        ledger = self._hybrid.ledger
        audits = {
            "count": len(ledger.audit_errors),
            "max_error": max(ledger.audit_errors, default=0.0),
            "errors": ledger.audit_errors,
            "failed": ledger.failed_audits,
            "threshold": ledger.threshold,
        }
        exact_share = min(ledger.exact_evaluations / ledger.evaluations, 1.0)
        return super().summary() | {"exact_share": exact_share, "audits": audits}


def _failed_audit(domain: Domain, audit: dict[str, float], trial: Trial) -> Finding:
    found = f"an error of {audit['error']:.3g}"
    if audit["error"] >= NO_STABLE_SOLUTION:
        found = "that the exact RVE has no stable solution"
    return Finding(
        domain.at(trial).place(int(audit["point"])),
        f"An audit found {found} at a trusted point {{where}}. The gate was tightened to {audit['threshold']:.3g} and "
        "the step redone, but earlier steps may have the same fault. Check them with --method exact.",
    )
