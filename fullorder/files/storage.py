"""Atomic writes, and the versioned container that models, data sets, modes and checkpoints are stored in."""

import functools
import hashlib
import json
import os
import secrets
import tempfile
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np
import safetensors
import safetensors.numpy

from morphfe.fullorder.base.arrays import Array
from morphfe.fullorder.base.errors import InputError
from morphfe.fullorder.machine.environment import cache_root

# The newest version of each kind of file. It is the one that is written; all earlier ones are read.
FORMAT_VERSIONS = {
    "model": 2,
    "samples": 2,
    "modes": 3,
    "setup": 3,
    "step": 1,
    "training": 1,
}

_METADATA_OF_RELEASE_1 = {"format", "version", "header", "checksum"}

# The names of files that are still being written, or whose writer was killed, as a glob pattern.
PARTIAL_FILES = ".partial-[0-9a-f]*-*"


@contextmanager
def atomic_path(path: Path) -> Iterator[Path]:
    """Yield a temporary path that replaces `path` if the block ends well. It keeps the suffix."""
    path.parent.mkdir(parents=True, exist_ok=True)
    writer = secrets.token_hex(4)  # a process id is not unique among threads, or among the hosts that share a disk
    temporary = path.with_name(f".partial-{writer}-{path.name}")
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
    folder = cache_root() / purpose
    try:
        folder.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=folder).close()
    except OSError:
        return None
    return folder


def write_text(path: Path, text: str) -> None:
    """Write UTF-8 text atomically. Bytes of a file's name that are no Unicode become question marks."""
    with atomic_path(path) as temporary:
        temporary.write_bytes(text.encode(errors="replace"))


def digest(arrays: Mapping[str, Array], header: Any = None) -> str:
    """A hash of the names and bytes of arrays, and of anything that JSON can hold.

    Stored fingerprints are made of it, so its values must never change.
    """
    checksum = hashlib.sha256(json.dumps(header, sort_keys=True).encode())
    for name in sorted(arrays):
        checksum.update(name.encode())
        checksum.update(np.ascontiguousarray(arrays[name]).tobytes())
    return checksum.hexdigest()


def _type_checksum(arrays: Mapping[str, Array]) -> str:
    """A hash of what `digest` leaves out: the type and shape that give each array's bytes their meaning."""
    types = {name: [array.dtype.name, array.shape] for name, array in arrays.items()}
    return digest({}, types)


def save_arrays(path: Path, kind: str, arrays: Mapping[str, Array], header: Mapping[str, Any]) -> None:
    """Write a safetensors file of the given kind, with its format version and checksums."""
    contiguous = {name: np.array(array, order="C") for name, array in arrays.items()}
    metadata = {
        "format": f"morphfe-{kind}",
        "version": str(FORMAT_VERSIONS[kind]),
        "header": json.dumps(header),
        "checksum": digest(contiguous, header),
        "type_checksum": _type_checksum(contiguous),
    }
    with atomic_path(path) as temporary:
        temporary.write_bytes(safetensors.numpy.save(contiguous, metadata))


def _is_intact(arrays: Mapping[str, Array], header: Any, metadata: Mapping[str, str]) -> bool:
    if metadata.get("checksum") != digest(arrays, header):
        return False
    if set(metadata) == _METADATA_OF_RELEASE_1:
        return True
    return metadata.get("type_checksum") == _type_checksum(arrays)


def load_arrays(path: Path, kind: str) -> tuple[dict[str, Array], dict[str, Any]]:
    """Read what `save_arrays` wrote: the arrays and the header."""
    if not path.is_file():
        raise InputError(f"There is no {kind} file at {path}. Check the path.")
    damaged = f"{path} is damaged, or is no morphfe {kind} file. Restore it from a copy, or make it again."
    try:
        with safetensors.safe_open(path, "numpy") as file:
            metadata = file.metadata() or {}
            names = file.keys()
            arrays = {name: file.get_tensor(name) for name in names}
        version = int(metadata["version"])
        header = json.loads(metadata["header"])
    except (safetensors.SafetensorError, KeyError, ValueError, TypeError, AttributeError) as error:
        raise InputError(damaged) from error
    if metadata.get("format") != f"morphfe-{kind}":
        raise InputError(damaged)
    if version > FORMAT_VERSIONS[kind]:
        raise InputError(f"{path} has {kind} format {version}, which is newer than this morphfe. Upgrade morphfe.")
    if not _is_intact(arrays, header, metadata):
        raise InputError(damaged)
    return arrays, header


def prefixed(prefix: str, arrays: Mapping[str, Array]) -> dict[str, Array]:
    """Put `arrays` in a section of a file."""
    return {f"{prefix}.{name}": array for name, array in arrays.items()}


def section(prefix: str, arrays: Mapping[str, Array]) -> dict[str, Array]:
    """Undo `prefixed`."""
    return {name.removeprefix(f"{prefix}."): array for name, array in arrays.items() if name.startswith(f"{prefix}.")}
