"""Constants that were computed before: in this process, or in the user's cache folder."""

import json
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any

from morphfe.fullorder.cell.cell import Cell
from morphfe.fullorder.files.storage import cache_folder, digest, write_text

# Raise it whenever a constant is computed in another way, so that no stale file is read.
VERSION = 6

Entry = dict[str, Any]  # anything that JSON can hold

_in_memory: dict[str, Entry] = {}


def remembered(cell: Cell, subject: str, compute: Callable[[], Entry]) -> Entry:
    """What `compute` returns for this cell and `subject`, which becomes part of a file name.

    Two runs may compute the same entry at once: each writes a whole file, atomically, with the same content.
    """
    name = f"{cell.fingerprint()}-{subject}-v{VERSION}.json"
    if name not in _in_memory:
        folder = cache_folder("constants")
        _in_memory[name] = compute() if folder is None else _through_file(folder / name, compute)
    return _in_memory[name]


def _through_file(path: Path, compute: Callable[[], Entry]) -> Entry:
    # A file that is missing or damaged is simply made again.
    with suppress(OSError, ValueError, KeyError, TypeError):
        stored = json.loads(path.read_text())
        if stored["checksum"] == digest({}, stored["entry"]):
            return stored["entry"]
    entry = compute()
    with suppress(OSError):
        write_text(path, json.dumps({"entry": entry, "checksum": digest({}, entry)}))
    return entry
