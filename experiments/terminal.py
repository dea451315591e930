"""What a command shows while it works, and how its errors become an exit status."""

import errno
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import Any

import typer
from rich.console import Console
from rich.progress import BarColumn, MofNCompleteColumn, Progress, TaskID, TextColumn, TimeElapsedColumn

from morphfe.fullorder.support.environment import check_environment
from morphfe.fullorder.support.errors import ConvergenceError, InputError, ServiceError
from morphfe.fullorder.support.progress import listening

NOT_CONVERGED, BAD_INPUT, INTERRUPTED = 1, 2, 130
_GO_ON = "What was finished is kept: repeat the command with --resume."
_console = Console(stderr=True, markup=False, highlight=False, emoji=False, soft_wrap=True)


def tell(message: str) -> None:
    _console.print(message)


def show(facts: Mapping[str, Any]) -> None:
    """Print results, one in each line."""
    for name, value in facts.items():
        print(f"{name}: {value:.4g}" if isinstance(value, float) else f"{name}: {value}")


def show_warnings(warnings: list[str]) -> None:
    for warning in warnings:
        tell(f"Warning: {warning}")


def stop(message: str, status: int) -> typer.Exit:
    tell(f"Error: {message}")
    return typer.Exit(status)


@contextmanager
def _announce_compiling() -> Iterator[None]:
    from numba.core import event

    class Once(event.Listener):
        told = False

        def on_start(self, started: Any) -> None:
            if not self.told:
                tell("Compiling kernels for this CPU. This takes about a minute, and only the first time.")
            self.told = True

        def on_end(self, ended: Any) -> None:
            return

    with event.install_listener("numba:compile", Once()):
        yield


@contextmanager
def _progress_bars() -> Iterator[None]:
    columns = TextColumn("{task.description}", markup=False), BarColumn(), MofNCompleteColumn(), TimeElapsedColumn()
    bars, tasks = Progress(*columns, console=_console, refresh_per_second=2, redirect_stdout=False), dict[str, TaskID]()

    def update(label: str, done: int, total: int) -> None:
        if label not in tasks:
            bars.start()
            tasks[label] = bars.add_task(label, total=total)
        bars.update(tasks[label], completed=done, total=total)

    try:
        with listening(update):
            yield
    finally:
        if tasks:
            bars.stop()


@contextmanager
def working() -> Iterator[None]:
    """Progress bars during the block; afterwards, a message and an exit status in place of a traceback."""
    try:
        check_environment()
        with _announce_compiling(), _progress_bars():
            yield
    except ServiceError as error:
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
        if error.errno in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG):
            raise stop(f"The disk is full ({error.strerror}). Free some space. {_GO_ON}", NOT_CONVERGED) from error
        raise stop(f"{error}. Check the path and its permissions.", BAD_INPUT) from error
