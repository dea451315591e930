"""The two ways in which a command can fail without it being a bug."""

import difflib
from collections.abc import Iterable


class InputError(Exception):
    """The user's input is wrong. The message names the cause and the mend."""


class ConvergenceError(Exception):
    """A nonlinear solve found no stable equilibrium."""


def suggest(word: str, choices: Iterable[str]) -> str:
    """A sentence that offers the choice nearest to `word`, or lists them all."""
    by_folded = {choice.casefold(): choice for choice in choices}
    nearest = difflib.get_close_matches(word.casefold(), by_folded, n=1, cutoff=0.5)
    listing = f"The choices are: {', '.join(by_folded.values()) or 'none'}."
    return f"Did you mean '{by_folded[nearest[0]]}'? {listing}" if nearest else listing


def choose(word: str, choices: Iterable[str], what: str) -> str:
    """The choice that `word` names, in any letter case."""
    choices = list(choices)
    if word in choices:
        return word
    matches = [choice for choice in choices if choice.casefold() == word.strip().casefold()]
    if len(matches) > 1:
        raise InputError(f"The {what} '{word}' could be any of {matches}. Write it in its exact letter case.")
    if not matches:
        raise InputError(f"Unknown {what} '{word}'. {suggest(word, choices)}")
    return matches[0]
