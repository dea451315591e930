"""The decorators that compile a function with Numba when it is first called, and the number of SIMD lanes."""

from collections.abc import Callable
from typing import Any

import llvmlite.binding
import numba
from numba.core.registry import CPUDispatcher

from morphfe.fullorder.compiled.cache import KernelCache
from morphfe.fullorder.compiled.nested import NestedKernel
from morphfe.fullorder.machine.environment import asked_lanes
from morphfe.fullorder.machine.garbage import without_garbage_collection


def _natural_width() -> int:
    features = numba.config.CPU_FEATURES
    if features is None:
        features = llvmlite.binding.get_host_cpu_features().flatten()
    # Four doubles fill one AVX2 register, or a pair of NEON ones.
    return 8 if "+avx512f" in features else 4


WIDTH = asked_lanes() or _natural_width()

_OPTIONS = {"nopython": True, "nogil": True, "error_model": "numpy", "fastmath": {"contract", "reassoc"}}


class _Kernel(CPUDispatcher):
    """What Python calls. To the compiler of another kernel it appears as its `nested` form."""

    def __init__(self, function: Callable[..., Any], **options: bool) -> None:
        self.nested = NestedKernel(function, _OPTIONS | options)
        super().__init__(function, targetoptions=_OPTIONS | options)
        self._cache = KernelCache(function, (WIDTH, options))

    @property
    def _numba_type_(self) -> Any:
        return self.nested._numba_type_

    def compile(self, signature: Any) -> Any:
        with without_garbage_collection(), self._cache.turn(signature, self.targetctx):
            return super().compile(signature)


def kernel(function: Callable[..., Any]) -> Any:
    """Compile a function that allocates nothing, and so needs no reference counts."""
    return _Kernel(function, _nrt=False, no_cfunc_wrapper=True)


def inline(function: Callable[..., Any]) -> Any:
    """Like `kernel`, for small helpers whose results should stay in registers."""
    return _Kernel(function, _nrt=False, no_cfunc_wrapper=True, forceinline=True)


def allocating_kernel(function: Callable[..., Any]) -> Any:
    """Compile a function that creates arrays or calls BLAS."""
    return _Kernel(function)
