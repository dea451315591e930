"""The checked mode, MORPHFE_CHECKED=1: an access beyond an array raises an IndexError that shows where it happened.

A check that fails calls back into Python, to note the index, and leaves its kernel. Each kernel that is left so
notes its line, so the notes add up to a traceback. Each kernel also sets a flag when it is entered, for the tests.
"""

import ctypes
import threading
import traceback
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

import llvmlite.binding
from llvmlite import ir
from numba.core import cgutils, lowering
from numba.core.compiler import Compiler
from numba.core.compiler_machinery import register_pass
from numba.core.ir import Return
from numba.core.typed_passes import NativeLowering

_NO_AXIS = -1  # a pointer has none

_entered: dict[str, ctypes.c_bool] = {}  # by `_flag_name`


class _Notes(threading.local):
    """What the checks have found in this thread's current call of a kernel."""

    def __init__(self) -> None:
        self.clear()

    def clear(self) -> None:
        self.fault: str | None = None
        self.lines: list[traceback.FrameSummary] = []  # the innermost first
        self.is_complete = False  # only the first fault is reported


_notes = _Notes()


# What machine code calls


@ctypes.CFUNCTYPE(None, ctypes.c_ssize_t, ctypes.c_ssize_t, ctypes.c_ssize_t)
def _note_index(index: int, count: int, axis: int) -> None:
    if _notes.fault is not None:  # a kernel goes on after a fault in a law, which it calls by address
        _notes.is_complete = True
    elif axis == _NO_AXIS:
        _notes.fault = f"A pointer reaches item {index} of an array that has {count}."
    else:
        _notes.fault = f"Index {index} is beyond axis {axis} of an array, whose length is {count}."


@ctypes.CFUNCTYPE(None, ctypes.c_char_p, ctypes.c_ssize_t, ctypes.c_char_p)
def _note_line(file: bytes, line: int, function: bytes) -> None:
    if not _notes.is_complete:
        _notes.lines.append(traceback.FrameSummary(file.decode(), line, function.decode()))


def _call_back(builder: Any, name: str, arguments: list[Any]) -> None:
    kind = ir.FunctionType(ir.VoidType(), [argument.type for argument in arguments])
    builder.call(cgutils.get_or_insert_function(builder.module, kind, name), arguments)


# What the compiler adds to a kernel


def check_index(context: Any, builder: Any, index: Any, count: Any, axis: int = _NO_AXIS) -> None:
    """Emit the instructions that leave the kernel unless 0 <= index < count.

    Numba has already added `count` to a negative index of an array, which counts from the end.
    """
    is_outside = builder.or_(builder.icmp_signed("<", index, index.type(0)), builder.icmp_signed(">=", index, count))
    with cgutils.if_unlikely(builder, is_outside):
        _call_back(builder, "morphfe_note_index", [index, count, cgutils.intp_t(axis)])
        context.call_conv.return_user_exc(builder, IndexError)


def _flag_name(function: Callable[..., Any]) -> str:
    return f"{function.__module__}.{function.__name__}:{function.__code__.co_firstlineno}"


class _NotingLower(lowering.Lower):
    """Turns a kernel's statements into LLVM instructions, with the flag and the notes."""

    def pre_block(self, block: Any) -> None:
        super().pre_block(block)
        if block is self.blocks[self.firstblk]:
            flag = ir.GlobalVariable(self.module, cgutils.int8_t, _flag_name(self.func_ir.func_id.func))
            self.builder.store(cgutils.int8_t(1), flag)

    def lower_inst(self, statement: Any) -> None:
        known_blocks = len(self.function.blocks)
        super().lower_inst(statement)
        if isinstance(statement, Return):
            return
        # Any other statement returns only with an error: its own, or that of a kernel that it calls.
        for block in self.function.blocks[known_blocks:]:
            if isinstance(block.terminator, ir.Ret):
                self._note_line_in(block, statement.loc)

    def _note_line_in(self, block: Any, place: Any) -> None:
        file = self.context.insert_const_string(self.module, place.filename)
        function = self.context.insert_const_string(self.module, self.func_ir.func_id.func.__name__)
        with self.builder.goto_block(block):
            _call_back(self.builder, "morphfe_note_line", [file, cgutils.intp_t(place.line), function])


@register_pass(mutates_CFG=True, analysis_only=False)
class _NotingLowering(NativeLowering):
    _name = "morphfe_noting_lowering"
    lowering_class = _NotingLower


class CheckingCompiler(Compiler):
    """Numba's own, but for the step that makes LLVM instructions."""

    def define_pipelines(self) -> list[Any]:
        (steps,) = super().define_pipelines()
        steps.passes = [(_NotingLowering if step is NativeLowering else step, text) for step, text in steps.passes]
        steps.finalize()
        return [steps]


# What Python calls


def prepare_checks() -> None:
    """Once in a process, before any checked kernel is compiled or loaded."""
    cgutils.do_boundscheck = check_index  # Numba's own check of an array tells neither the index nor the length
    # Machine code finds these by name, since their addresses differ from process to process.
    llvmlite.binding.add_symbol("morphfe_note_index", ctypes.cast(_note_index, ctypes.c_void_p).value)
    llvmlite.binding.add_symbol("morphfe_note_line", ctypes.cast(_note_line, ctypes.c_void_p).value)


def add_flag(function: Callable[..., Any]) -> None:
    """Make the flag that the kernel of `function` sets. Kernels from one factory share it."""
    name = _flag_name(function)
    flag = _entered.setdefault(name, ctypes.c_bool())
    llvmlite.binding.add_symbol(name, ctypes.addressof(flag))


def entered_kernels() -> set[str]:
    """Those that have run in this process, by themselves or within another, each as module.function:line."""
    return {name for name, flag in _entered.items() if flag.value}


@contextmanager
def reporting_faults() -> Iterator[None]:
    """Around the call of a kernel: raise an IndexError with what its checks have noted."""
    _notes.clear()
    try:
        yield
    except IndexError as error:  # Numba itself checks the index of a tuple, and leaves no note
        _notes.fault = _notes.fault or f"{error}."
    if _notes.fault is not None:
        lines = "".join(traceback.format_list(_notes.lines[::-1]))
        raise IndexError(f"{_notes.fault} In the kernels, innermost last:\n{lines.rstrip()}")
