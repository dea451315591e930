"""Tables of states, as spreadsheets save them."""

import csv
import re
from pathlib import Path

import numpy as np

from morphfe.fullorder.laws.layout import state_names
from morphfe.fullorder.support.arrays import Array
from morphfe.fullorder.support.errors import InputError
from morphfe.fullorder.support.text import read_text

_NUMBER = re.compile(r"[+-]?([0-9]+[.,]?[0-9]*|[.,][0-9]+)([ed][+-]?[0-9]+)?", re.IGNORECASE)
_OF_A_MODE = re.compile(r"d?v\d+(_d[xy])?")


def _split(line: str, separator: str) -> list[str]:
    words = (
        line.split() if separator == " " else next(csv.reader([line], delimiter=separator, skipinitialspace=True), [])
    )
    return [word.strip().strip("'\"").strip() for word in words]


def _find_header(lines: list[str], names: list[str], path: Path) -> tuple[int, str, list[str]]:
    """The header's line, the separator, and the folded titles. What stands above it is a title."""
    splits = [
        (i, mark, _split(line.lstrip("# ").lower(), mark)) for i, line in enumerate(lines[:50]) for mark in ",;\t| "
    ]
    index, separator, titles = max(splits, key=lambda split: len(set(split[2]) & {name.lower() for name in names}))
    if len(set(titles) & {name.lower() for name in names}) < 2:
        raise InputError(f"{path} has no header. Its first row must be: {','.join(names)}")
    for name in names:
        if titles.count(name.lower()) > 1:
            raise InputError(f"{path}, line {index + 1}: the column {name} is there twice. Remove one.")
        if name.lower() not in titles:
            found = ",".join(titles)
            raise InputError(
                f"{path}, line {index + 1}: the column {name} is missing from {found}. Give {','.join(names)}."
            )
    if extra := [title for title in titles if _OF_A_MODE.fullmatch(title) and title not in names]:
        raise InputError(f"{path}: the column {extra[0]} belongs to a mode that this cell lacks. Check the case.")
    return index, separator, titles


def _number(word: str, where: str) -> float:
    text = word.replace("\u2212", "-")
    if not _NUMBER.fullmatch(text) or not np.isfinite(value := float(text.lower().replace("d", "e").replace(",", "."))):
        raise InputError(
            f"{where}: '{word}' is not a finite number. Write one such as -0.05, with no unit or grouping."
        )
    return value


def read_states(path: Path, n_modes: int) -> Array:
    """States (m, k) in the user's units. Columns go by their titles; others, such as a label, are passed over."""
    lines, names = read_text(path).split("\n"), state_names(n_modes)
    try:
        header, separator, titles = _find_header(lines, names, path)
        rows = [(i, _split(line, separator)) for i, line in enumerate(lines[header + 1 :], header + 2)]
    except csv.Error as error:
        raise InputError(f"{path} is not a table ({error}). Save it as CSV.") from error
    columns, states, marks = [titles.index(name.lower()) for name in names], [], dict[str, int]()
    width = max(i for i, title in enumerate(titles) if title) + 1
    for line, words in rows:
        if not any(words) or words[0].startswith("# "):  # a bare # begins a spreadsheet's error value
            continue
        if len(words) <= max(columns) or any(words[width:]):
            raise InputError(
                f"{path}, line {line}: {len(words)} values stand under {width} titles. "
                "With decimal commas, separate the columns by semicolons."
            )
        states.append([_number(words[c], f"{path}, line {line}, column {name}") for c, name in zip(columns, names)])
        marks |= {mark: line for mark in ".," if any(mark in words[c] for c in columns)}
    if len(marks) > 1:
        raise InputError(
            f"{path} has a point in line {marks['.']} and a comma in line {marks[',']}. Use one decimal mark."
        )
    if not states:
        raise InputError(f"{path} has no states below its header. Add a row.")
    return np.array(states)
