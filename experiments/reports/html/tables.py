"""Tables that are never wider than the page.

One that is too wide for a laptop is split by columns. On a screen that is too narrow for it, each row becomes a card.
"""

import math
from collections.abc import Mapping, Sequence
from typing import Any

from morphfe.experiments.reports.html.markup import Markup, joined, tag

# Widths are in rem. The letters are those of a wide font, such as DejaVu Sans, at the tables' size.
_LETTER = 0.56
_PADDING = 1.0
_PAGE = 60
_MARGINS = 3  # of the page, with a scroll bar
_CARDS_BELOW = (22, 30, 40, 50, _PAGE + _MARGINS)  # the widths of screen at which a table may turn into cards
_LONGEST_WORD = 20  # letters; a longer one may be broken anywhere
_PROSE = 16  # letters that a column of sentences gets at least

STYLE = """
table { border-collapse: collapse; margin: .75rem 0; font-size: .8125rem; font-variant-numeric: tabular-nums }
th, td { padding: .25rem .5rem; text-align: left; vertical-align: top; border-bottom: 1px solid #e2e5e9 }
th, td { overflow-wrap: normal }
th { vertical-align: bottom; font-weight: 600; border-bottom-color: #9aa3ad }
.number { text-align: right } td.number { white-space: nowrap } .long { overflow-wrap: anywhere }
dl { display: grid; grid-template-columns: fit-content(55%) minmax(0, 1fr); align-content: start }
dl { margin: .75rem 0; font-size: .875rem }
dt, dd { margin: 0; padding: .25rem 0; border-bottom: 1px solid #e2e5e9; font-variant-numeric: tabular-nums }
dt { color: #555e69; padding-right: 1.25rem }
""" + "".join(
    f"""@media (width < {width}rem) {{ .needs-{width} {{ display: block;
  thead {{ display: none }} tbody {{ display: block }}
  tr {{ display: flex; flex-wrap: wrap; gap: .25rem 1rem; padding: .5rem 0; border-bottom: 1px solid #9aa3ad }}
  td {{ min-width: 5.5rem; padding: 0; border: 0; text-align: left; white-space: normal; overflow-wrap: anywhere }}
  td::before {{ content: attr(data-label); display: block; color: #555e69; font-size: .6875rem }} }} }}
"""
    for width in _CARDS_BELOW
)


def readable(value: Any) -> str:
    """A value as text: a number with four digits, and a dash for one that is missing."""
    if value is None:
        return "–"
    if isinstance(value, bool):
        return "yes" if value else "no"
    if isinstance(value, float):
        return "–" if math.isnan(value) else f"{value + 0.0:.4g}"
    if isinstance(value, list | tuple):
        return ", ".join(f"({readable(each)})" if isinstance(each, list) else readable(each) for each in value) or "–"
    return str(value)


def _longest_word(text: str) -> int:
    return max(map(len, text.split()), default=0)


class _Column:
    def __init__(self, name: str, values: list[Any]) -> None:
        self.name = name
        self.texts = [readable(value) for value in values]
        self._is_numeric = all(value is None or isinstance(value, int | float) for value in values)
        word = max(map(_longest_word, [name, *self.texts]))
        sentence = max(map(len, self.texts), default=0)
        self.width = _PADDING + _LETTER * max(min(word, _LONGEST_WORD), min(sentence, _PROSE))

    def cell(self, element: str, text: str, **attributes: str) -> Markup:
        classes = ["number"] * self._is_numeric + ["long"] * (_longest_word(text) > _LONGEST_WORD)
        return tag(element, text, class_=" ".join(classes) or None, **attributes)


def _width(columns: list[_Column]) -> float:
    return sum(column.width for column in columns)


def _one_table(columns: list[_Column]) -> Markup:
    head = tag("tr", *(column.cell("th", column.name) for column in columns))
    cells = [[column.cell("td", text, data_label=column.name) for text in column.texts] for column in columns]
    rows = [tag("tr", *row) for row in zip(*cells)]
    needed = min(width for width in _CARDS_BELOW if width >= _width(columns) + _MARGINS)
    return tag("table", tag("thead", head), tag("tbody", *rows), class_=f"needs-{needed}")


def table(rows: Sequence[Mapping[str, Any]]) -> Markup:
    """It has a column for each key that any row has. If it is split, each piece starts with the first column."""
    names = dict.fromkeys(name for row in rows for name in row)
    if not names:
        return Markup()
    first, *others = (_Column(name, [row.get(name) for row in rows]) for name in names)
    pieces = [[first]]
    for column in others:
        if _width([*pieces[-1], column]) > _PAGE:
            pieces.append([first])
        pieces[-1].append(column)
    return joined(*map(_one_table, pieces))


def facts(entries: Mapping[str, Any]) -> Markup:
    """Names beside their values."""
    return tag("dl", *(joined(tag("dt", name), tag("dd", readable(value))) for name, value in entries.items()))
