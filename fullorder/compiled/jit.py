"""The `kernel` decorator: Numba with a disk cache that is never stale and never inside the installation."""

import functools
import hashlib
import os
import sys
import tempfile
from collections.abc import Callable
from pathlib import Path
from typing import Any

import llvmlite.binding
import numba
from numba.core.dispatcher import Dispatcher


def _lane_width() -> int:
    if "MORPHFE_LANES" in os.environ:
        return int(os.environ["MORPHFE_LANES"])
    features = numba.config.CPU_FEATURES
    if features is None:
        features = llvmlite.binding.get_host_cpu_features().flatten()
    # Four doubles fill one AVX2 register, or a pair of NEON ones.
    return 8 if "+avx512f" in features else 4


WIDTH = _lane_width()


@functools.cache
def _cache_root() -> Path | None:
    default = Path(os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache"), "morphfe")
    root = Path(os.environ.get("MORPHFE_CACHE") or default)
    try:
        root.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=root).close()
    except OSError:
        return None
    return root


@functools.cache
def _source_key(module_name: str) -> str:
    """A hash of a module and of all that it inlines. Numba alone would miss a change in another file."""
    module = sys.modules[module_name]
    callees = {value.py_func.__module__ for value in vars(module).values() if isinstance(value, Dispatcher)}
    files = [Path(str(module.__file__)), Path(__file__), Path(__file__).with_name("lanes.py")]
    keys = [str(WIDTH), *(_source_key(name) for name in sorted(callees - {module_name}))]
    return hashlib.sha256(b"".join(file.read_bytes() for file in files) + "".join(keys).encode()).hexdigest()[:16]


def _compile_lazily(function: Callable[..., Any], **options: Any) -> Any:
    root, users_directory = _cache_root(), numba.config.CACHE_DIR
    if root:
        numba.config.CACHE_DIR = str(root / _source_key(function.__module__))
    try:
        return numba.njit(function, cache=bool(root), nogil=True, error_model="numpy", **options)
    finally:
        numba.config.CACHE_DIR = users_directory


def kernel(function: Callable[..., Any]) -> Any:
    """Compile a function that allocates nothing, and so needs no reference counts."""
    return _compile_lazily(function, _nrt=False, fastmath={"contract", "reassoc"})


def inline(function: Callable[..., Any]) -> Any:
    """Like `kernel`, for small helpers whose results should stay in registers."""
    return _compile_lazily(function, _nrt=False, fastmath={"contract", "reassoc"}, forceinline=True)


def allocating_kernel(function: Callable[..., Any]) -> Any:
    """Compile a function that creates arrays or calls BLAS."""
    return _compile_lazily(function, fastmath={"contract", "reassoc"})
