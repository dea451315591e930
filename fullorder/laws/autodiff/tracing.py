"""Plain Python as part of a kernel.

While a kernel is compiled, the Python function is called once with `Traced` numbers. They compute nothing: each
operation on them appends its SIMD instruction to the kernel. Classes, dicts and loops leave no trace in the result.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from morphfe.fullorder.compiled import vectors
from morphfe.fullorder.compiled.jit import WIDTH
from morphfe.fullorder.compiled.pointers import load

_MANTISSA_BITS = 52  # of an IEEE 754 double
_EXPONENT_BIAS = 1023
# Adding this to a number rounds it to a whole one, and leaves that plus the bias in the last bits of the sum.
_ROUNDER = 1.5 * 2.0**_MANTISSA_BITS + _EXPONENT_BIAS
_LARGEST_EXPONENT = 700.0  # exp overflows at 709.8
_LAST_POWER_OF_EXP = 13  # the series' argument is below 0.347, so the next term is below rounding


@dataclass(frozen=True)
class _Emitter:
    """The place in a kernel at which instructions are being written."""

    context: Any
    builder: Any
    vector_type: Any  # Numba's type of a lane vector

    def instruction_of(self, number: Any) -> Any:
        """What stands for a `Traced` or a float in the kernel."""
        if isinstance(number, Traced):
            return number.instruction
        return ir.VectorType(ir.DoubleType(), WIDTH)([float(number)] * WIDTH)

    def arithmetic(self, name: str, left: Any, right: Any) -> Any:
        if not all(isinstance(operand, Traced | float | int) for operand in (left, right)):
            return NotImplemented  # so that Python asks the other operand, which is a jet
        emit = getattr(self.builder, name)
        return Traced(self, emit(self.instruction_of(left), self.instruction_of(right), flags=("contract",)))

    def call(self, function: Any, argument_types: list[Any], instructions: list[Any]) -> "Traced":
        """Call one of the compiled functions of `vectors`."""
        function_type = self.context.typing_context.resolve_value_type(function)
        signature = self.context.typing_context.resolve_function_type(function_type, tuple(argument_types), {})
        return Traced(self, self.context.get_function(function_type, signature)(self.builder, instructions))

    def on_vectors(self, function: Any, *numbers: Any) -> "Traced":
        return self.call(function, [self.vector_type] * len(numbers), [self.instruction_of(each) for each in numbers])


@dataclass(frozen=True, eq=False)
class Traced:
    """A lane vector that a kernel will compute."""

    emitter: _Emitter
    instruction: Any

    def __add__(self, other: Any) -> Any:
        return self if other == 0 else self.emitter.arithmetic("fadd", self, other)

    def __mul__(self, other: Any) -> Any:
        return self if other == 1 else self.emitter.arithmetic("fmul", self, other)

    __radd__ = __add__
    __rmul__ = __mul__

    def __sub__(self, other: Any) -> Any:
        return self.emitter.arithmetic("fsub", self, other)

    def __rsub__(self, other: Any) -> Any:
        return self.emitter.arithmetic("fsub", other, self)

    def __truediv__(self, other: Any) -> Any:
        return self.emitter.arithmetic("fdiv", self, other)

    def __rtruediv__(self, other: Any) -> Any:
        return self.emitter.arithmetic("fdiv", other, self)

    def __neg__(self) -> Any:
        return -1.0 * self

    def __pow__(self, exponent: Any) -> Any:
        """Any base to a whole power from 1 on, or a positive base to any power."""
        if isinstance(exponent, int) and exponent >= 1:
            return self if exponent == 1 else self * self ** (exponent - 1)
        return (exponent * self.log()).exp()

    def __bool__(self) -> bool:
        raise TypeError("A formula cannot branch on a number that is known only when it runs. Use `if_less`.")

    def if_less(self, limit: float, yes: Any, no: Any) -> "Traced":
        return self.emitter.on_vectors(vectors.if_less, self, limit, yes, no)

    def sqrt(self) -> "Traced":
        return self.emitter.on_vectors(vectors.sqrt, self)

    def log(self) -> "Traced":
        return self.emitter.on_vectors(vectors.log, self)

    def exp(self) -> "Traced":
        """exp x = 2^n exp r, with n the whole number nearest to x / log 2. LLVM's own would call libm for each lane."""
        x = self.if_less(-_LARGEST_EXPONENT, -_LARGEST_EXPONENT, self)
        rounded = x * math.log2(math.e) + _ROUNDER
        remainder = x - (rounded - _ROUNDER) * math.log(2.0)
        square = remainder * remainder
        # The even and the odd powers are summed apart, which halves the time that one operation waits for another.
        even = 1 / math.factorial(_LAST_POWER_OF_EXP - 1)
        odd = 1 / math.factorial(_LAST_POWER_OF_EXP)
        for power in range(_LAST_POWER_OF_EXP - 3, -1, -2):
            even = even * square + 1 / math.factorial(power)
            odd = odd * square + 1 / math.factorial(power + 1)
        return x.if_less(_LARGEST_EXPONENT, (even + remainder * odd) * rounded._power_of_two(), math.nan)

    def _power_of_two(self) -> "Traced":
        """2^n from n + _ROUNDER: its last bits become the exponent."""
        builder = self.emitter.builder
        integers = ir.VectorType(ir.IntType(64), WIDTH)
        bits = builder.shl(builder.bitcast(self.instruction, integers), integers([_MANTISSA_BITS] * WIDTH))
        return Traced(self.emitter, builder.bitcast(bits, self.instruction.type))


def traced(function: Callable[..., Any], result: Any = None) -> Any:
    """Make `function(name, constants, *variables)` callable in kernels, as `f(name, count, constants, variables)`.

    There `name` and `count` are known at compile time, `constants` points at `count` floats, and `variables` is a tuple
    of lane vectors. The function returns one number, or else the named tuple of numbers `result`.
    """

    @intrinsic(prefer_literal=True)
    def in_kernel(_: Any, name: Any, count: Any, constants: Any, variables: Any) -> Any:
        if not (isinstance(name, types.StringLiteral) and isinstance(count, types.IntegerLiteral)):
            return None
        vector_type = variables.dtype
        result_type = types.NamedUniTuple(vector_type, len(result._fields), result) if result else vector_type

        def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
            emitter = _Emitter(context, builder, vector_type)
            _, _, first_constant, packed_variables = arguments
            scalars = [load(context, builder, first_constant, cgutils.intp_t(i)) for i in range(count.literal_value)]
            unpacked = [builder.extract_value(packed_variables, i) for i in range(len(variables))]
            answer = function(
                name.literal_value,
                [emitter.call(vectors.splat, [types.float64], [scalar]) for scalar in scalars],
                *(Traced(emitter, vector) for vector in unpacked),
            )
            if result is None:
                return emitter.instruction_of(answer)
            return context.make_tuple(builder, result_type, [emitter.instruction_of(each) for each in answer])

        return result_type(name, count, constants, variables), generate

    return in_kernel
