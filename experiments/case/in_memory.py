"""Cases that a program has made: their values become those that a TOML file could hold, and meshes."""

import copy
import os
import sys
from collections.abc import Mapping
from typing import Any


def is_meshio(value: Any) -> bool:
    """Whoever has made a `meshio.Mesh` has imported meshio. Nobody else should wait for it."""
    meshio = sys.modules.get("meshio")
    return meshio is not None and isinstance(value, meshio.Mesh)


def plain(value: Any) -> Any:
    """A copy made of dicts, lists, text, numbers and meshes, which later changes to `value` do not reach."""
    if is_meshio(value):
        return copy.deepcopy(value)
    if isinstance(value, Mapping):
        return {str(key): plain(entry) for key, entry in value.items()}
    if isinstance(value, list | tuple | range):
        return [plain(entry) for entry in value]
    if isinstance(value, os.PathLike):
        return os.fspath(value)
    if hasattr(value, "tolist"):  # NumPy's numbers and arrays
        converted = value.tolist()
        return plain(converted) if isinstance(converted, list) else converted
    return value
