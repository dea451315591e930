"""Writing a case as a file that runs wherever it lies."""

import copy
from pathlib import Path
from typing import Any

import numpy as np
import tomli_w

from morphfe.experiments.case import PATH_KEYS, Case
from morphfe.experiments.case.in_memory import is_meshio
from morphfe.fullorder.files.storage import atomic_path, write_text
from morphfe.fullorder.files.text import resolve_path


def _write_mesh(path: Path, mesh: Any) -> None:
    """Its sets become flags, which VTU files can hold."""
    import meshio

    point_data, cell_data = dict(mesh.point_data), dict(mesh.cell_data)
    for name, members in mesh.point_sets.items():
        point_data[name] = np.isin(np.arange(len(mesh.points)), members).astype(np.int32)
    for name, by_block in mesh.cell_sets.items():
        pairs = zip(mesh.cells, by_block)
        cell_data[name] = [np.isin(np.arange(len(block)), members).astype(np.int32) for block, members in pairs]
    points = np.pad(np.asarray(mesh.points, float), ((0, 0), (0, 3 - mesh.points.shape[1])))
    with atomic_path(path) as temporary:
        meshio.Mesh(points, mesh.cells, point_data, cell_data).write(temporary)


def write_case(case: Case, path: Path) -> None:
    """Without its [design]. Its files get their whole paths, and a mesh in memory is written beside it."""
    content = {name: copy.deepcopy(table) for name, table in case.content.items() if name.strip().lower() != "design"}
    for name, tables in content.items():
        for table in tables if isinstance(tables, list) else [tables]:
            for key in [key for key in table if key.strip().lower() in PATH_KEYS] if isinstance(table, dict) else ():
                if is_meshio(table[key]):
                    beside = path.with_name(f"{path.stem}-{name.strip().lower()}.vtu")
                    _write_mesh(beside, table[key])
                    table[key] = beside.name
                else:
                    table[key] = resolve_path(case.folder, str(table[key])).absolute().as_posix()
    write_text(path, tomli_w.dumps(content))
