"""Measured curves, from CSV files as testing machines write them: after a preamble, with further columns and units."""

import csv
import re
from dataclasses import dataclass
from itertools import groupby
from pathlib import Path
from typing import NamedTuple

import numpy as np

from morphfe.experiments.case.schema.design import Measured
from morphfe.experiments.case.tables import (
    MEAN,
    TOTAL,
    Row,
    is_labelled,
    is_number,
    number,
    picked,
    records,
    refuse_mixed_decimal_marks,
    split,
    title_key,
)
from morphfe.fullorder.base.arrays import Array
from morphfe.fullorder.base.errors import InputError
from morphfe.fullorder.files.text import decode, read_bytes, resolve_path
from morphfe.online.structure.measured import MeasuredCurve

_SEPARATORS = ";\t|, "  # a comma may be a decimal mark, and a space part of a title, so these two come last
_HEADER_LINES = 2  # titles and units
_LONGEST_PREAMBLE = 3  # rows of numbers, unless the curve is far longer
_DISPLACEMENT = re.compile(
    r"displ|extens|travel|stroke|position|deflect|deform|crosshead|elongat|indent|weg|verform|d.placem|desplaz|spostam"
    r"|^(u[xy]?|[dsxy]|disp|compression)$|u[xy]$"
)
_FORCE = re.compile(r"force|load|kraft|last$|charge|fuerza|carga|forza|carico|^[fp]$|f[xy]$")
_NEITHER = re.compile(r"time|zeit|temp|strain|stress|dehnung|spannung|index|^t$|^#|^n[or]$")
_UNIT = re.compile(r"[\[(].*[\])]|[a-zA-Zµμ%°/]{1,4}\d?|-|")


class _Column(NamedTuple):
    position: int
    title: str


@dataclass(frozen=True)
class _Table:
    path: Path
    titles: list[str]  # with their units; empty in a file without a header
    rows: list[Row]


def _is_data(row: Row) -> bool:
    return sum(map(is_number, row.words)) >= 2


def _rows(lines: list[str], separator: str) -> list[Row]:
    if separator == " ":  # a unit belongs to the title before it
        lines = [re.sub(r" +(?=[\[(])", "", line) for line in lines]
    rows = (Row(line, split(text.removeprefix("#").lstrip(" "), separator)) for line, text in enumerate(lines, 1))
    return [row for row in rows if any(row.words)]


def _blocks(rows: list[Row]) -> list[list[int]]:
    """The runs of rows with numbers, the longest first."""
    runs = groupby(range(len(rows)), lambda row: _is_data(rows[row]))
    return sorted((list(block) for is_data, block in runs if is_data), key=len, reverse=True) or [[]]


def _has_titles(words: list[str]) -> bool:
    return any(sound.search(title_key(word)) for word in words for sound in (_DISPLACEMENT, _FORCE))


def _titles(above: list[Row], width: int) -> list[str]:
    """From the rows `above` the numbers. A row of units may follow that of the titles."""
    filled = [row.words + [""] * (width - len(row.words)) for row in above if sum(map(bool, row.words)) >= 2]
    if len(filled) > 1 and all(map(_UNIT.fullmatch, filled[-1])) and _has_titles(filled[-2]):
        return [f"{title} ({unit.strip('[]()')})" if unit else title for title, unit in zip(*filled[-2:])]
    return filled[-1] if filled else []


def _read_table(path: Path) -> _Table:
    lines = records(decode(read_bytes(path), "cp1252"))
    try:
        rows = max((_rows(lines, separator) for separator in _SEPARATORS), key=lambda each: len(_blocks(each)[0]))
    except csv.Error as error:
        raise InputError(f"{path} is not a table ({error}). Save it as CSV.") from error
    longest, *others = _blocks(rows)
    if len(longest) < 2:
        raise InputError(f"{path} has no curve. It needs two or more rows with a displacement and a force.")
    # Numbers further up belong to a preamble if titles follow them. Otherwise a faulty row has parted the curve.
    first = longest[0]
    for block in sorted(others, reverse=True):
        if block[0] > first:
            continue
        if any(_has_titles(row.words) for row in rows[block[-1] + 1 : first]):
            if len(block) > max(_LONGEST_PREAMBLE, len(longest) / 2):
                raise InputError(f"{path} has a second curve from line {rows[first].line} on. Keep one in each file.")
            break
        first = block[0]
    above = [row for row in rows[:first][-_HEADER_LINES:] if not any(map(is_number, row.words))]
    return _Table(path, _titles(above, len(rows[first].words)), rows[first:])


def _named(table: _Table, title: str, key: str) -> _Column:
    """By its title, with or without its unit; or by its number, counted from 1."""
    for spelling in (str.casefold, title_key):
        for position, each in enumerate(table.titles):
            if spelling(each) == spelling(title.strip()):
                return _Column(position, each)
    if title.isdecimal() and 1 <= int(title) <= len(table.rows[0].words):
        return _Column(int(title) - 1, table.titles[int(title) - 1] if table.titles else f"column {title}")
    raise InputError(f"{key}: {table.path} has no column '{title}'. It has {_listed(table)}.")


def _listed(table: _Table) -> str:
    return ", ".join(filter(None, table.titles)) or f"{len(table.rows[0].words)} columns without titles"


def _columns(table: _Table, given: Measured, key: str) -> tuple[_Column, _Column]:
    """Of the displacement and the force. The first that sounds like it is taken, or else the one that is left."""
    left = [
        _Column(position, title or f"column {position + 1}")
        for position, title in enumerate(table.titles or [""] * len(table.rows[0].words))
        if _has_titles([title]) or any(is_number(*picked(row, [position]).words) for row in table.rows)
    ]
    left = [each for each in left if not _NEITHER.search(title_key(each.title))]
    found: dict[str, _Column] = {}
    for name, sound in (("displacement", _DISPLACEMENT), ("force", _FORCE)):
        title = getattr(given, name)
        alike = (
            [_named(table, title, f"{key}.{name}")]
            if title
            else [each for each in left if sound.search(title_key(each.title))]
        )
        if alike:
            found[name] = alike[0]
            left = [each for each in left if each.position != alike[0].position]
    missing = [name for name in ("displacement", "force") if name not in found]
    if missing and len(left) != len(missing):
        raise InputError(
            f"{key}: which column of {table.path} is the {missing[0]}? It has {_listed(table)}. "
            f'Add {missing[0]} = "TITLE".'
        )
    found |= dict(zip(missing, left))
    return found["displacement"], found["force"]


def _values(table: _Table, columns: tuple[_Column, _Column]) -> Array:
    """(p, 2). Text may follow the numbers, but no more numbers may follow that."""
    positions = [column.position for column in columns]
    rows = [row for row in table.rows if not (is_labelled(row, TOTAL) or is_labelled(row, MEAN))]
    while not _is_data(rows[-1]) and not any(map(is_number, picked(rows[-1], positions).words)):
        rows.pop()
    width = len(table.titles or rows[0].words)
    for row in rows:
        if any(row.words[width:]):
            mend = "With decimal commas, separate the columns by semicolons."
            raise InputError(f"{table.path}, line {row.line}: {len(row.words)} values stand in {width} columns. {mend}")
    rows = [each for row in rows if any((each := picked(row, positions)).words)]
    refuse_mixed_decimal_marks(rows, table.path)
    places = [[f"{table.path}, line {row.line}, {column.title}" for column in columns] for row in rows]
    return np.array([list(map(number, row.words, where)) for row, where in zip(rows, places)])


def read_measured(given: Measured, key: str, folder: Path) -> MeasuredCurve:
    """Machines count compression either way, so each column is turned to be mostly positive."""
    table = _read_table(resolve_path(folder, given.file))
    columns = _columns(table, given, key)
    titles = [each.title for each in columns]
    values = _values(table, columns) * given.scale
    if len(values) < 2 or not np.ptp(values, axis=0).all():
        raise InputError(f"{key}: {' or '.join(titles)} in {table.path} does not change. Check the columns and scale.")
    values *= np.where(values.max(axis=0) < -values.min(axis=0), -1, 1)
    return MeasuredCurve(values[:, 0].copy(), values[:, 1].copy(), Path(given.file).name, titles, given.of)
