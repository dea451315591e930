"""Output folders. A marker file says whose a folder is, so that no command writes over what it did not make."""

import json
import shutil
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

from morphfe.fullorder.support.errors import InputError
from morphfe.fullorder.support.storage import write_text

MARKER = "morphfe.json"
FOLDER_VERSION = 1


def read_marker(folder: Path) -> dict[str, Any] | None:
    """The folder's kind and inputs, if it is ours."""
    try:
        marker = json.loads((folder / MARKER).read_text(encoding="utf-8"))
        version, _, _ = int(marker["version"]), marker["kind"], marker["inputs"]
    except (OSError, ValueError, KeyError, TypeError):
        return None
    if version > FOLDER_VERSION:
        raise InputError(f"{folder} was written by a newer morphfe. Upgrade morphfe.")
    return marker


def remove(folder: Path, patterns: Iterable[str]) -> None:
    """Delete what matches the glob `patterns`."""
    for path in [path for pattern in patterns for path in folder.glob(pattern)]:
        if path.is_dir() and not path.is_symlink():
            shutil.rmtree(path)
        else:
            path.unlink(missing_ok=True)


def claim_folder(
    folder: Path, kind: str, inputs: Mapping[str, Any], *, resume: bool, overwrite: bool, outputs: Iterable[str]
) -> None:
    """Make `folder` ready for a command. `overwrite` removes only the `outputs`, which are glob patterns."""
    if folder.exists() and not folder.is_dir():
        raise InputError(f"{folder} is a file, and the output is a folder. Choose another --out.")
    marker, inputs = read_marker(folder), json.loads(json.dumps(inputs))
    used = folder.is_dir() and any(not path.name.startswith(".partial-") for path in folder.iterdir())
    if used and not overwrite:
        mend = "Choose another --out, or add --overwrite"
        if marker is None or marker["kind"] != kind:
            raise InputError(f"{folder} holds files that are not from `morphfe {kind}`. {mend}.")
        if not resume:
            raise InputError(f"{folder} holds the results of another {kind}. {mend}; --resume continues it.")
        if changed := [key for key in inputs if marker["inputs"].get(key) != inputs[key]]:
            raise InputError(f"Cannot resume {folder}: these inputs have changed: {', '.join(changed)}. {mend}.")
        remove(folder, ["**/.partial-*"])
        return
    remove(folder, [MARKER, ".partial-*", *outputs])
    write_text(folder / MARKER, json.dumps({"version": FOLDER_VERSION, "kind": kind, "inputs": inputs}, indent=2))
