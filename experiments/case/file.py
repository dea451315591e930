"""Finding, parsing and validating a case file, and reading the meshes that it names."""

import re
import tomllib
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeVar

from pydantic import BaseModel, ValidationError

from morphfe.experiments.case.schema.values import PLAIN_NUMBER
from morphfe.fullorder.base.errors import InputError, suggest
from morphfe.fullorder.fem.mesh import Mesh
from morphfe.fullorder.files.text import look_alike, read_text, resolve_path
from morphfe.fullorder.meshes import from_meshio, read_mesh

if TYPE_CHECKING:
    import meshio

BUILT_IN = {path.stem: path for path in sorted((Path(__file__).parent / "built_in").glob("*.toml"))}
_QUOTED_PATH = re.compile(r'(?i)(\b(?:mesh|modes|file)\s*=\s*")([^"\n]*)"')
_LISTS_OF_TABLES = (
    "support",
    "load",
    "probe",
    "region",
    "periodic",
    "tool",
    "measured",
    "design.vary",
    "design.target",
)
_BOUNDS = {"less_than": "less than", "greater_than": "greater than"}
_TableType = TypeVar("_TableType", bound=BaseModel)


def find_case(case: str | Path) -> Path:
    if Path(case).is_file():
        return Path(case)
    if str(case).lower() in BUILT_IN:
        return BUILT_IN[str(case).lower()]
    raise InputError(f"'{case}' is neither a case file nor a built-in case. {suggest(str(case), BUILT_IN)}")


def mesh_of(given: "str | meshio.Mesh", folder: Path, periodic: bool = False) -> Mesh:
    """The checked mesh that a key `mesh` gives. A file's name starts from `folder`."""
    if isinstance(given, str):
        return read_mesh(resolve_path(folder, given), periodic)
    return from_meshio(given, periodic)


def parse_toml(path: Path) -> dict[str, Any]:
    text = _QUOTED_PATH.sub(_with_forward_slashes, read_text(path))
    try:
        content = tomllib.loads(text)
    except (ValueError, RecursionError) as error:
        raise InputError(f"{path} is not valid TOML. {_explain_syntax(error, text)}") from error
    if "\\ufffd" in ascii(content):
        raise InputError(f"{path} holds a name in an unknown code page. Save the file as UTF-8.")
    return content


def _with_forward_slashes(quoted_path: re.Match[str]) -> str:
    """In TOML's double quotes, the \\t of "meshes\\tile.msh" would be a tab."""
    opening, path = quoted_path.groups()
    return opening + re.sub(r"\\+", "/", path) + '"'


def _explain_syntax(error: Exception, text: str) -> str:
    """The parser's message with the line that it is about, and the mend."""
    mend = "Write decimals with a point, and text and formulas in straight quotes."
    position = re.search(r"line (\d+), column (\d+)", str(error))
    if position is None:
        return f"{error}\n{mend}"
    line = text.split("\n")[int(position[1]) - 1]
    column = int(position[2]) - 1
    culprit = line[column : column + 1]
    if culprit == "\ufffd":
        mend = "It holds a byte that is not UTF-8, such as a non-breaking space of Windows. Delete it."
    return f"{error}: {line.strip()}\n{look_alike(culprit).strip() or mend}"


def validated(kind: type[_TableType], content: Any, prefix: str = "") -> _TableType:
    """The table, or an error that names each wrong key.

    Where the schema asks for a number, one in quotes will do. Only a value that the schema refuses is converted, so a
    name or a formula stays text.
    """
    try:
        return kind.model_validate(content)
    except ValidationError as failure:
        for error in failure.errors():
            content = _with_converted(content, error["loc"], error)
    try:
        return kind.model_validate(content)
    except ValidationError as failure:
        raise InputError("\n".join(_describe(error, prefix) for error in failure.errors())) from failure


def _with_converted(content: Any, location: Sequence[str | int], error: Any) -> Any:
    """A copy of `content` with the value at `location` converted; `content` itself if that cannot be done."""
    if not isinstance(content, (dict, list)):  # the schema may have put a lone value into a list
        return _converted(content, error["type"]) if content is error["input"] else content
    if not location:
        return content
    keys = content if isinstance(content, dict) else range(len(content))
    for key in keys:
        if str(key).strip().lower() == str(location[0]).lower():
            inner = _with_converted(content[key], location[1:], error)
            if inner is not content[key]:
                copy = content.copy()
                copy[key] = inner
                return copy
    return content


def _converted(value: Any, error_type: str) -> Any:
    """The value in the type whose lack the error names, if it says just the same in that type."""
    word = value.strip().lower() if isinstance(value, str) else ""
    number = float(word) if PLAIN_NUMBER.fullmatch(word) else value
    if error_type == "float_type" and isinstance(number, float):
        return number
    if error_type == "int_type" and isinstance(number, float) and number.is_integer():
        return int(number)
    if error_type == "bool_type" and word in ("true", "false"):
        return word == "true"
    if error_type == "string_type" and type(value) is int:  # a group that goes by its number
        return str(value)
    return value


def _describe(error: Any, prefix: str) -> str:
    key = prefix + "".join(f"[{part + 1}]" if isinstance(part, int) else f".{part}" for part in error["loc"])
    key = key.lstrip(".") or "The case"
    given = error["input"]
    hint = look_alike(given) if isinstance(given, str) else ""
    if error["type"] == "missing":
        return f"{key} is missing. Add it."
    if error["type"] == "value_error":
        return f"{key}: {error['ctx']['error']}{hint}"
    if error["type"] == "list_type" and key in _LISTS_OF_TABLES:
        return f"{key}: write [[{key}]], with double brackets."
    if key == "format":
        return f"format = {given!r} is unknown to this morphfe. Upgrade morphfe."
    if error["type"] in _BOUNDS:  # Pydantic writes out every digit of a large bound
        (bound,) = error["ctx"].values()
        return f"{key} = {given!r}: it should be {_BOUNDS[error['type']]} {bound:g}. Check it and its unit."
    if error["type"] in ("int_type", "float_type") and isinstance(given, str) and not hint:
        hint = " Write one such as 0.5, with a decimal point and no unit."
    return f"{key} = {given!r}: {error['msg']}.{hint}"
