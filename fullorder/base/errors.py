"""The ways in which a command can fail without it being a bug."""

import difflib
from collections.abc import Iterable, Iterator
from contextlib import contextmanager

_LEAST_LIKENESS = 0.5  # difflib's ratio; a word that is less like every choice is no slip of the pen


class InputError(Exception):
    """The user's input is wrong. The message names the cause and the mend. Exit status 2.

    >>> try:
    ...     morphfe.load_case({"cell": {}})
    ... except morphfe.InputError as error:
    ...     print(error)
    material is missing. Add it.
    """


class ConvergenceError(Exception):
    """A nonlinear solve found no stable equilibrium. Exit status 1. A run does not raise it, but keeps its steps.

    >>> try:
    ...     found = morphfe.modes("paper", "square.modes")
    ... except morphfe.ConvergenceError as error:
    ...     print(f"No modes: {error}")
    """


class ServiceError(Exception):
    """A server that the command needs, such as a Dask scheduler, has failed. Exit status 1.

    >>> def run_anywhere(case, out, scheduler):
    ...     try:
    ...         return morphfe.run(case, out, scheduler=scheduler, resume=True)
    ...     except morphfe.ServiceError:
    ...         return morphfe.run(case, out, resume=True)
    """


class UnreachableServiceError(ServiceError, InputError):
    """Nothing answers at the address that the user gave: the server is down, or the address is wrong. Exit status 1."""


def suggest(word: str, choices: Iterable[str]) -> str:
    """A sentence that offers the choice nearest to `word`, or lists them all."""
    by_folded = {choice.casefold(): choice for choice in choices}
    listing = f"The choices are: {', '.join(by_folded.values()) or 'none'}."
    nearest = difflib.get_close_matches(word.casefold(), by_folded, n=1, cutoff=_LEAST_LIKENESS)
    if not nearest:
        return listing
    return f"Did you mean '{by_folded[nearest[0]]}'? {listing}"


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


@contextmanager
def naming(key: str) -> Iterator[None]:
    """Let the errors of the block begin with the `key` of the case that caused them."""
    try:
        yield
    except InputError as error:
        raise InputError(f"{key}: {error}") from error
