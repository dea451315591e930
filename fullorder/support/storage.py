"""Atomic writes, and the versioned container that models, data sets, modes and checkpoints are stored in."""

import functools
import hashlib
import json
import os
import tempfile
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np
import safetensors
import safetensors.numpy

from morphfe.fullorder.support.arrays import Array
from morphfe.fullorder.support.errors import InputError

FORMAT_VERSIONS = {"model": 1, "samples": 1, "modes": 1, "setup": 1, "step": 1, "training": 1}


@contextmanager
def atomic_path(path: Path) -> Iterator[Path]:
    """Yield a temporary path that replaces `path` if the block ends well. It keeps the suffix."""
    path.parent.mkdir(parents=True, exist_ok=True)
    temporary = path.with_name(f".partial-{os.getpid()}-{path.name}")
    try:
        yield temporary
        with temporary.open("rb+") as file:
            os.fsync(file.fileno())
        temporary.replace(path)
    finally:
        temporary.unlink(missing_ok=True)


@functools.cache
def cache_folder(purpose: str) -> Path | None:
    """A folder in the user's cache, for what can be computed again. None if it cannot be written."""
    default = Path(os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache"), "morphfe")
    folder = Path(os.environ.get("MORPHFE_CACHE") or default, purpose)
    try:
        folder.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=folder).close()
    except OSError:
        return None
    return folder


def write_text(path: Path, text: str) -> None:
    """Write UTF-8 text atomically."""
    with atomic_path(path) as temporary:
        temporary.write_bytes(text.encode())


def digest(arrays: Mapping[str, Array], header: Any = None) -> str:
    """A hash of named arrays and of anything that JSON can hold."""
    checksum = hashlib.sha256(json.dumps(header, sort_keys=True).encode())
    for name in sorted(arrays):
        checksum.update(name.encode() + np.ascontiguousarray(arrays[name]).tobytes())
    return checksum.hexdigest()


def save_arrays(path: Path, kind: str, arrays: Mapping[str, Array], header: Mapping[str, Any]) -> None:
    """Write a safetensors file of the given kind, with its format version and a checksum."""
    contiguous = {name: np.array(array, order="C") for name, array in arrays.items()}
    metadata = {
        "format": f"morphfe-{kind}",
        "version": str(FORMAT_VERSIONS[kind]),
        "header": json.dumps(header),
        "checksum": digest(contiguous, header),
    }
    with atomic_path(path) as temporary:
        temporary.write_bytes(safetensors.numpy.save(contiguous, metadata))


def load_arrays(path: Path, kind: str) -> tuple[dict[str, Array], dict[str, Any]]:
    """Read what `save_arrays` wrote: the arrays and the header."""
    if not path.is_file():
        raise InputError(f"There is no {kind} file at {path}. Check the path.")
    damaged = f"{path} is damaged, or is no morphfe {kind} file. Restore it from a copy, or make it again."
    try:
        with safetensors.safe_open(path, "numpy") as file:
            metadata, names = file.metadata() or {}, file.keys()
            arrays = {name: file.get_tensor(name) for name in names}
        version, header = int(metadata["version"]), json.loads(metadata["header"])
    except (safetensors.SafetensorError, KeyError, ValueError, TypeError) as error:
        raise InputError(damaged) from error
    if metadata.get("format") != f"morphfe-{kind}":
        raise InputError(damaged)
    if version > FORMAT_VERSIONS[kind]:
        raise InputError(f"{path} has {kind} format {version}, which is newer than this morphfe. Upgrade morphfe.")
    if metadata.get("checksum") != digest(arrays, header):
        raise InputError(damaged)
    return arrays, header


def prefixed(prefix: str, arrays: Mapping[str, Array]) -> dict[str, Array]:
    """Put `arrays` in a section of a file."""
    return {f"{prefix}.{name}": array for name, array in arrays.items()}


def section(prefix: str, arrays: Mapping[str, Array]) -> dict[str, Array]:
    """Undo `prefixed`."""
    return {name.removeprefix(f"{prefix}."): array for name, array in arrays.items() if name.startswith(f"{prefix}.")}
