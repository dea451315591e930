"""The disk cache of compiled kernels.

Numba's own cache misses a change in any file but the kernel's, and aborts the process on a damaged entry. Here an
entry is named by all the source that can shape the kernel, and carries a checksum.
"""

import functools
import hashlib
import pickle
import re
import sys
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any

import llvmlite
import numba
from numba.core import serialize
from numba.core.caching import NullCache
from numba.core.compiler import CompileResult

from morphfe.fullorder.support.storage import atomic_path, cache_folder

_SOURCE_ROOT = Path(__file__).parents[3]  # holds fullorder/, in a checkout and in an installation
_IMPORT = re.compile(r"^from morphfe\.([\w.]+) import (\([^)]*\)|.*)", re.MULTILINE)
_CHECKSUM_BYTES = 32


@functools.cache
def _source(file: Path) -> str:
    return file.read_text(encoding="utf-8")


@functools.cache
def _imported_files(file: Path) -> list[Path]:
    """Those of our own files that `file` imports at its top. A package counts with all the modules in it."""
    found = []
    for module, names in _IMPORT.findall(_source(file)):
        base = _SOURCE_ROOT.joinpath(*module.split("."))
        if not base.is_dir():
            found.append(base.with_suffix(".py"))
            continue
        named = [base / f"{name}.py" for name in re.findall(r"\w+", names)]
        found += named if all(path.exists() for path in named) else base.glob("*.py")
    return found


@functools.cache
def source_key(file: Path) -> str:
    """A hash of a source file and of all that it imports from morphfe, directly or not."""
    reached = {file}
    waiting = [file]
    while waiting:
        new = set(_imported_files(waiting.pop())) - reached
        reached |= new
        waiting += new
    return hashlib.sha256("".join(sorted(map(_source, reached))).encode()).hexdigest()


class KernelCache(NullCache):
    """Takes the place of a Numba dispatcher's cache. `settings` are whatever else the machine code depends on."""

    def __init__(self, function: Callable[..., Any], settings: Any) -> None:
        self._name = function.__name__
        source = source_key(Path(function.__code__.co_filename))
        compilers = sys.version, numba.__version__, llvmlite.__version__
        self._identity = function.__module__, function.__qualname__, source, settings, compilers

    def _path(self, signature: Any, context: Any) -> Path | None:
        folder = cache_folder("kernels")
        key = repr((self._identity, signature, context.codegen().magic_tuple()))
        return folder and folder / f"{self._name}-{hashlib.sha256(key.encode()).hexdigest()[:24]}.kernel"

    def load_overload(self, signature: Any, context: Any) -> Any:
        """The compiled function, or None if it must be compiled."""
        context.refresh()
        path = self._path(signature, context)
        try:
            content = path.read_bytes() if path else b""
        except OSError:
            return None
        payload = content[_CHECKSUM_BYTES:]
        if hashlib.sha256(payload).digest() != content[:_CHECKSUM_BYTES]:
            return None
        return CompileResult._rebuild(context, *pickle.loads(payload))

    def save_overload(self, signature: Any, compiled: Any) -> None:
        path = self._path(signature, compiled.target_context)
        if path is None or compiled.library.has_dynamic_globals:
            return
        payload = serialize.dumps(compiled._reduce())
        with suppress(OSError), atomic_path(path) as temporary:  # a full disk only costs the next start its time
            temporary.write_bytes(hashlib.sha256(payload).digest() + payload)
