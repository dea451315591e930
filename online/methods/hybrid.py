"""The hybrid law: the surrogate where its error is within the tolerance, and the exact RVE elsewhere."""

from dataclasses import dataclass, field

import numpy as np

from morphfe.fullorder.laws.law import Law, Response, stress_error
from morphfe.fullorder.rve.bank import Bank
from morphfe.fullorder.support.arrays import Array

# Newton's iterates stray from the real states and come back, so the gate is wider for a point that still moves.
_LENIENCE, _SETTLED = 20, 2e-3
_MOST_AUDITS, _FEWEST_AUDITS, _POINTS_PER_AUDIT = 8, 4, 32
_MOST_TIGHTENING = 100


@dataclass
class Ledger:
    """All that a hybrid law has counted and found out. It survives a restart."""

    threshold: float  # on the estimated error: the tolerance, until an audit fails
    evaluations: int = 0
    exact_evaluations: int = 0  # audits included
    commits: int = 0
    audit_errors: list[float] = field(default_factory=list)  # those of passed audits, which vouch for the results
    failed_audits: list[dict[str, float]] = field(default_factory=list)


class HybridLaw(Law):
    """A point that turns exact stays so until the next commit, so that Newton's method cannot flip between two laws."""

    def __init__(self, surrogate: Law, bank: Bank, tolerance: float, seed: int = 0) -> None:
        self.surrogate, self.bank, self.tolerance, self.seed = surrogate, bank, tolerance, seed
        self.ledger, self.exact = Ledger(tolerance), np.zeros(0, bool)
        self._states, self._stress, self._estimates = np.zeros(0), np.zeros(0), np.zeros(0)

    def evaluate(self, states: Array) -> Response:
        if len(self.exact) != len(states):
            self.exact = np.zeros(len(states), bool)
        response, moving = self.surrogate.evaluate(states), np.ones(len(states), bool)
        if self._states.shape == states.shape:
            moving = np.einsum("mi,mi->m", *[states - self._states] * 2) > _SETTLED**2
        self._states, self._stress, self._estimates = states, response.stress, response.estimated_error.copy()
        self.exact |= ~(self._estimates < np.where(moving, _LENIENCE, 1) * self.ledger.threshold)
        if len(points := np.flatnonzero(self.exact)):
            response.put(points, self.bank.solve(points, states[points]))
        self.ledger.evaluations += len(states)
        self.ledger.exact_evaluations += len(points)
        return response

    def review(self) -> bool:
        """Apply the gate in earnest; if it holds, audit it."""
        doubtful = ~self.exact & ~(self._estimates <= self.ledger.threshold)
        self.exact |= doubtful
        return bool(doubtful.any()) or not self._audit()

    def _audited_points(self) -> Array:
        """Half are the riskiest trusted points, and half are drawn at random."""
        trusted = np.flatnonzero(~self.exact)
        count = int(np.clip(len(self.exact) // _POINTS_PER_AUDIT, _FEWEST_AUDITS, _MOST_AUDITS))
        by_risk = trusted[np.argsort(-self._estimates[trusted], kind="stable")]
        random = np.random.default_rng((self.seed, self.ledger.commits, len(self.ledger.failed_audits)))
        return np.concatenate(
            [by_risk[: count // 2], random.permutation(np.sort(by_risk[count // 2 :]))[: count - count // 2]]
        )

    def _audit(self) -> bool:
        """Solve some trusted points exactly. If one breaks the tolerance, tighten the gate and return false."""
        if not len(points := self._audited_points()):
            return True
        truth, ledger = self.bank.solve(points, self._states[points]), self.ledger
        errors = np.where(
            truth.stable, stress_error(self._stress[points], truth.stress, self.bank.solver.error_floor), np.inf
        )
        ledger.exact_evaluations += len(points)
        wrong = errors > self.tolerance
        self.bank.release(points[~wrong])
        if not wrong.any():
            ledger.audit_errors += errors.tolist()
            return True
        # The estimates were too low by this factor, so distrust them by twice as much.
        factor = min((errors / self._estimates[points])[wrong].max(), _MOST_TIGHTENING)
        ledger.threshold = float(min(ledger.threshold / 2, self.tolerance / (2 * factor)))
        worst = {"point": int(points[errors.argmax()]), "error": float(min(errors.max(), 1e9))}
        ledger.failed_audits.append(worst | {"threshold": ledger.threshold})
        self.exact[points[wrong]] = True
        self.exact |= ~(self._estimates <= ledger.threshold)
        return False

    def commit(self) -> None:
        trusted_again = self.exact & (self._estimates <= self.ledger.threshold)
        self.bank.release(np.flatnonzero(trusted_again))
        self.bank.commit()
        self.exact &= ~trusted_again
        self.ledger.commits += 1

    def discard(self) -> None:
        self.bank.discard()

    def reset(self) -> None:
        self.bank.release()
        self.exact = np.zeros(0, bool)
