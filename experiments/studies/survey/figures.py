"""From the errors of the survey's parts to the error that each kind of part is to expect."""

import math

import numpy as np
from scipy.optimize import brentq

from morphfe.experiments.studies.context import Row
from morphfe.fullorder.base.arrays import Array
from morphfe.online.trust.facts import Facts
from morphfe.online.trust.kinds import KINDS, LIMITS, kinds_of

# Of new parts of a kind, this share may exceed its figure. It is well below the 5 % that we promise, since the kinds
# were drawn up with the survey's own parts in view.
_EXCEEDING = 1 / 40
_FEWEST_PARTS = 4
_DECIMALS = 3


def bound_of(errors: Array) -> float | None:
    """What a new part's error exceeds only rarely, from the `errors` (parts,) of like ones; None if they are too few.

    A new one of n + 1 parts is among the k worst with the chance k / (n + 1). If that is too much even for k = 1, the
    largest error is extrapolated, as if errors were distributed exponentially.
    """
    count = len(errors)
    if count < _FEWEST_PARTS:
        return None
    rank = math.floor(_EXCEEDING * (count + 1))
    bound = np.sort(errors)[-rank] if rank else errors.max() * _extrapolation(count)
    return math.ceil(bound * 10**_DECIMALS) / 10**_DECIMALS


def _extrapolation(count: int) -> float:
    """A new exponential error exceeds c times the largest of `count` with the chance  product of k / (k + c)."""
    ranks = np.arange(1, count + 1)
    return brentq(lambda factor: np.prod(ranks / (ranks + factor)) - _EXCEEDING, 1, 1 / _EXCEEDING)


def figures_by_kind(facts: list[Facts], errors: Array) -> Row:
    """One theory's entry in the data file, from the `facts` and `errors` (parts,) of its runs."""
    shown = [kinds_of(each) for each in facts]
    kinds = {}
    for name in KINDS:
        own = errors[np.array([names[0] == name for names in shown], bool)]
        if len(own) < _FEWEST_PARTS:  # those that are of a graver kind as well can only raise the figure
            own = errors[np.array([name in names for names in shown], bool)]
        kinds[name] = {
            "parts": len(own),
            "median_error": round(float(np.median(own)), 4) if len(own) else None,
            "largest_error": round(float(own.max()), 4) if len(own) else None,
            "expected_error": bound_of(own),
        }
    values = {name: [round(each[name], _DECIMALS) for each in facts] for name in LIMITS}
    ranges = {name: [min(own), max(own)] for name, own in values.items() if own}
    return {"kinds": kinds, "ranges": ranges}
