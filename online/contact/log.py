"""The record of contact in a run."""

from collections.abc import Callable

import numpy as np

from morphfe.fullorder.base.arrays import Array
from morphfe.fullorder.files.storage import prefixed, section
from morphfe.fullorder.rve.bank import Bank, Solutions
from morphfe.online.structure.terms import Contribution, Term, Trial


class ContactLog(Term):
    """Adds nothing to the potential. It notes the `share` of the points or holes that touch in each accepted trial."""

    def __init__(self, share: Callable[[Trial], float]) -> None:
        self.share = share
        self._first_contact = np.nan  # the load factor
        self._last_share = 0.0
        self._largest_share = 0.0

    def evaluate(self, fields: Array, time: float) -> Contribution:
        return Contribution(np.zeros(fields.shape))

    def commit(self, trial: Trial) -> None:
        self._last_share = self.share(trial)
        self._largest_share = max(self._largest_share, self._last_share)
        if self._last_share and np.isnan(self._first_contact):
            self._first_contact = trial.t

    def checkpoint(self) -> dict[str, Array]:
        return {"contact": np.array([self._first_contact, self._last_share, self._largest_share])}

    def restore(self, checkpoint: dict[str, Array]) -> None:
        self._first_contact, self._last_share, self._largest_share = checkpoint["contact"].tolist()

    @staticmethod
    def stored_summary(checkpoint: dict[str, Array]) -> dict[str, float | None]:
        """The `summary` up to the step that has this checkpoint."""
        log = ContactLog(lambda _: np.nan)
        log.restore(checkpoint)
        return log.summary()

    def summary(self) -> dict[str, float | None]:
        """The keys are public: see docs/contact.md."""
        return {
            "first_touch": None if np.isnan(self._first_contact) else float(self._first_contact),
            "share": self._last_share,
            "largest_share": self._largest_share,
        }


class RveContactLog(ContactLog):
    """Of the RVEs in a `bank`. How their walls have slipped does not follow from the state, so a restart needs it."""

    def __init__(self, bank: Bank, in_contact: Callable[[Trial], Array], share: Callable[[Trial], float]) -> None:
        super().__init__(share)
        self._in_contact = in_contact
        self._bank = bank
        self._points_in_contact = np.zeros(0, int)

    def commit(self, trial: Trial) -> None:
        super().commit(trial)
        self._points_in_contact = np.flatnonzero(self._in_contact(trial))

    def checkpoint(self) -> dict[str, Array]:
        solutions = self._bank.solutions(self._points_in_contact)
        return super().checkpoint() | (prefixed("touching", solutions._asdict()) if solutions else {})

    def restore(self, checkpoint: dict[str, Array]) -> None:
        super().restore(checkpoint)
        if stored := section("touching", checkpoint):
            self._bank.start_from(Solutions(**stored))
