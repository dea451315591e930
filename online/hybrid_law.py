"""The hybrid law: the surrogate where its gate trusts it, and the exact RVE elsewhere."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, Self

import numpy as np

from morphfe.fullorder.base.arrays import Array
from morphfe.fullorder.laws.law import Law, Response, stress_error
from morphfe.fullorder.rve.bank import Bank
from morphfe.surrogate.model.gate import is_trusted

# Newton's iterates stray from the real states and come back. So the gate is this much wider for a point whose state
# has just moved by more than _SETTLED.
_LENIENCE = 20
_SETTLED = 2e-3

_POINTS_PER_AUDIT = 32
_FEWEST_AUDITS = 4
_MOST_AUDITS = 8
_MOST_TIGHTENING = 100  # of the gate, after one audit

NO_STABLE_SOLUTION = 1e9  # stands for the error of an audited point whose RVE has none; JSON has no infinity


@dataclass
class Ledger:
    """All that a hybrid law has counted and found out. It survives a restart."""

    threshold: float  # on the estimated error: the tolerance, until an audit fails
    evaluations: int = 0
    exact_evaluations: int = 0  # audits included
    commits: int = 0
    audit_errors: list[float] = field(default_factory=list)  # of every audited point
    failed_audits: list[dict[str, float]] = field(default_factory=list)  # the worst point, its error, the new threshold

    def record(self) -> dict[str, Any]:
        """The keys belong to the format of a step."""
        return {
            "threshold": self.threshold,
            "evaluations": self.evaluations,
            "exact_evaluations": self.exact_evaluations,
            "commits": self.commits,
            "audit_errors": list(self.audit_errors),
            "failed_audits": list(self.failed_audits),
        }

    @classmethod
    def from_record(cls, record: dict[str, Any]) -> Self:
        errors = record["audit_errors"]
        # Release 1 listed the errors of passed audits alone.
        unlisted = [audit["error"] for audit in record["failed_audits"] if audit["error"] not in errors]
        return cls(
            threshold=record["threshold"],
            evaluations=record["evaluations"],
            exact_evaluations=record["exact_evaluations"],
            commits=record["commits"],
            audit_errors=errors + unlisted,
            failed_audits=list(record["failed_audits"]),
        )


class HybridLaw(Law):
    """A point that becomes exact stays so until the next commit, so that Newton's method cannot flip between two laws.

    Where holes close, early iterates overshoot far, so there a point `may_return` to the surrogate once in a stride.
    If that `knows_contact`, none leaves it while any still moves, unless the stride has failed that way.
    Audits compare what `used_stress` leaves of the two stresses (m, k).
    """

    def __init__(
        self,
        surrogate: Law,
        bank: Bank,
        tolerance: float,
        used_stress: Callable[[Array], Array] = np.asarray,
        may_return: bool = False,
        knows_contact: bool = False,
    ) -> None:
        self.surrogate = surrogate
        self.bank = bank
        self.tolerance = tolerance
        self.ledger = Ledger(threshold=tolerance)
        self.exact = np.zeros(0, bool)  # (m,)
        self.is_audited = True
        self.is_probed = False  # then it answers with the exact points that it has, and keeps no account
        self._used_stress = used_stress
        self._may_return = may_return
        self._knows_contact = knows_contact
        self._had_its_turn = np.zeros(0, bool)  # (m,) has returned in this stride, or has failed an audit
        self._has_failed = False  # since the last commit
        # Of the last evaluation.
        self._states = np.zeros(0)
        self._stress = np.zeros(0)
        self._estimates = np.zeros(0)

    def _moving(self, states: Array) -> Array:
        if self._states.shape != states.shape:
            return np.ones(len(states), bool)
        change = states - self._states
        return np.einsum("mi,mi->m", change, change) > _SETTLED**2

    def _lenience(self, states: Array, response: Response) -> Array:
        """The factor (m,) on the threshold. A stray RVE with crushed walls takes seconds, and is never needed."""
        is_moving = self._moving(states)
        if self._knows_contact and is_moving.any() and not self._has_failed:
            return np.where(response.solved, np.inf, 1)
        return np.where(is_moving, _LENIENCE, 1)

    def _trusted(self) -> Array:
        return is_trusted(self._estimates, self.ledger.threshold)

    def _return_trusted(self) -> None:
        returning = self.exact & ~self._had_its_turn & self._trusted()
        self._had_its_turn |= returning
        self.exact &= ~returning

    def evaluate(self, states: Array) -> Response:
        if len(self.exact) != len(states):
            self.exact = np.zeros(len(states), bool)
        if len(self._had_its_turn) != len(states):
            self._had_its_turn = np.zeros(len(states), bool)
        response = self.surrogate.evaluate(states)
        if not self.is_probed:
            self._switch_points(states, response)
        points = np.flatnonzero(self.exact)
        if len(points):
            response.put(points, self.bank.solve(points, states[points]))
        return response

    def _switch_points(self, states: Array, response: Response) -> None:
        """By the surrogate's `response`."""
        thresholds = self._lenience(states, response) * self.ledger.threshold
        self._states = states
        self._stress = response.stress
        self._estimates = response.estimated_error.copy()
        if self._may_return:
            self._return_trusted()
        self.exact |= ~is_trusted(self._estimates, thresholds)
        self.ledger.evaluations += len(states)
        self.ledger.exact_evaluations += int(self.exact.sum())

    def review(self) -> bool:
        """Apply the gate without lenience; if it holds, audit it."""
        doubtful = ~self.exact & ~self._trusted()
        self.exact |= doubtful
        return bool(doubtful.any()) or (self.is_audited and not self._passes_audit())

    def _audited_points(self) -> Array:
        """Half are the riskiest trusted points, and half are drawn at random."""
        trusted = np.flatnonzero(~self.exact)
        count = int(np.clip(len(self.exact) // _POINTS_PER_AUDIT, _FEWEST_AUDITS, _MOST_AUDITS))
        by_risk = trusted[np.argsort(-self._estimates[trusted], kind="stable")]
        riskiest, others = np.split(by_risk, [count // 2])
        random = np.random.default_rng((0, self.ledger.commits, len(self.ledger.failed_audits)))
        return np.concatenate([riskiest, random.permutation(np.sort(others))[: count - count // 2]])

    def _true_errors(self, points: Array) -> Array:
        truth = self.bank.solve(points, self._states[points])
        learnt = self._used_stress(self._stress[points])
        errors = stress_error(learnt, self._used_stress(truth.stress), self.bank.solver.error_floor)
        return np.where(truth.solved & truth.stable, np.minimum(errors, NO_STABLE_SOLUTION), NO_STABLE_SOLUTION)

    def _passes_audit(self) -> bool:
        """Solve some trusted points exactly. If one breaks the tolerance, tighten the gate."""
        points = self._audited_points()
        if not len(points):
            return True
        errors = self._true_errors(points)
        wrong = errors > self.tolerance
        self.ledger.exact_evaluations += len(points)
        self.ledger.audit_errors += errors.tolist()
        self.bank.release(points[~wrong])
        if wrong.any():
            self._tighten(points[wrong], errors[wrong])
        return not wrong.any()

    def _tighten(self, points: Array, errors: Array) -> None:
        """The estimates at `points` were too low by some factor, so distrust all estimates by twice as much."""
        ledger = self.ledger
        factor = min((errors / self._estimates[points]).max(), _MOST_TIGHTENING)
        ledger.threshold = float(min(ledger.threshold / 2, self.tolerance / (2 * factor)))
        ledger.failed_audits.append(
            {"point": int(points[errors.argmax()]), "error": float(errors.max()), "threshold": ledger.threshold}
        )
        self.exact[points] = True
        self._had_its_turn[points] = True
        self.exact |= ~self._trusted()

    def commit(self) -> None:
        trusted_again = (self.exact | self._had_its_turn) & self._trusted()
        self._had_its_turn[:] = False
        self._has_failed = False
        self.bank.release(np.flatnonzero(trusted_again))
        self.bank.commit()
        self.exact &= ~trusted_again
        self.ledger.commits += 1

    def discard(self) -> None:
        self._has_failed |= not self.is_probed
        self.bank.discard()

    def reset(self) -> None:
        self.bank.release()
        self.exact = np.zeros(0, bool)

    def stand_in(self) -> Law | None:
        return self.surrogate.stand_in()
