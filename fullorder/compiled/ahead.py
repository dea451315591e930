"""Compiling on the other cores what a run is about to need.

Numba compiles on one thread. So other processes run the same kernels on a small input, and leave them in the disk
cache. Whoever comes second to an entry waits for it. If such a process fails, the run does the work itself.
"""

import os
import pickle
import subprocess
import sys
import tempfile
from collections.abc import Callable, Iterator, Sequence
from contextlib import AbstractContextManager, contextmanager, suppress

from numba.core import event

from morphfe.fullorder.compiled.cache import is_kernel
from morphfe.fullorder.compiled.threads import thread_count
from morphfe.fullorder.files.storage import cache_folder

Exercise = Callable[[], object]  # calls some kernels, and can be pickled

_DO_EXERCISE = "import pickle, sys; pickle.load(sys.stdin.buffer)()"


class _FirstCompilation(event.Listener):
    def __init__(self, react: Callable[[], None]) -> None:
        self._react = react
        self._seen = False

    def on_start(self, started: event.Event) -> None:
        # Numba also compiles small functions of its own, in no time.
        if not self._seen and is_kernel(started.data["dispatcher"]):
            self._seen = True
            self._react()

    def on_end(self, ended: event.Event) -> None:
        """Only the start matters."""


def on_first_compilation(react: Callable[[], None]) -> AbstractContextManager[object]:
    """Call `react` when the block first has to compile a kernel. One that is loaded from the cache does not count."""
    return event.install_listener("numba:compile", _FirstCompilation(react))


def _launch(exercise: Exercise) -> subprocess.Popen[bytes]:
    environment = os.environ | {"PYTHONPATH": os.pathsep.join(sys.path), "MORPHFE_THREADS": "1"}
    with tempfile.TemporaryFile() as message:  # a pipe would keep us waiting until the process has started
        pickle.dump(exercise, message)
        message.seek(0)
        return subprocess.Popen(
            [sys.executable, "-P", "-c", _DO_EXERCISE],
            stdin=message,
            stdout=subprocess.DEVNULL,
            stderr=subprocess.DEVNULL,
            env=environment,
        )


@contextmanager
def compiling_ahead(exercises: Sequence[Exercise]) -> Iterator[None]:
    """Once the block has to compile anything, do each exercise in a process of its own. They end with the block."""
    processes: list[subprocess.Popen[bytes]] = []

    def launch_all() -> None:
        if thread_count() == 1 or cache_folder("kernels") is None:
            return
        for exercise in exercises:
            with suppress(OSError):
                processes.append(_launch(exercise))

    try:
        with on_first_compilation(launch_all):
            yield
    finally:
        for process in processes:
            process.kill()
            process.wait()
