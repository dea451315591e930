"""The decorators that compile a function with Numba when it is first called, and the number of SIMD lanes."""

from collections.abc import Callable
from typing import Any

import llvmlite.binding
import numba
from numba.core.compiler import Compiler
from numba.core.registry import CPUDispatcher

from morphfe.fullorder.compiled import checked
from morphfe.fullorder.compiled.cache import KernelCache
from morphfe.fullorder.compiled.nested import NestedKernel
from morphfe.fullorder.machine.environment import asked_checks, asked_lanes
from morphfe.fullorder.machine.garbage import without_garbage_collection


def _natural_width() -> int:
    features = numba.config.CPU_FEATURES
    if features is None:
        features = llvmlite.binding.get_host_cpu_features().flatten()
    # Four doubles fill one AVX2 register, or a pair of NEON ones.
    return 8 if "+avx512f" in features else 4


WIDTH = asked_lanes() or _natural_width()
WIDE = 4 * WIDTH  # for dense layers: a weight, once loaded, serves several registers

CHECKED = asked_checks()
if CHECKED:
    checked.prepare_checks()

_OPTIONS = {"nopython": True, "nogil": True, "error_model": "numpy", "fastmath": {"contract", "reassoc"}}


class _Kernel(CPUDispatcher):
    """What Python calls. To the compiler of another kernel it appears as its `nested` form."""

    compiler_class = Compiler

    def __init__(self, function: Callable[..., Any], **options: bool) -> None:
        self.nested = NestedKernel(function, _OPTIONS | options, self.compiler_class)
        super().__init__(function, targetoptions=_OPTIONS | options, pipeline_class=self.compiler_class)
        self._cache = KernelCache(function, (WIDTH, CHECKED, options))

    @property
    def _numba_type_(self) -> Any:
        return self.nested._numba_type_

    def compile(self, signature: Any) -> Any:
        with without_garbage_collection(), self._cache.turn(signature, self.targetctx):
            return super().compile(signature)


class _CheckedKernel(_Kernel):
    """Takes its place in the checked mode."""

    compiler_class = checked.CheckingCompiler

    def __init__(self, function: Callable[..., Any], **options: bool) -> None:
        checked.add_flag(function)
        # Copies of a helper with all its checks would only take longer to compile.
        super().__init__(function, **options | {"boundscheck": True, "forceinline": False})

    def __call__(self, *arguments: Any, **keywords: Any) -> Any:
        with checked.reporting_faults():
            return super().__call__(*arguments, **keywords)


_new_kernel = _CheckedKernel if CHECKED else _Kernel


def kernel(function: Callable[..., Any]) -> Any:
    """Compile a function that allocates nothing, and so needs no reference counts."""
    return _new_kernel(function, _nrt=False, no_cfunc_wrapper=True)


def inline(function: Callable[..., Any]) -> Any:
    """Like `kernel`, for small helpers whose results should stay in registers."""
    return _new_kernel(function, _nrt=False, no_cfunc_wrapper=True, forceinline=True)


def allocating_kernel(function: Callable[..., Any]) -> Any:
    """Compile a function that creates arrays or calls BLAS."""
    return _new_kernel(function)
