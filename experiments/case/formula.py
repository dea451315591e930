"""Arithmetic in x, y and t. The text is parsed, and its tree is walked: it is never run as code."""

import ast
import warnings
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager

import numpy as np

from morphfe.fullorder.base.arrays import Array
from morphfe.fullorder.base.errors import InputError, suggest
from morphfe.fullorder.fem.mesh import place
from morphfe.fullorder.files.text import look_alike
from morphfe.online.structure.loading import LoadPath, Schedule

_IN_NUMPY = ("abs", "sign", "sqrt", "exp", "log", "sin", "cos", "tan", "asin", "acos", "atan", "sinh", "cosh", "tanh")
FUNCTIONS: dict[str, np.ufunc] = {name: getattr(np, name) for name in _IN_NUMPY}
FUNCTIONS |= {"min": np.minimum, "max": np.maximum, "atan2": np.arctan2}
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
            function = FUNCTIONS.get(name.lower())
            if function is None:
                raise InputError(f"there is no function '{name}'. {suggest(name, FUNCTIONS)}")
            if len(arguments) != function.nin:
                raise InputError(f"{name} takes {function.nin} argument(s).")
            return function(*(_walk(argument, names) for argument in arguments))
    raise InputError(
        f"'{ast.unparse(node)}' is not allowed. Use numbers with a decimal point, x, y, t, pi, "
        "+ - * / ** and functions."
    )


class Formula:
    """A number or a formula of a case file. Errors name its `key`."""

    def __init__(self, written: float | str, key: str) -> None:
        self.key = key
        self._text = " ".join(str(written).replace("\N{MINUS SIGN}", "-").split())
        if len(self._text) > _LONGEST:
            raise InputError(f"{key}: the formula is longer than {_LONGEST} characters. Shorten it.")
        with self._explaining(), warnings.catch_warnings(action="ignore"):
            self._tree = ast.parse(self._text, mode="eval").body
        self.names = {node.id.lower() for node in ast.walk(self._tree) if isinstance(node, ast.Name)}

    @contextmanager
    def _explaining(self) -> Iterator[None]:
        try:
            yield
        except InputError as error:
            raise InputError(f"{self.key} = '{self._text}': {error}") from error
        except (SyntaxError, ValueError, OverflowError, RecursionError, MemoryError) as error:
            mend = look_alike(self._text) or 'Write one such as "1 - y**2 / 64".'
            raise InputError(f"{self.key} = '{self._text}' is not a formula. {mend}") from error

    def unchecked(self, places: Array, t: float = 1.0) -> Array:
        """The values (p,) at `places` (p, 2), as written. They need not be finite."""
        names = {"x": places[:, 0], "y": places[:, 1], "t": np.array(t), "pi": np.array(np.pi)}
        with self._explaining(), np.errstate(all="ignore"):
            return np.broadcast_to(_walk(self._tree, names), len(places))

    def evaluate(self, places: Array, t: float = 1.0) -> Array:
        """The same, or an error that names a place where they are not."""
        values = self.unchecked(places, t)
        if not np.isfinite(values).all():
            where = place(places[np.argmin(np.isfinite(values))])
            when = f" and t = {t:.6g}" if "t" in self.names else ""
            raise InputError(
                f"{self.key} = '{self._text}' is too large or undefined at {where}{when}. It must be a finite number."
            )
        return values

    def schedule(self, places: Array, path: LoadPath) -> Schedule:
        """The values (p,) at `places` (p, 2) along the load path. What does not hold t is multiplied by it."""
        if "t" not in self.names:
            return path.proportional(self.evaluate(places))
        schedule = path.schedule(lambda t: self.evaluate(places, t))
        for step in range(1, path.step_count + 1):  # so that an error comes before the run, and not half way
            schedule(path.time_of(step))
        return schedule


def vector_schedule(written: Sequence[float | str], key: str, places: Array, path: LoadPath) -> Schedule:
    """The values (p, c) of c numbers or formulas."""
    components = [Formula(value, key).schedule(places, path) for value in written]
    return lambda time: np.column_stack([component(time) for component in components])
