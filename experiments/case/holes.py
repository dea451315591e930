"""From the keys of a built-in cell to the family of its holes, and to their values over the part."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from morphfe.experiments.case.fields import UNIT_SQUARE, FieldAt, field_of, may_vary, places_in
from morphfe.experiments.case.formula import Formula
from morphfe.experiments.case.schema.part import CellTable, FieldTable, FieldValue
from morphfe.fullorder.base.arrays import Array
from morphfe.fullorder.base.errors import InputError
from morphfe.fullorder.base.raster import raster_places
from morphfe.fullorder.cell.family import LEAST_CLEARANCE, LEAST_RADIUS, Family
from morphfe.fullorder.cell.pores import DIAMETERS, Pores
from morphfe.fullorder.fem.mesh import Mesh, place
from morphfe.online.structure.hole_field import HoleField

DEFAULT_RESOLUTION = "fine"

HOLE_KEYS = ("cell.diameter", "cell.second_diameter", "cell.shape[1]", "cell.shape[2]")
_MOST_UNEQUAL = 3  # the ratio of the two distances
_LARGEST_VALUE = 10  # in l; beyond it, nothing needs to be told apart
_GRID_POINTS = np.array([241, 241])  # of a case without a part. They hit those of most grids
# In l.
_SPACING = 0.25  # of the places at which a field is checked
_BULGING_FROM = 0.01  # a clearance
_BULGE_STEP = 0.005
_ROUNDING = 1e-9

Spans = dict[str, tuple[float, float]]  # the least and the largest value of some keys, in the user's units

# The part's whole mesh and that of its lattice, in the user's units; None if the case has no part.
PartMeshes = Callable[[], tuple[Mesh, Mesh] | None]


def written_holes(table: CellTable) -> dict[str, FieldValue]:
    values = (table.diameter, table.second_diameter, *(table.shape or (None, None)))
    return {key: value for key, value in zip(HOLE_KEYS, values) if value is not None}


def has_fields(table: CellTable) -> bool:
    return any(may_vary(value, key) for key, value in written_holes(table).items())


@dataclass(frozen=True)
class BuiltInHoles:
    """Those of a case. `length` is l."""

    family: Family
    length: float
    fields: dict[str, FieldAt]  # by their keys

    @classmethod
    def of(cls, table: CellTable, part_meshes: PartMeshes, spans: Spans) -> Self:
        """Refuses impossible values, with their place."""
        pores, length = _pores(table)
        meshes = part_meshes() if has_fields(table) else None
        outline, lattice = meshes or (None, None)
        written = written_holes(table)
        fields = {key: field_of(value, key, outline) for key, value in written.items()}
        places = np.zeros((1, 2))
        if lattice:
            places = places_in(lattice, _SPACING * length)
        elif has_fields(table):
            places = raster_places(UNIT_SQUARE, _GRID_POINTS).reshape(-1, 2)
        values = _values(fields, length, places)
        if not np.isfinite(values).all():
            for key, value in written.items():
                if not isinstance(value, FieldTable):
                    Formula(value, key).evaluate(places)  # which says where it is undefined

        distinct, rows = _distinct(values.clip(-_LARGEST_VALUE, _LARGEST_VALUE))
        is_biholar = table.second_diameter is not None
        covered = _spanned(distinct, spans, length, is_biholar)
        if is_biholar and pores.extents(covered)[1].min() < _BULGING_FROM:
            differences = (covered[:, 0] - covered[:, 1]) / 4
            bulge = _BULGE_STEP * round((differences.min() + differences.max()) / 2 / _BULGE_STEP)
            pores = replace(pores, bulge=round(bulge, 6))
        radii, clearances = pores.extents(distinct)
        for problem, margins in (
            ("are too small to mesh", radii - LEAST_RADIUS),
            ("overlap or touch", clearances - LEAST_CLEARANCE),
        ):
            if margins.min() < -_ROUNDING:
                worst = places[rows[[margins.argmin()]]]
                raise _impossible(problem, fields, worst, has_place=lattice is not None)
        return cls(Family.around(pores, covered, is_biholar), length, fields)

    def unit_of(self, key: str) -> float:
        return _units(self.length)[HOLE_KEYS.index(key)]

    def field(self, bounds: Array) -> HoleField | None:
        """Over a part with these `bounds` (2, 2), in l. None if the holes are the same everywhere."""
        if not self.family.names:
            return None
        return HoleField(self.family, lambda places: _values(self.fields, self.length, places * self.length), bounds)


def _pores(table: CellTable) -> tuple[Pores, float]:
    """Also returns l."""
    if table.stacking is None or table.size is None or table.diameter is None:
        missing = next(key for key in ("stacking", "size", "diameter") if getattr(table, key) is None)
        raise InputError(f"cell.{missing} is missing. Give stacking, size and diameter; or give mesh.")
    if table.periods or table.repeat:
        raise InputError("cell.periods and cell.repeat belong to cell.mesh. Remove them from a built-in cell.")
    along_x, along_y = table.size
    of_square = {"second_diameter": table.second_diameter is not None, "shape": table.shape, "size": along_x != along_y}
    if table.stacking != "square" and (key := next((key for key, given in of_square.items() if given), None)):
        raise InputError(
            f"cell.{key}: only the square stacking has two diameters, other pores or unequal distances. Give such a "
            f"{table.stacking} cell as a mesh."
        )
    if not 1 / _MOST_UNEQUAL <= along_x / along_y <= _MOST_UNEQUAL:
        raise InputError(
            f"cell.size: one distance is over {_MOST_UNEQUAL} times the other. Give such a cell as a mesh."
        )
    stretch = float(np.sqrt(along_x / along_y))
    return Pores(table.stacking, table.resolution or DEFAULT_RESOLUTION, round(stretch, 12)), along_y * stretch


def _values(fields: dict[str, FieldAt], length: float, places: Array) -> Array:
    """Those (p, 4) of `pores.py`, at `places` (p, 2) in the user's units."""
    values = np.zeros((len(places), len(HOLE_KEYS)))
    values[:, DIAMETERS] = fields[HOLE_KEYS[0]](places)[:, None]
    for column, key in enumerate(HOLE_KEYS[1:], 1):
        if key in fields:
            values[:, column] = fields[key](places)
    with np.errstate(over="ignore"):
        values[:, DIAMETERS] /= length
    return values


def _units(length: float) -> list[float]:
    return [length, length, 1.0, 1.0]


def _spanned(values: Array, spans: Spans, length: float, is_biholar: bool) -> Array:
    """The `values` (p, 4), with the keys of the `spans` at each of their ends instead."""
    for key, span in spans.items():
        column = HOLE_KEYS.index(key)
        ends = np.array([values, values])
        columns = DIAMETERS if column == 0 and not is_biholar else [column]
        ends[:, :, columns] = np.reshape(span, (2, 1, 1)) / _units(length)[column]
        values = np.unique(np.concatenate(ends), axis=0)
    return values


def _distinct(values: Array) -> tuple[Array, Array]:
    """Rows of `values` (p, 4) that stand for all, the extremes among them; and their numbers."""
    keys = np.rint(values * 1000).astype(np.int64) @ (2**15) ** np.arange(len(HOLE_KEYS))
    rows = np.concatenate([np.unique(keys, return_index=True)[1], values.argmin(axis=0), values.argmax(axis=0)])
    return values[rows], rows


def _impossible(problem: str, fields: dict[str, FieldAt], where: Array, has_place: bool) -> InputError:
    """At the place `where` (1, 2)."""
    values = ", ".join(f"{key} = {field(where)[0]:.6g}" for key, field in fields.items())
    at = f" at {place(where[0])}" if has_place else ""
    narrowest, widest = 2 * LEAST_RADIUS, 1 - 2 * LEAST_CLEARANCE
    mend = f"Keep it within {narrowest} to {widest} of cell.size."
    if len(fields) > 1:
        mend = f"Keep each hole {narrowest} of cell.size wide, and each ligament {2 * LEAST_CLEARANCE} of it."
    return InputError(f"{values}{at}: the holes {problem}. {mend}")
