"""Running this checkout, or another one, in a process of its own."""

import os
import subprocess
import sys
import time
from pathlib import Path
from typing import NamedTuple

from morphfe.experiments.commands.options import PathLike
from morphfe.fullorder.base.errors import InputError


class Finished(NamedTuple):
    launched: float  # by the clock of the files' times
    seconds: float  # from the launch to the end
    output: str


class Checkout(NamedTuple):
    """A version of morphfe. Its processes use all cores, whatever limit holds in this one."""

    folder: Path | None = None  # None for the one that is running
    cache: Path | None = None  # None for the user's

    def with_cache(self, cache: Path) -> "Checkout":
        return self._replace(cache=cache)

    def _environment(self) -> dict[str, str]:
        environment = dict(os.environ)
        if self.folder is not None:
            environment["PYTHONPATH"] = str(self.folder)
        if self.cache is not None:
            environment["MORPHFE_CACHE"] = str(self.cache)
        return environment

    def python(self, *arguments: str | Path) -> Finished:
        """Call Python with this version as `morphfe`."""
        # -P keeps a checkout in the working folder from taking the place of the one that is meant.
        command = [sys.executable, "-P", *map(str, arguments)]
        launched = time.time()
        process = subprocess.run(command, env=self._environment(), capture_output=True, text=True, check=False)
        seconds = time.time() - launched
        if process.returncode:
            raise RuntimeError(f"a benchmark's run of {self.folder or 'this checkout'} failed:\n{process.stderr}")
        return Finished(launched, seconds, process.stdout)

    def morphfe(self, *arguments: str | Path) -> Finished:
        """Call this version's `morphfe` command."""
        return self.python("-m", "morphfe", *arguments)


THIS_CHECKOUT = Checkout()


def open_baseline(folder: PathLike, cache: Path) -> Checkout:
    """The one in `folder`. It keeps its kernels in `cache`."""
    checkout = Path(folder).absolute()
    if not (checkout / "morphfe" / "__main__.py").is_file():
        raise InputError(
            f"{folder} is not a checkout of morphfe. In the morphfe folder, make one with: "
            "git worktree add ../baseline COMMIT"
        )
    return Checkout(checkout, cache)
