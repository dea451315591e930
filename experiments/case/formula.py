"""Arithmetic in x and y. The text is parsed, and its tree is walked: it is never run as code."""

import ast
import warnings
from collections.abc import Callable

import numpy as np

from morphfe.fullorder.fem.mesh import place
from morphfe.fullorder.support.arrays import Array
from morphfe.fullorder.support.errors import InputError, suggest

_UNARY = {name: getattr(np, name) for name in "abs sqrt exp log sin cos tan asin acos atan sinh cosh tanh sign".split()}  # noqa: SIM905
FUNCTIONS: dict[str, np.ufunc] = _UNARY | {"min": np.minimum, "max": np.maximum, "atan2": np.arctan2}
_OPERATORS: dict[type, Callable[..., Array]] = {
    ast.Add: np.add,
    ast.Sub: np.subtract,
    ast.Mult: np.multiply,
    ast.Div: np.divide,
    ast.Pow: np.power,
    ast.UAdd: np.positive,
    ast.USub: np.negative,
}
_LONGEST = 500  # characters, which also bounds the depth of the tree


def _walk(node: ast.AST, names: dict[str, Array]) -> Array:
    match node:
        case ast.Constant(value=value) if type(value) in (int, float):
            return np.array(float(value))  # type: ignore[arg-type]
        case ast.Name(id=name):
            if name.lower() not in names:
                raise InputError(f"'{name}' is unknown. {suggest(name, names)}")
            return names[name.lower()]
        case ast.BinOp(op=ast.BitXor()):
            raise InputError("write a power as ** instead of ^.")
        case ast.BinOp(left=left, op=op, right=right) if type(op) in _OPERATORS:
            return _OPERATORS[type(op)](_walk(left, names), _walk(right, names))
        case ast.UnaryOp(op=op, operand=operand) if type(op) in _OPERATORS:
            return _OPERATORS[type(op)](_walk(operand, names))
        case ast.Call(func=ast.Name(id=name), args=arguments, keywords=[]):
            if (function := FUNCTIONS.get(name.lower())) is None:
                raise InputError(f"there is no function '{name}'. {suggest(name, FUNCTIONS)}")
            if len(arguments) != function.nin:
                raise InputError(f"{name} takes {function.nin} argument(s).")
            return function(*(_walk(argument, names) for argument in arguments))
    raise InputError(
        f"'{ast.unparse(node)}' is not allowed. Use numbers with a decimal point, x, y, pi, + - * / ** and functions."
    )


def evaluate_formula(formula: float | str, places: Array, key: str) -> Array:
    """The values (p,) of a number or formula at `places` (p, 2). Errors name `key`."""
    text = " ".join(str(formula).replace("\u2212", "-").split())
    if len(text) > _LONGEST:
        raise InputError(f"{key}: the formula is longer than {_LONGEST} characters. Shorten it.")
    try:
        with np.errstate(all="ignore"), warnings.catch_warnings(action="ignore"):
            values = _walk(
                ast.parse(text, mode="eval").body, {"x": places[:, 0], "y": places[:, 1], "pi": np.array(np.pi)}
            )
    except InputError as error:
        raise InputError(f"{key} = '{text}': {error}") from error
    except (SyntaxError, ValueError, OverflowError, RecursionError, MemoryError) as error:
        raise InputError(f"{key} = '{text}' is not a formula. Write one such as \"1 - y**2 / 64\".") from error
    values = np.broadcast_to(values, len(places))
    if not np.isfinite(values).all():
        where = place(places[np.argmin(np.isfinite(values))])
        raise InputError(f"{key} = '{text}' is too large or undefined at {where}. It must be a finite number.")
    return values
