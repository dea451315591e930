"""Finding and parsing a case file."""

import re
import tomllib
from pathlib import Path
from typing import Any, TypeVar

from pydantic import ValidationError

from morphfe.experiments.case.schema import Table
from morphfe.fullorder.support.errors import InputError, suggest
from morphfe.fullorder.support.text import read_text

BUILT_IN = {path.stem: path for path in sorted((Path(__file__).parents[1] / "cases").glob("*.toml"))}
_QUOTED_PATH = re.compile(r'(?i)(\b(?:mesh|modes)\s*=\s*")([^"\n]*)"')
T = TypeVar("T", bound=Table)


def find_case(case: str | Path) -> Path:
    if Path(case).is_file():
        return Path(case)
    if str(case).lower() in BUILT_IN:
        return BUILT_IN[str(case).lower()]
    raise InputError(f"'{case}' is neither a case file nor a built-in case. {suggest(str(case), BUILT_IN)}")


def parse_toml(path: Path) -> dict[str, Any]:
    # In TOML's double quotes the \t of "meshes\tile.msh" would be a tab.
    text = _QUOTED_PATH.sub(lambda found: found[1] + re.sub(r"\\+", "/", found[2]) + '"', read_text(path))
    try:
        content = tomllib.loads(text)
    except (ValueError, RecursionError) as error:
        number = re.search(r"line (\d+)", str(error))
        line = f": {text.split(chr(10))[int(number[1]) - 1].strip()}" if number else ""
        mend = "Write decimals with a point, and text and formulas in straight quotes."
        raise InputError(f"{path} is not valid TOML. {error}{line}\n{mend}") from error
    if "\\ufffd" in ascii(content):
        raise InputError(f"{path} holds a name in an unknown code page. Save the file as UTF-8.")
    return content


def validated(kind: type[T], content: Any, prefix: str = "") -> T:
    """The table, or an error that names each wrong key."""
    try:
        return kind.model_validate(content)
    except ValidationError as failure:
        raise InputError("\n".join(_describe(error, prefix) for error in failure.errors())) from failure


def _describe(error: Any, prefix: str) -> str:
    key = prefix + "".join(f"[{part + 1}]" if isinstance(part, int) else f".{part}" for part in error["loc"])
    key = key.lstrip(".") or "The case file"
    if error["type"] == "missing":
        return f"{key} is missing. Add it."
    if error["type"] == "value_error":
        return f"{key}: {error['ctx']['error']}"
    if error["type"] == "list_type" and key in ("support", "load", "probe"):
        return f"{key}: write [[{key}]], with double brackets."
    if key == "format":
        return f"format = {error['input']!r} is unknown to this morphfe. Upgrade morphfe."
    return f"{key} = {error['input']!r}: {error['msg']}."


def resolve_path(folder: Path, written: str) -> Path:
    """A path from a case file, whose separators and letter case may be those of Windows."""
    parts, path = Path(written.replace("\\", "/")).parts, folder
    for part in parts:
        if not (path / part).exists() and path.is_dir():
            alike = [entry.name for entry in path.iterdir() if entry.name.casefold() == part.casefold()]
            if len(alike) > 1:
                raise InputError(f"'{written}' could be any of {alike} in {path}. Write it in its exact letter case.")
            part = alike[0] if alike else part
        path = path / part
    return path
