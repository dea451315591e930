"""Compiling a kernel that another one calls.

Numba would give it wrappers for Python and for C, optimize it and make its machine code, and then do the last two again
within each of its callers. Here it stays LLVM code until the outermost caller is compiled, which halves the time.
"""

import functools
from collections.abc import Callable
from typing import Any

from numba.core.codegen import JITCodeLibrary
from numba.core.compiler import Compiler
from numba.core.registry import CPUDispatcher


class _UnfinishedLibrary(JITCodeLibrary):
    """LLVM code that is only linked into other libraries."""

    def _optimize_final_module(self) -> None:
        """The outermost caller does that."""

    def _finalize_final_module(self) -> None:
        self._finalized = True


class _NestedCompiler(Compiler):
    def compile_extra(self, function: Callable[..., Any]) -> Any:
        state = self.state
        state.flags.no_compile = True
        state.flags.no_cpython_wrapper = True
        state.flags.no_cfunc_wrapper = True
        state.library = _UnfinishedLibrary(state.targetctx.codegen(), function.__qualname__)
        return super().compile_extra(function)


@functools.cache
def _for_nested_kernels(compiler_class: type) -> type:
    return type("NestedCompiler", (_NestedCompiler, compiler_class), {})


class NestedKernel(CPUDispatcher):
    """A function that only kernels can call."""

    def __init__(self, function: Callable[..., Any], options: dict[str, Any], compiler_class: type) -> None:
        super().__init__(function, targetoptions=options, pipeline_class=_for_nested_kernels(compiler_class))

    def add_overload(self, compiled: Any) -> None:
        entry_point = object()  # there is no machine code, but Numba looks a callee up by this
        self.targetctx.insert_user_function(entry_point, compiled.fndesc, [compiled.library])
        self.overloads[tuple(compiled.signature.args)] = compiled._replace(entry_point=entry_point)
