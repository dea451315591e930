"""What a function shows beside its result: its progress, in a terminal or a notebook, and its warnings."""

import html
import sys
import time
import warnings
from collections.abc import Callable, Iterator, Mapping
from contextlib import AbstractContextManager, ExitStack, contextmanager
from functools import lru_cache
from typing import TYPE_CHECKING, Any

from morphfe.fullorder.base.progress import listening
from morphfe.fullorder.compiled.ahead import on_first_compilation
from morphfe.fullorder.files.storage import cache_folder
from morphfe.fullorder.machine.environment import cache_root

if TYPE_CHECKING:
    from rich.console import Console

_SECONDS_BETWEEN_UPDATES = 0.25  # each is a message to the browser, and Jupyter cuts off a kernel that sends too many


class RunWarning(UserWarning):
    """A run has stopped early, or its results may not be the answer to the case as written.

    To make it an error, so that a script stops there:

    >>> import warnings
    >>> warnings.simplefilter("error", morphfe.RunWarning)
    """


# Python shows a warning once for each text and line, but in a sweep each run needs its own. The user's filters win.
warnings.simplefilter("always", RunWarning, append=True)


def warn_about(summary: Mapping[str, Any]) -> None:
    """Issue the failure and the warnings of a run, at the user's line that called the caller."""
    messages = list(summary["warnings"])
    if summary.get("failure"):
        messages.append(f"The results are incomplete. {summary['failure']}")
    for message in messages:
        warnings.warn(message, RunWarning, stacklevel=3)


def _explaining_compilation(tell: Callable[[str], None]) -> AbstractContextManager[object]:
    def explain() -> None:
        if cache_folder("kernels") is None:
            later = f"They cannot be kept in {cache_root()}: set MORPHFE_CACHE to a folder that you may write to."
        else:
            later = "They are kept for later runs."
        tell(f"Compiling the kernels that this command needs for this CPU, which may take half a minute. {later}")

    return on_first_compilation(explain)


def error_console() -> "Console":
    """Writes text as it is, apart from the results."""
    from rich.console import Console

    return Console(stderr=True, markup=False, highlight=False, emoji=False, soft_wrap=True, force_jupyter=False)


@contextmanager
def terminal_bars(console: "Console") -> Iterator[None]:
    """One bar for each kind of work in the block."""
    from rich.progress import BarColumn, MofNCompleteColumn, Progress, TaskID, TextColumn, TimeElapsedColumn

    bars = Progress(
        TextColumn("{task.description}", markup=False),
        BarColumn(),
        MofNCompleteColumn(),
        TimeElapsedColumn(),
        console=console,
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
        with _explaining_compilation(console.print), listening(update):
            yield
    finally:
        if bar_of_label:
            bars.stop()


class _NotebookBar:
    """One output of a cell, which is replaced as the work goes on and emptied at its end. It needs no widgets."""

    def __init__(self) -> None:
        self._output: Any = None
        self._label = ""
        self._shown_at = 0.0

    def _show(self, content: dict[str, str]) -> None:
        from IPython.display import display

        if self._output is None:
            self._output = display(content, raw=True, display_id=True)
        else:
            self._output.update(content, raw=True)
        self._shown_at = time.monotonic()

    def update(self, label: str, done: int, total: int) -> None:
        if label == self._label and time.monotonic() < self._shown_at + _SECONDS_BETWEEN_UPDATES:
            return
        self._label = label
        text = f"{label}: {done}/{total}"
        bar = f'<progress value="{done}" max="{total}"></progress> {html.escape(text)}'
        self._show({"text/plain": text, "text/html": bar})

    def tell(self, message: str) -> None:
        self._label = message
        self._show({"text/plain": message})

    def clear(self) -> None:
        self._label = ""
        if self._output is not None:
            self._show({"text/plain": "", "text/html": ""})


@lru_cache(maxsize=1)
def _bar_of_cell(execution_count: int) -> _NotebookBar:
    """All runs of a sweep share one output."""
    return _NotebookBar()


@contextmanager
def _notebook_bar() -> Iterator[None]:
    from IPython import get_ipython

    bar = _bar_of_cell(get_ipython().execution_count)
    try:
        with _explaining_compilation(bar.tell), listening(bar.update):
            yield
    finally:
        bar.clear()


def _in_notebook() -> bool:
    """IPython in a terminal has no kernel."""
    ipython = sys.modules.get("IPython")
    return ipython is not None and getattr(ipython.get_ipython(), "kernel", None) is not None


@contextmanager
def showing_progress(asked: bool | None = None) -> Iterator[None]:
    """Show the progress of a block, or of a function that it decorates. Unless `asked`, only a notebook shows it."""
    with ExitStack() as shown:
        if _in_notebook() and asked is not False:
            shown.enter_context(_notebook_bar())
        elif asked:
            shown.enter_context(terminal_bars(error_console()))
        yield
