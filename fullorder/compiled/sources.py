"""Finding all the source that can shape a kernel: its own file, and what that imports from morphfe, directly or not."""

import ast
import functools
import hashlib
import re
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

_FULLORDER = Path(__file__).parents[1]
_PACKAGE = _FULLORDER.parent  # a checkout, or the folder morphfe of an installation

# These serve the Python around kernels. No function or constant of theirs enters machine code.
_NEVER_COMPILED = {
    _FULLORDER / name
    for name in (
        "base/errors.py",
        "base/progress.py",
        "compiled/cache.py",
        "compiled/threads.py",
        "files/storage.py",
        "files/text.py",
        "machine/environment.py",
        "machine/garbage.py",
    )
}

_COMMENT = re.compile("#.*")
_IMPORT = re.compile(r"^ *(from (?:morphfe|\.)[\w.]* import (?:\([^)]*\)|.*)|import .*morphfe.*)", re.MULTILINE)


@functools.cache
def _source(file: Path) -> str:
    """Read once, while the module is imported: an upgrade during a run must not lend its key to the old code."""
    return file.read_text(encoding="utf-8")


def _import_statements(source: str) -> Iterator[ast.AST]:
    """Those that may name morphfe, at any depth. Parsing whole files would slow down every start."""
    for found in _IMPORT.finditer(_COMMENT.sub("", source)):
        with suppress(SyntaxError):  # a line of a docstring
            yield from ast.parse(found[1]).body


def _location(module: str) -> Path | None:
    """The path of one of our modules or packages, without a suffix."""
    top, *inner = module.split(".")
    return _PACKAGE.joinpath(*inner) if top == "morphfe" else None


def _file_of(location: Path) -> Path:
    return location / "__init__.py" if location.is_dir() else location.with_suffix(".py")


def _files_named_by(statement: ast.AST, importer: Path) -> list[Path]:
    """The files that a statement in the file `importer` takes something from."""
    if isinstance(statement, ast.Import):
        locations = [_location(alias.name) for alias in statement.names]
        return [_file_of(location) for location in locations if location]
    if not isinstance(statement, ast.ImportFrom):
        return []
    module = statement.module or ""
    is_relative = statement.level > 0
    origin = importer.parents[statement.level - 1].joinpath(*module.split(".")) if is_relative else _location(module)
    if origin is None:
        return []
    # A name is either a module of the package `origin`, or something that `origin` defines.
    as_modules = [_file_of(origin / alias.name) for alias in statement.names]
    return [file if file.is_file() else _file_of(origin) for file in as_modules]


@functools.cache
def _imported_files(importer: Path) -> set[Path]:
    statements = _import_statements(_source(importer))
    named = {file for statement in statements for file in _files_named_by(statement, importer)}
    return {file for file in named if file.is_file()} - _NEVER_COMPILED


def shaping_files(file: Path) -> set[Path]:
    """`file`, and those of our files that it imports, directly or not."""
    reached = {file}
    waiting = [file]
    while waiting:
        new = _imported_files(waiting.pop()) - reached
        reached |= new
        waiting += new
    return reached


@functools.cache
def source_key(file: Path) -> str:
    """A hash of the `shaping_files`. It does not depend on where morphfe is installed."""
    contents = sorted(f"{each.name}\0{_source(each)}" for each in shaping_files(file))
    return hashlib.sha256("\0".join(contents).encode()).hexdigest()
