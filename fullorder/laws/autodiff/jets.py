"""Numbers that carry their first and second derivatives through a formula.

The entries of a `Jet` are floats, arrays, or the `tracing.Traced` numbers of a kernel that is being compiled. A
derivative that is zero by the form of the formula is left out, and so costs the kernel nothing.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import numpy as np

Number = Any  # a float, an array, a `tracing.Traced` or a `Jet`


def log(x: Number) -> Number:
    """Natural logarithm; NaN unless x > 0."""
    if isinstance(x, float):
        return math.log(x) if x > 0 else math.nan
    return x.log()


def exp(x: Number) -> Number:
    return math.exp(x) if isinstance(x, float) else x.exp()


def sqrt(x: Number) -> Number:
    """Square root. Like `log`, it is NaN for a float that is not positive, where it has no derivative."""
    if isinstance(x, float):
        return math.sqrt(x) if x > 0 else math.nan
    return np.sqrt(x) if isinstance(x, np.ndarray) else x.sqrt()


def if_less(x: Number, limit: float, yes: Number, no: Number) -> Number:
    """`yes if x < limit else no`. A formula cannot use Python's `if`, because each SIMD lane chooses for itself."""
    if isinstance(x, float):
        return yes if x < limit else no
    return x.if_less(limit, yes, no)


def _sum(*terms: dict[Any, Number]) -> dict[Any, Number]:
    total: dict[Any, Number] = {}
    for term in terms:
        for key, entry in term.items():
            total[key] = total[key] + entry if key in total else entry
    return total


def _times(factor: Number, derivatives: dict[Any, Number]) -> dict[Any, Number]:
    return {key: factor * entry for key, entry in derivatives.items()}


def _outer(left: dict[int, Number], right: dict[int, Number]) -> dict[tuple[int, int], Number]:
    """The upper triangle of the outer product of two gradients."""
    return {(a, b): left[a] * right[b] for a in left for b in right if a <= b}


@dataclass(frozen=True)
class Jet:
    """A value with its derivatives by numbered variables."""

    value: Number
    gradient: dict[int, Number] = field(default_factory=dict)
    hessian: dict[tuple[int, int], Number] = field(default_factory=dict)  # its upper triangle

    @classmethod
    def variable(cls, number: int, value: Number) -> "Jet":
        return cls(value, {number: 1.0})

    def first(self, a: int) -> Number:
        """The derivative by the variable a."""
        return self.gradient.get(a, 0.0)

    def second(self, a: int, b: int) -> Number:
        """The second derivative by the variables a and b."""
        return self.hessian.get((min(a, b), max(a, b)), 0.0)

    def _chain(self, value: Number, slope: Number, curvature: Number) -> "Jet":
        """The chain rule: a function of this jet, given the function's own value and derivatives."""
        from_curvature = _outer(_times(curvature, self.gradient), self.gradient)
        return Jet(value, _times(slope, self.gradient), _sum(_times(slope, self.hessian), from_curvature))

    def through(self, function: Callable[["Jet"], "Jet"]) -> "Jet":
        """`function(self)`. For a long function it is cheaper, since the chain rule is applied only once."""
        alone = function(Jet.variable(0, self.value))
        return self._chain(alone.value, alone.first(0), alone.second(0, 0))

    def __add__(self, other: Number) -> "Jet":
        if not isinstance(other, Jet):
            return Jet(self.value + other, self.gradient, self.hessian)
        return Jet(self.value + other.value, _sum(self.gradient, other.gradient), _sum(self.hessian, other.hessian))

    def __mul__(self, other: Number) -> "Jet":
        if not isinstance(other, Jet):
            return Jet(other * self.value, _times(other, self.gradient), _times(other, self.hessian))
        gradient = _sum(_times(other.value, self.gradient), _times(self.value, other.gradient))
        hessian = _sum(
            _times(other.value, self.hessian),
            _times(self.value, other.hessian),
            _outer(self.gradient, other.gradient),
            _outer(other.gradient, self.gradient),
        )
        return Jet(self.value * other.value, gradient, hessian)

    __radd__ = __add__
    __rmul__ = __mul__

    def __neg__(self) -> "Jet":
        return -1.0 * self

    def __sub__(self, other: Number) -> "Jet":
        return self + -other

    def __rsub__(self, other: Number) -> "Jet":
        return -self + other

    def __truediv__(self, other: Number) -> "Jet":
        return self * (1.0 / other)

    def __rtruediv__(self, other: Number) -> "Jet":
        inverse = 1.0 / self.value
        square = inverse * inverse
        return other * self._chain(inverse, -square, 2.0 * square * inverse)

    def __pow__(self, exponent: Number) -> "Jet":
        """Any base to a whole power from 1 on, or a positive base to any power."""
        if isinstance(exponent, int) and exponent >= 1:
            return self if exponent == 1 else self * self ** (exponent - 1)
        return self.through(lambda base: exp(exponent * log(base)))

    def log(self) -> "Jet":
        inverse = 1.0 / self.value
        return self._chain(log(self.value), inverse, -inverse * inverse)

    def exp(self) -> "Jet":
        value = exp(self.value)
        return self._chain(value, value, value)

    def sqrt(self) -> "Jet":
        root = sqrt(self.value)
        slope = 0.5 / root
        return self._chain(root, slope, -2.0 * slope * slope * slope)

    def if_less(self, limit: float, yes: "Jet", no: "Jet") -> "Jet":
        def chosen(of_yes: dict[Any, Number], of_no: dict[Any, Number]) -> dict[Any, Number]:
            keys = sorted(of_yes | of_no)
            return {key: if_less(self.value, limit, of_yes.get(key, 0.0), of_no.get(key, 0.0)) for key in keys}

        value = if_less(self.value, limit, yes.value, no.value)
        return Jet(value, chosen(yes.gradient, no.gradient), chosen(yes.hessian, no.hessian))
