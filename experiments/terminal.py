"""What a command shows while it works, and how its errors become an exit status."""

import errno
import logging
import warnings
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from typing import Any

import typer

from morphfe.experiments.display import RunWarning, error_console, terminal_bars
from morphfe.fullorder.base.errors import ConvergenceError, InputError, ServiceError
from morphfe.fullorder.machine.environment import check_environment

# Exit statuses.
NOT_CONVERGED = 1  # or anything else that failed although the input was sound
BAD_INPUT = 2
INTERRUPTED = 130  # as a shell reports Ctrl-C

_DISK_IS_FULL = (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)
_GO_ON = "What was finished is kept: repeat the command with --resume."
_console = error_console()
_told: set[str] = set()  # the warnings and notes that this command has shown


def tell(message: str) -> None:
    """Print a message for the person at the terminal, apart from the results."""
    _console.print(message)


def show(facts: Mapping[str, Any]) -> None:
    """Print results, one in each line."""
    for name, value in facts.items():
        print(f"{name}: {value:.4g}" if isinstance(value, float) else f"{name}: {value}")


def _tell_once(kind: str, messages: Iterable[str]) -> None:
    """The summary of a run repeats what was logged at its start."""
    for message in messages:
        if message not in _told:
            _told.add(message)
            tell(f"{kind}: {message}")


def show_warnings(messages: Iterable[str]) -> None:
    _tell_once("Warning", messages)


def show_notes(messages: Iterable[str]) -> None:
    _tell_once("Note", messages)


def stop(message: str, status: int) -> typer.Exit:
    """Print an error, and return the exception that ends the command with `status`."""
    tell(f"Error: {message}")
    return typer.Exit(status)


class _WarningPrinter(logging.Handler):
    """Shows what morphfe logs while it works, such as a wait for a cluster."""

    def emit(self, record: logging.LogRecord) -> None:
        show_warnings([record.getMessage()])


@contextmanager
def _printing_warnings() -> Iterator[None]:
    """What is logged is shown at once. The warnings of a run are shown after its results, so Python's are dropped."""
    _told.clear()
    logger = logging.getLogger("morphfe")
    printer = _WarningPrinter(logging.WARNING)
    logger.addHandler(printer)
    try:
        with warnings.catch_warnings(action="ignore", category=RunWarning):
            yield
    finally:
        logger.removeHandler(printer)


@contextmanager
def working() -> Iterator[None]:
    """Progress bars during the block; afterwards, a message and an exit status in place of a traceback."""
    try:
        check_environment()
        with _printing_warnings(), terminal_bars(_console):
            yield
    except ServiceError as error:  # before InputError, since an unreachable service is both
        raise stop(str(error), NOT_CONVERGED) from error
    except InputError as error:
        raise stop(str(error), BAD_INPUT) from error
    except ConvergenceError as error:
        raise stop(str(error), NOT_CONVERGED) from error
    except KeyboardInterrupt as error:
        raise stop(f"Interrupted. {_GO_ON}", INTERRUPTED) from error
    except MemoryError as error:
        raise stop(f"Out of memory. Use a coarser mesh or a larger machine. {_GO_ON}", NOT_CONVERGED) from error
    except OSError as error:
        if error.errno in _DISK_IS_FULL:
            raise stop(f"The disk is full ({error.strerror}). Free some space. {_GO_ON}", NOT_CONVERGED) from error
        raise stop(f"{error}. Check the path and its permissions.", BAD_INPUT) from error
