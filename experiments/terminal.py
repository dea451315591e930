"""What a command shows while it works, and how its errors become an exit status."""

import errno
import logging
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import Any

import typer
from numba.core import event
from rich.console import Console
from rich.progress import BarColumn, MofNCompleteColumn, Progress, TaskID, TextColumn, TimeElapsedColumn

from morphfe.fullorder.support.compiled.cache import is_kernel
from morphfe.fullorder.support.environment import cache_root, check_environment
from morphfe.fullorder.support.errors import ConvergenceError, InputError, ServiceError
from morphfe.fullorder.support.progress import listening
from morphfe.fullorder.support.storage import cache_folder

# Exit statuses.
NOT_CONVERGED = 1  # or anything else that failed although the input was sound
BAD_INPUT = 2
INTERRUPTED = 130  # as a shell reports Ctrl-C

_DISK_IS_FULL = (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)
_GO_ON = "What was finished is kept: repeat the command with --resume."
_console = Console(stderr=True, markup=False, highlight=False, emoji=False, soft_wrap=True)


def tell(message: str) -> None:
    """Print a message for the person at the terminal, apart from the results."""
    _console.print(message)


def show(facts: Mapping[str, Any]) -> None:
    """Print results, one in each line."""
    for name, value in facts.items():
        print(f"{name}: {value:.4g}" if isinstance(value, float) else f"{name}: {value}")


def show_warnings(warnings: list[str]) -> None:
    for warning in warnings:
        tell(f"Warning: {warning}")


def show_notes(notes: list[str]) -> None:
    for note in notes:
        tell(f"Note: {note}")


def stop(message: str, status: int) -> typer.Exit:
    """Print an error, and return the exception that ends the command with `status`."""
    tell(f"Error: {message}")
    return typer.Exit(status)


class _CompilingNotice(event.Listener):
    """Explains the wait when the first kernel has to be compiled. One that is loaded from the cache is no event."""

    def __init__(self) -> None:
        self._told = False

    def on_start(self, started: event.Event) -> None:
        # Numba also compiles small functions of its own, in no time.
        if self._told or not is_kernel(started.data["dispatcher"]):
            return
        self._told = True
        if cache_folder("kernels") is None:
            later = f"They cannot be kept in {cache_root()}: set MORPHFE_CACHE to a folder that you may write to."
        else:
            later = "They are kept for later runs."
        tell(f"Compiling the kernels that this command needs for this CPU, which may take a minute. {later}")

    def on_end(self, ended: event.Event) -> None:
        """Nothing more to say."""


class _WarningPrinter(logging.Handler):
    """Shows what morphfe logs while it works, such as a wait for a cluster."""

    def emit(self, record: logging.LogRecord) -> None:
        show_warnings([record.getMessage()])


@contextmanager
def _printing_warnings() -> Iterator[None]:
    logger = logging.getLogger("morphfe")
    printer = _WarningPrinter(logging.WARNING)
    logger.addHandler(printer)
    try:
        yield
    finally:
        logger.removeHandler(printer)


@contextmanager
def _progress_bars() -> Iterator[None]:
    bars = Progress(
        TextColumn("{task.description}", markup=False),
        BarColumn(),
        MofNCompleteColumn(),
        TimeElapsedColumn(),
        console=_console,
        refresh_per_second=2,
        redirect_stdout=False,
    )
    bar_of_label: dict[str, TaskID] = {}

    def update(label: str, done: int, total: int) -> None:
        if label not in bar_of_label:
            bars.start()
            bar_of_label[label] = bars.add_task(label, total=total)
        bars.update(bar_of_label[label], completed=done, total=total)

    try:
        with listening(update):
            yield
    finally:
        if bar_of_label:
            bars.stop()


@contextmanager
def working() -> Iterator[None]:
    """Progress bars during the block; afterwards, a message and an exit status in place of a traceback."""
    try:
        check_environment()
        with event.install_listener("numba:compile", _CompilingNotice()), _printing_warnings(), _progress_bars():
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
