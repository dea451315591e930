"""The decorators that compile a function with Numba when it is first called, and the number of SIMD lanes."""

from collections.abc import Callable
from typing import Any

import llvmlite.binding
import numba

from morphfe.fullorder.support.compiled.cache import KernelCache
from morphfe.fullorder.support.environment import asked_lanes


def _natural_width() -> int:
    features = numba.config.CPU_FEATURES
    if features is None:
        features = llvmlite.binding.get_host_cpu_features().flatten()
    # Four doubles fill one AVX2 register, or a pair of NEON ones.
    return 8 if "+avx512f" in features else 4


WIDTH = asked_lanes() or _natural_width()


def _compile_lazily(function: Callable[..., Any], **options: Any) -> Any:
    dispatcher = numba.njit(function, nogil=True, error_model="numpy", fastmath={"contract", "reassoc"}, **options)
    dispatcher._cache = KernelCache(function, (WIDTH, options))
    return dispatcher


def kernel(function: Callable[..., Any]) -> Any:
    """Compile a function that allocates nothing, and so needs no reference counts."""
    return _compile_lazily(function, _nrt=False)


def inline(function: Callable[..., Any]) -> Any:
    """Like `kernel`, for small helpers whose results should stay in registers."""
    return _compile_lazily(function, _nrt=False, forceinline=True)


def allocating_kernel(function: Callable[..., Any]) -> Any:
    """Compile a function that creates arrays or calls BLAS."""
    return _compile_lazily(function)
