"""The files that other programs read: CSV tables, JSON, and VTU for ParaView."""

import csv
import io
import json
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from morphfe.fullorder.fem.mesh import Mesh
from morphfe.fullorder.support.arrays import Array
from morphfe.fullorder.support.storage import atomic_path, write_text


def _cell_text(value: Any) -> str:
    """An apostrophe keeps a spreadsheet from running a user's name as a formula."""
    if isinstance(value, str):
        return f"'{value}" if value.lstrip().startswith(("=", "+", "-", "@")) else value
    return "" if value is None else f"{value:.12g}"


def write_csv(path: Path, rows: Sequence[Mapping[str, Any]], columns: Sequence[str] = ()) -> None:
    """Write rows under `columns`; by default under all their keys."""
    text, columns = io.StringIO(), columns or list(dict.fromkeys(name for row in rows for name in row))
    lines = [columns, *([row.get(name) for name in columns] for row in rows)]
    csv.writer(text, lineterminator="\n").writerows([_cell_text(value) for value in line] for line in lines)
    write_text(path, text.getvalue())


def write_json(path: Path, content: Mapping[str, Any]) -> None:
    write_text(path, json.dumps(content, indent=2, allow_nan=False) + "\n")


def write_vtu(path: Path, mesh: Mesh, length: float, point_data: dict[str, Array], cell_data: dict[str, Array]) -> None:
    """Write a mesh whose nodes are in units of `length`. ParaView warps only by vectors of three, so z is added."""
    import meshio

    def in_space(vectors: Array) -> Array:
        return np.pad(vectors, ((0, 0), (0, 1)))

    point_data = point_data | {"displacement": in_space(point_data["displacement"])}
    cells = [(block.shape.meshio_name, block.cells) for block in mesh.blocks]
    by_block = {name: mesh.by_block(values) for name, values in cell_data.items()}
    with atomic_path(path) as temporary:
        meshio.vtu.write(temporary, meshio.Mesh(in_space(mesh.nodes * length), cells, point_data, by_block))


def write_series(path: Path, files: Mapping[float, str]) -> None:
    """A ParaView collection of `files` by load factor."""
    entries = "".join(f'<DataSet timestep="{t:.12g}" file="{name}"/>\n' for t, name in files.items())
    head = '<?xml version="1.0"?>\n<VTKFile type="Collection" version="0.1">'
    write_text(path, f"{head}\n<Collection>\n{entries}</Collection>\n</VTKFile>\n")
