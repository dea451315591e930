"""Output folders and files. No command writes over what it did not make, or over what another is still making.

A marker file says whose a folder is, and a lock says that an output is in use.
"""

import json
import logging
import os
import sys
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import ExitStack, contextmanager, suppress
from contextvars import ContextVar
from pathlib import Path
from typing import Any

from morphfe.fullorder.base.errors import InputError
from morphfe.fullorder.files.storage import PARTIAL_FILES, write_text

MARKER = "morphfe.json"
FOLDER_VERSION = 1
_BEING_CLEARED = "clearing"  # the kind of a folder while --overwrite empties it: still ours, but not to be resumed
_LOCK_ENDING = ".morphfe-lock"

_held: ContextVar[frozenset[Path]] = ContextVar("locked outputs", default=frozenset())
_log = logging.getLogger("morphfe")


def read_marker(folder: Path) -> dict[str, Any] | None:
    """The folder's `kind` and `inputs`, if it is ours."""
    try:
        marker = json.loads((folder / MARKER).read_text(encoding="utf-8"))
        version = int(marker["version"])
    except (OSError, ValueError, KeyError, TypeError):
        return None
    if "kind" not in marker or not isinstance(marker.get("inputs"), dict):
        return None
    if version > FOLDER_VERSION:
        raise InputError(f"{folder} was written by a newer morphfe. Upgrade morphfe.")
    return marker


def _write_marker(folder: Path, kind: str, inputs: Mapping[str, Any]) -> None:
    marker = {"version": FOLDER_VERSION, "kind": kind, "inputs": inputs}
    write_text(folder / MARKER, json.dumps(marker, indent=2))


def _matches(folder: Path, patterns: Iterable[str]) -> list[Path]:
    return sorted({path for pattern in patterns for path in folder.glob(pattern)})


def remove(folder: Path, patterns: Iterable[str]) -> None:
    """Delete the files that match the glob `patterns`, and the matching folders that are then empty."""
    for path in reversed(_matches(folder, patterns)):  # a folder's contents come before the folder
        if path.is_dir() and not path.is_symlink():
            with suppress(OSError):
                path.rmdir()
        else:
            path.unlink(missing_ok=True)


def _is_used(folder: Path) -> bool:
    """Whether the folder holds more than a killed process may leave behind."""
    if not folder.is_dir():
        return False
    return not all(path.match(PARTIAL_FILES) or path.name.endswith(_LOCK_ENDING) for path in folder.iterdir())


def _refuse_to_replace(folder: Path, patterns: Iterable[str]) -> None:
    """In a folder that is not ours, a file with the name of an output is the user's own."""
    in_the_way = [path for path in _matches(folder, patterns) if not path.is_dir()]
    if in_the_way:
        others = f" and {len(in_the_way) - 1} more" if len(in_the_way) > 1 else ""
        raise InputError(
            f"The output would replace {in_the_way[0]}{others}. --overwrite replaces only what morphfe wrote, and "
            f"{folder} has no {MARKER} that says so. Move the files away, or choose another --out."
        )


def claim_folder(
    folder: Path,
    kind: str,
    inputs: Mapping[str, Any],
    *,
    resume: bool,
    overwrite: bool,
    outputs: Iterable[str],
    changed: Callable[[dict[str, Any]], list[str]] | None = None,
) -> None:
    """Make `folder` ready for the command `kind`. Call it inside `with locked(folder)`.

    `outputs` are glob patterns of the files that the command writes; `overwrite` removes these and no others. To
    `resume`, the `inputs` must equal the stored ones. If `changed` is given, it decides instead: it takes the stored
    inputs, and returns the names of those that differ.
    """
    if folder.exists() and not folder.is_dir():
        raise InputError(f"{folder} is a file, and the output is a folder. Choose another --out.")
    marker = read_marker(folder)
    inputs = json.loads(json.dumps(inputs))  # as they will be read back, with lists in place of tuples
    if overwrite or not _is_used(folder):
        outputs = list(outputs)
        if marker is None:
            _refuse_to_replace(folder, [MARKER, *outputs])
        else:
            _write_marker(folder, _BEING_CLEARED, {})
        remove(folder, [PARTIAL_FILES, *outputs])
        _write_marker(folder, kind, inputs)
        return

    mend = "Choose another --out, or add --overwrite"
    if marker is None or marker["kind"] != kind:
        raise InputError(f"{folder} holds files that are not from `morphfe {kind}`. {mend}.")
    if not resume:
        raise InputError(f"{folder} holds the results of another {kind}. {mend}; --resume continues it.")
    stored = marker["inputs"]
    different = changed(stored) if changed else [name for name in inputs if stored.get(name) != inputs[name]]
    if different:
        raise InputError(f"Cannot resume {folder}: these inputs have changed: {', '.join(different)}. {mend}.")
    remove(folder, [f"**/{PARTIAL_FILES}"])


@contextmanager
def locked(path: Path) -> Iterator[None]:
    """Keep all other processes and threads from the output `path`, a file or a folder, which need not exist yet.

    They get an InputError at once. The operating system frees the lock however this process ends. Blocks for one path
    may be nested. Where the file system has no locks, the block runs after a warning.
    """
    output = Path(os.path.realpath(path))
    if output in _held.get():
        yield
        return
    lock_files = [output.parent / f".{output.name}{_LOCK_ENDING}"]
    if output.is_dir():  # its parent may be read-only, or differ between containers that mount it
        lock_files.append(output / _LOCK_ENDING)
    with ExitStack() as cleanup:
        for lock_file in lock_files:
            try:
                _take_lock(lock_file, cleanup)
            except (BlockingIOError, FileExistsError) as error:
                raise InputError(
                    f"{path} is in use: another morphfe command is writing it. Wait for that one to end, "
                    "or choose another --out."
                ) from error
            except OSError as error:
                _log.warning("Cannot lock %s (%s). Take care that no other command writes it.", path, error.strerror)
                break
        token = _held.set(_held.get() | {output})
        cleanup.callback(_held.reset, token)
        yield


def _take_lock(lock_file: Path, cleanup: ExitStack) -> None:
    """Hold `lock_file` until `cleanup` removes it. Raises BlockingIOError or FileExistsError if another holds it."""
    with suppress(OSError):
        lock_file.parent.mkdir(parents=True, exist_ok=True)
    if not (lock_file.parent.is_dir() and os.access(lock_file.parent, os.W_OK)):
        return  # no command can make an output here, and this one will say so when it tries
    if sys.platform == "win32":  # which deletes a temporary file when its process ends
        cleanup.callback(os.close, os.open(lock_file, os.O_CREAT | os.O_EXCL | os.O_TEMPORARY))
        return

    import fcntl

    while True:
        descriptor = os.open(lock_file, os.O_CREAT | os.O_RDWR, 0o666)
        cleanup.callback(os.close, descriptor)
        try:
            fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            raise
        except OSError:  # a file system without locks
            lock_file.unlink(missing_ok=True)
            raise
        # The last holder may have removed the file since we opened it, and then the lock keeps nobody out.
        with suppress(FileNotFoundError):
            if os.path.samestat(os.fstat(descriptor), lock_file.stat()):
                cleanup.callback(lock_file.unlink, missing_ok=True)
                return
