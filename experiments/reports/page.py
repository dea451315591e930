"""One HTML page with its figures inside it. All text is escaped, and nothing on the page is a script."""

import base64
import io
import math
from collections.abc import Iterable, Mapping, Sequence
from html import escape
from pathlib import Path
from typing import Any

from matplotlib.figure import Figure

from morphfe.fullorder.support.storage import atomic_path, write_text

_STYLE = """
body { font: 15px/1.5 system-ui, sans-serif; color: #1b1b1b; max-width: 62rem; margin: 2rem auto; padding: 0 1rem }
img { max-width: 100% } figure { margin: 1.5rem 0 } figcaption { color: #555 } .table { overflow-x: auto }
table { border-collapse: collapse; margin: .5rem 0; font-variant-numeric: tabular-nums; font-size: 13px }
th, td { padding: .15rem .5rem; text-align: right; border-bottom: 1px solid #ddd; }
td { white-space: nowrap }
th:first-child, td:first-child { text-align: left }
.warning { background: #fff4e0; border-left: 4px solid #d97706; padding: .5rem .8rem }
"""
_DOTS_PER_INCH = 110


def readable(value: Any) -> str:
    """A value as text: a number with four digits, and a dash for one that is missing."""
    if value is None:
        return "–"
    if isinstance(value, float):
        return "–" if math.isnan(value) else f"{value:.4g}"
    return str(value)


def _table_row(tag: str, texts: Iterable[str]) -> str:
    cells = "".join(f"<{tag}>{escape(text)}</{tag}>" for text in texts)
    return f"<tr>{cells}</tr>\n"


class Page:
    """Its parts appear in the order in which they are added."""

    def __init__(self, title: str) -> None:
        self.title = title
        self.images: dict[str, bytes] = {}  # the figures as PNG, by name
        self._parts: list[str] = []

    def heading(self, text: str) -> None:
        self._parts.append(f"<h2>{escape(text)}</h2>")

    def text(self, text: str, warning: bool = False) -> None:
        opening = '<p class="warning">' if warning else "<p>"
        self._parts.append(f"{opening}{escape(text)}</p>")

    def table(self, rows: Sequence[Mapping[str, Any]]) -> None:
        """It has a column for each key that any row has."""
        columns = list(dict.fromkeys(name for row in rows for name in row))
        lines = [_table_row("th", columns)]
        for row in rows:
            lines.append(_table_row("td", [readable(row.get(name)) for name in columns]))
        self._parts.append(f'<div class="table"><table>{"".join(lines)}</table></div>')

    def facts(self, facts: Mapping[str, Any]) -> None:
        """A table with one row for each entry."""
        self.table([{"quantity": name, "value": value} for name, value in facts.items()])

    def figure(self, name: str, figure: Figure, caption: str) -> None:
        buffer = io.BytesIO()
        figure.savefig(buffer, format="png", dpi=_DOTS_PER_INCH, metadata={"Software": None})
        self.images[name] = buffer.getvalue()
        source = f"data:image/png;base64,{base64.b64encode(self.images[name]).decode()}"
        self._parts.append(
            f'<figure><img src="{source}" alt="{escape(caption)}"><figcaption>{escape(caption)}</figcaption></figure>'
        )

    def write(self, path: Path) -> None:
        head = f'<meta charset="utf-8"><title>{escape(self.title)}</title><style>{_STYLE}</style>'
        body = "\n".join([f"<h1>{escape(self.title)}</h1>", *self._parts])
        write_text(path, f'<!doctype html>\n<html lang="en"><head>{head}</head><body>\n{body}\n</body></html>\n')

    def write_images(self, folder: Path) -> list[Path]:
        """Also save each figure as NAME.png."""
        files = {folder / f"{name}.png": image for name, image in self.images.items()}
        for path, image in files.items():
            with atomic_path(path) as temporary:
                temporary.write_bytes(image)
        return list(files)
