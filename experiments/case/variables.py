"""The values of a case that a gradient is taken by, or that a design varies: those of the holes and the materials."""

import copy
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from morphfe.experiments.case import Case, checked_table
from morphfe.experiments.case.fields import data_of
from morphfe.experiments.case.holes import HOLE_KEYS, Spans, written_holes
from morphfe.experiments.case.material import CONSTANTS
from morphfe.experiments.case.schema.part import FieldTable
from morphfe.fullorder.base.arrays import Array
from morphfe.fullorder.base.errors import InputError, suggest
from morphfe.fullorder.base.raster import raster_places

Path = tuple[str | int, ...]  # into a case's content

_STEP = re.compile(r"([^.\[\]]+)|\[(\d+)\]")
_KEY = re.compile(r"[^.\[\]]+(\.[^.\[\]]+|\[\d+\])+")
_EXAMPLES = "cell.diameter, cell.second_diameter, cell.shape[1], or a constant such as material.c10 or region[1].mu"
_FOR_A_MEAN = (9, 9)
_MARGIN = 1e-5  # of a span beyond its values, in their unit


@dataclass(frozen=True, eq=False)
class Leaf:
    """One number, or one field."""

    path: Path
    values: Array  # (), a grid (rows, columns), or the data (p,) of a mesh
    hole_key: str | None = None  # as in `HOLE_KEYS`
    data: str | None = None  # their name

    @property
    def is_field(self) -> bool:
        return self.values.ndim > 0


@dataclass(frozen=True, eq=False)
class Variable:
    """What a `key` names: one leaf, or a list of them."""

    key: str
    leaves: tuple[Leaf, ...]
    shape: tuple[int, ...]

    @classmethod
    def of(cls, case: Case, key: str) -> Self:
        path, written = _located(case.content, key)
        if not isinstance(written, list):
            leaf = _leaf(case, key, path, written)
            return cls(key, (leaf,), leaf.values.shape)
        leaves = tuple(_leaf(case, key, (*path, number), each) for number, each in enumerate(written))
        if len({leaf.values.shape for leaf in leaves}) > 1:
            raise InputError(f"The entries of {key} differ in their shape. Name each, as in {key}[1].")
        return cls(key, leaves, (len(leaves), *leaves[0].values.shape))

    @property
    def values(self) -> Array:
        return np.reshape([leaf.values for leaf in self.leaves], self.shape)

    def holding(self, values: ArrayLike) -> "Variable":
        """With other `values`. A number or a grid may become a grid of any size."""
        values = np.asarray(values, float)
        is_list = self.shape != self.leaves[0].values.shape
        by_leaf = list(values) if is_list and values.ndim else [values]
        allowed = (0, 2) if self.leaves[0].hole_key else (0,)
        if len(by_leaf) != len(self.leaves) or by_leaf[0].ndim not in allowed:
            raise InputError(
                f"{self.key} has the shape {self.shape}, and cannot take values of the shape {values.shape}."
            )
        leaves = tuple(replace(leaf, values=np.array(own), data=None) for leaf, own in zip(self.leaves, by_leaf))
        return Variable(self.key, leaves, values.shape)


def _located(content: dict[str, Any], key: str) -> tuple[Path, Any]:
    """The path as the case spells it, and what stands there. Lists count from 1."""
    if not (isinstance(key, str) and _KEY.fullmatch(key)):
        raise InputError(f"{key!r} names no value. Give {_EXAMPLES}.")
    path: list[str | int] = []
    found: Any = content
    for word, number in _STEP.findall(key):
        names = {each.strip().lower(): each for each in found} if isinstance(found, dict) else {}
        if word.strip().lower() in names:
            path.append(names[word.strip().lower()])
        elif number and isinstance(found, list) and 1 <= int(number) <= len(found):
            path.append(int(number) - 1)
        else:
            raise InputError(f"The case has no {key}. Write its value there. {suggest(word, names) if names else ''}")
        found = found[path[-1]]
    return tuple(path), found


def _hole_key(path: Path) -> str:
    """As `HOLE_KEYS` would spell it."""
    return "".join(f".{each.strip().lower()}" if isinstance(each, str) else f"[{each + 1}]" for each in path)[1:]


def _leaf(case: Case, key: str, path: Path, written: Any) -> Leaf:
    words = [each.strip().lower() for each in path if isinstance(each, str)]
    if words[0] in ("material", "region") and words[-1] in CONSTANTS and not isinstance(written, dict):
        return Leaf(path, np.array(float(written)))
    hole_key = _hole_key(path)
    if hole_key not in HOLE_KEYS or case.table.cell is None:
        raise InputError(f"{key} cannot be varied. Give {_EXAMPLES}.")
    value = written_holes(case.table.cell)[hole_key]
    if isinstance(value, str):
        raise InputError(f"{key} is a formula, which has no values to vary. Write a number, or {{ grid = [[...]] }}.")
    if not isinstance(value, FieldTable):
        return Leaf(path, np.array(float(value)), hole_key)
    if value.grid:
        return Leaf(path, np.array(value.grid, float), hole_key)
    return Leaf(path, data_of(str(value.data), hole_key, case.outline).values, hole_key, value.data)


def variables_of(case: Case, keys: str | Sequence[str]) -> list[Variable]:
    variables = [Variable.of(case, key) for key in ([keys] if isinstance(keys, str) else keys)]
    paths = [leaf.path for variable in variables for leaf in variable.leaves]
    if len(set(paths)) < len(paths):
        raise InputError(f"Among {', '.join(each.key for each in variables)}, a value is named twice. Name it once.")
    return variables


def with_leaves(case: Case, leaves: Sequence[Leaf]) -> Case:
    """The case with the values of these `leaves`."""
    content = dict(case.content)
    for leaf in leaves:
        table: Any = content
        for step in leaf.path[:-1]:
            table[step] = copy.copy(table[step])
            table = table[step]
        table[leaf.path[-1]] = {"grid": leaf.values.tolist()} if leaf.is_field else float(leaf.values)
    return replace(case, content=content, table=checked_table(content), argument=None)


def with_values(case: Case, values: Mapping[str, ArrayLike]) -> Case:
    """The case with other values for some keys."""
    return with_leaves(
        case, [leaf for key, own in values.items() for leaf in Variable.of(case, key).holding(own).leaves]
    )


def on_grid(case: Case, key: str, counts: Sequence[int] | None) -> Case:
    """The case with the holes of a `key` as a grid of these `counts` (2,) of columns and rows, or as their mean."""
    path, written = _located(case.content, key)
    paths = [(*path, number) for number in range(len(written))] if isinstance(written, list) else [path]
    leaves = []
    for each in paths:
        if _hole_key(each) in HOLE_KEYS and case.holes and case.outline:
            places = raster_places(case.outline.bounds, np.array(counts or _FOR_A_MEAN))
            values = case.holes.fields[_hole_key(each)](places.reshape(-1, 2)).reshape(places.shape[:2])
            values = np.where(np.isfinite(values), values, np.nanmean(values))
            leaves.append(Leaf(each, values if counts else np.array(values.mean().round(12))))
        elif counts:
            raise InputError(f"{key} has no field. Only the holes of a built-in cell take a grid.")
    return with_leaves(case, leaves)


def spans_of(variables: Sequence[Variable], ranges: Mapping[str, Sequence[float]]) -> Spans:
    """Those of the holes, from the `ranges` that some of the `variables` have under their keys."""
    return {
        leaf.hole_key: (min(ranges[each.key]), max(ranges[each.key]))
        for each in variables
        for leaf in each.leaves
        if leaf.hole_key and each.key in ranges
    }


def spanning(case: Case, leaves: Sequence[Leaf]) -> Case:
    """The case with a family of cells in which these `leaves` vary, even where they are the same everywhere."""
    spans = {}
    for leaf in leaves:
        if leaf.hole_key and case.holes:
            margin = _MARGIN * case.holes.unit_of(leaf.hole_key)
            spans[leaf.hole_key] = (np.nanmin(leaf.values) - margin, np.nanmax(leaf.values) + margin)
    return replace(case, spans=spans | case.spans)
