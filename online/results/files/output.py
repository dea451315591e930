"""The files that other programs read: CSV tables and JSON."""

import csv
import io
import json
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from morphfe.fullorder.files.storage import write_text

_FORMULA_STARTS = ("=", "+", "-", "@")


def _cell_text(value: Any) -> str:
    """An apostrophe keeps a spreadsheet from running a user's name as a formula."""
    if isinstance(value, str):
        return f"'{value}" if value.lstrip().startswith(_FORMULA_STARTS) else value
    return "" if value is None else f"{value:.12g}"


def write_csv(path: Path, rows: Sequence[Mapping[str, Any]], columns: Sequence[str] = ()) -> None:
    """Write rows under `columns`; by default under all their keys."""
    columns = columns or list(dict.fromkeys(name for row in rows for name in row))
    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    writer.writerow(map(_cell_text, columns))
    for row in rows:
        writer.writerow(_cell_text(row.get(name)) for name in columns)
    write_text(path, text.getvalue())


def write_json(path: Path, content: Mapping[str, Any]) -> None:
    write_text(path, json.dumps(content, indent=2, allow_nan=False) + "\n")
