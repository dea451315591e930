"""The disk cache of compiled kernels.

Numba's own cache misses a change in any file but the kernel's, and aborts the process on a damaged entry. Here an
entry is named by all that can shape the kernel, and carries a checksum. It is one file that is written atomically, so
processes may compile at the same time. Like Numba's, it holds machine code in a pickle: keep the folder to yourself.
"""

import functools
import hashlib
import pickle
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, nullcontext, suppress
from pathlib import Path
from typing import Any

import llvmlite
import numba
import numpy as np
from numba.core import serialize
from numba.core.caching import NullCache
from numba.core.compiler import CompileResult
from numba.core.runtime import rtsys

from morphfe.fullorder.compiled.sources import source_key
from morphfe.fullorder.files.storage import PARTIAL_FILES, atomic_path
from morphfe.fullorder.files.turns import turn_at
from morphfe.fullorder.machine.environment import cache_root, check_environment

_FOLDER = cache_root() / "kernels"
_ENTRY_FORMAT = 1
_CHECKSUM_BYTES = hashlib.sha256().digest_size
_SECONDS_KEPT_UNUSED = 30 * 24 * 3600  # an installation that rests for longer compiles again
_LONGEST_WAIT = 60  # seconds; the process that holds a lock may have been suspended

# Numba's settings that change the machine code, beside the CPU.
_NUMBA_SETTINGS = ("OPT", "BOUNDSCHECK", "DEBUGINFO_DEFAULT", "LOOP_VECTORIZE", "SLP_VECTORIZE", "DISABLE_INTEL_SVML")


class _NotCacheable(Exception):
    """The kernel depends on something that has no name by which another process would know it."""


def _short_hash(value: Any) -> str:
    return hashlib.sha256(repr(value).encode()).hexdigest()[:24]


def _compiler() -> list[Any]:
    versions = [sys.version, numba.__version__, llvmlite.__version__, np.__version__]
    return versions + [getattr(numba.config, name, None) for name in _NUMBA_SETTINGS]


def is_kernel(value: Any) -> bool:
    """Whether `value` is a function under one of our decorators."""
    return isinstance(getattr(value, "_cache", None), KernelCache)


def _describe_captured(value: Any) -> Any:
    """A value that a kernel takes from the function that made it. Numba compiles it in as a constant."""
    if value is None or isinstance(value, int | float | str):
        return value
    if isinstance(value, tuple):
        return getattr(value, "_fields", None), [_describe_captured(item) for item in value]
    if is_kernel(value) and value._cache.identity is not None:
        return value._cache.identity
    raise _NotCacheable


def _describe_type(kind: Any) -> Any:
    """The type of an argument. Numba's name for a named tuple leaves out the order of its fields."""
    if isinstance(kind, numba.types.Dispatcher):
        raise _NotCacheable
    if isinstance(kind, numba.types.BaseTuple):
        return str(kind), getattr(kind, "fields", None), [_describe_type(item) for item in kind]
    return str(kind)


@functools.cache
def _remove_unused_entries() -> None:
    """Once in each process that adds entries, so that those of old releases do not pile up."""
    oldest_kept = time.time() - _SECONDS_KEPT_UNUSED
    for entry in [*_FOLDER.glob("*.kernel"), *_FOLDER.glob("*.lock"), *_FOLDER.glob(PARTIAL_FILES)]:
        with suppress(OSError):  # another process may be doing the same
            if entry.stat().st_mtime < oldest_kept:
                entry.unlink()


def _checksum(entry: Path, payload: bytes) -> bytes:
    return hashlib.sha256(entry.name.encode() + payload).digest()


@contextmanager
def _lock(entry: Path) -> Iterator[None]:
    path = entry.with_suffix(".lock")
    with turn_at(path, _LONGEST_WAIT):
        try:
            yield
        finally:
            with suppress(OSError):
                path.unlink()


class KernelCache(NullCache):
    """Takes the place of a Numba dispatcher's cache. `settings` are whatever else the machine code depends on."""

    def __init__(self, function: Callable[..., Any], settings: Any) -> None:
        self._name = function.__name__.strip("<>")
        self.identity: str | None = None  # None for a kernel that cannot be cached
        try:
            source = source_key(Path(function.__code__.co_filename))
            captured = [_describe_captured(cell.cell_contents) for cell in function.__closure__ or ()]
        except (OSError, ValueError, _NotCacheable):  # no source file, or a captured name that has no value yet
            return
        place = (function.__module__, function.__qualname__, function.__code__.co_firstlineno)
        self.identity = _short_hash((_ENTRY_FORMAT, place, source, captured, settings))
        if captured:
            # Numba tells kernels of one name apart by a counter, which repeats from process to process.
            function.__qualname__ += f"_{self.identity}"

    def _entry(self, signature: Any, context: Any) -> Path | None:
        if self.identity is None:
            return None
        try:
            arguments = [_describe_type(kind) for kind in signature]
        except _NotCacheable:
            return None
        cpu = context.codegen().magic_tuple()
        return _FOLDER / f"{self._name}-{_short_hash((self.identity, arguments, cpu, _compiler()))}.kernel"

    @contextmanager
    def turn(self, signature: Any, context: Any) -> Iterator[None]:
        """Wait while another process compiles this entry. Without a lock, the worst is that both do."""
        entry = self._entry(signature, context)
        with nullcontext() if entry is None or entry.exists() else _lock(entry):
            yield

    def load_overload(self, signature: Any, context: Any) -> Any:
        """The compiled function, or None if it must be compiled. Numba asks before any kernel first runs."""
        check_environment()
        entry = self._entry(signature, context)
        if entry is None:
            return None
        try:
            content = entry.read_bytes()
        except OSError:
            return None
        payload = content[_CHECKSUM_BYTES:]
        if content[:_CHECKSUM_BYTES] != _checksum(entry, payload):
            return None
        try:
            parts = pickle.loads(payload)
        except (ImportError, AttributeError):  # the class of an argument has moved to another module
            return None
        with suppress(OSError):  # a cache that is read-only still serves
            entry.touch()
        rtsys.initialize(context)  # Numba's allocator. The rest of its compiler takes long to load, and is not needed
        return CompileResult._rebuild(context, *parts)

    def save_overload(self, signature: Any, compiled: Any) -> None:
        entry = self._entry(signature, compiled.target_context)
        if entry is None or compiled.library.has_dynamic_globals:  # these are addresses in this process
            return
        payload = serialize.dumps(compiled._reduce())
        with suppress(OSError):  # a full or read-only disk only costs the next start its time
            _remove_unused_entries()
            with atomic_path(entry) as temporary:
                temporary.write_bytes(_checksum(entry, payload) + payload)
