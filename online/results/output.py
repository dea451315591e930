"""The files that other programs read: CSV tables, JSON, and VTU for ParaView."""

import csv
import io
import json
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from morphfe.fullorder.fem.mesh import Mesh
from morphfe.fullorder.support.arrays import Array
from morphfe.fullorder.support.storage import atomic_path, write_text

if TYPE_CHECKING:
    import meshio

_FORMULA_STARTS = ("=", "+", "-", "@")


def _cell_text(value: Any) -> str:
    """An apostrophe keeps a spreadsheet from running a user's name as a formula."""
    if isinstance(value, str):
        return f"'{value}" if value.lstrip().startswith(_FORMULA_STARTS) else value
    return "" if value is None else f"{value:.12g}"


def write_csv(path: Path, rows: Sequence[Mapping[str, Any]], columns: Sequence[str] = ()) -> None:
    """Write rows under `columns`; by default under all their keys."""
    columns = columns or list(dict.fromkeys(name for row in rows for name in row))
    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    writer.writerow(map(_cell_text, columns))
    for row in rows:
        writer.writerow(_cell_text(row.get(name)) for name in columns)
    write_text(path, text.getvalue())


def write_json(path: Path, content: Mapping[str, Any]) -> None:
    write_text(path, json.dumps(content, indent=2, allow_nan=False) + "\n")


def _in_space(vectors: Array) -> Array:
    return np.pad(vectors, ((0, 0), (0, 1)))


def to_meshio(mesh: Mesh, length: float, point_data: dict[str, Array], cell_data: dict[str, Array]) -> "meshio.Mesh":
    """A mesh whose nodes are in units of `length`. ParaView warps only by vectors of three, so z is added."""
    import meshio

    return meshio.Mesh(
        points=_in_space(mesh.nodes * length),
        cells=[(block.shape.meshio_name, block.cells) for block in mesh.blocks],
        point_data=point_data | {"displacement": _in_space(point_data["displacement"])},
        cell_data={name: mesh.by_block(values) for name, values in cell_data.items()},
    )


def write_mesh(path: Path, mesh: "meshio.Mesh") -> None:
    """Write a VTU file."""
    import meshio

    with atomic_path(path) as temporary:
        meshio.vtu.write(temporary, mesh)


def write_series(path: Path, files: Mapping[float, str]) -> None:
    """A ParaView collection of `files` by their time."""
    entries = "".join(f'<DataSet timestep="{time:.12g}" file="{name}"/>\n' for time, name in files.items())
    head = '<?xml version="1.0"?>\n<VTKFile type="Collection" version="0.1">'
    write_text(path, f"{head}\n<Collection>\n{entries}</Collection>\n</VTKFile>\n")
