"""A mesh with its fields, as a VTU file. meshio's writer cannot name the components of an array, so this one does."""

import base64
import zlib
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from morphfe.fullorder.base.arrays import Array
from morphfe.fullorder.compiled.threads import for_each
from morphfe.fullorder.fem.mesh import Mesh
from morphfe.fullorder.files.storage import write_text

if TYPE_CHECKING:
    import meshio

_CELL_TYPES = {"T3": 5, "Q4": 9, "T6": 22, "Q8": 23}  # VTK's numbers
_NUMBER_KINDS = {"f": "Float", "i": "Int", "u": "UInt"}
_QUICKEST = 1  # of zlib's levels; the others gain little on floating-point numbers
_HEAD = (
    '<?xml version="1.0"?>\n'
    '<VTKFile type="UnstructuredGrid" version="0.1" byte_order="LittleEndian" compressor="vtkZLibDataCompressor">'
)


def in_space(vectors: Array) -> Array:
    """Plane vectors (n, 2) with z = 0. ParaView warps only by vectors of three."""
    return np.pad(vectors, ((0, 0), (0, 1)))


@dataclass(frozen=True)
class OutputGrid:
    """The arrays are in the user's units, and the mesh's nodes in units of `length`. No name comes from a user."""

    mesh: Mesh
    length: float
    point_data: dict[str, Array]  # one of them is "displacement"
    cell_data: dict[str, Array]
    components: Mapping[str, Sequence[str]] = field(default_factory=dict)  # their names, for some of the arrays

    @property
    def points(self) -> Array:
        return in_space(self.mesh.nodes * self.length)

    def to_meshio(self) -> "meshio.Mesh":
        from morphfe.online.results.files.meshio_mesh import MeshWithFields

        mesh = MeshWithFields(
            points=self.points,
            cells=[(block.shape.meshio_name, block.cells) for block in self.mesh.blocks],
            point_data=self.point_data,
            cell_data={name: self.mesh.by_block(values) for name, values in self.cell_data.items()},
        )
        mesh.components = self.components
        return mesh


def _encoded(values: Array) -> str:
    """One compressed block after its header, which holds the count of blocks and three sizes."""
    raw = values.astype(values.dtype.newbyteorder("<")).tobytes()
    compressed = zlib.compress(raw, _QUICKEST)
    header = np.array([1, len(raw), len(raw), len(compressed)], "<u4").tobytes()
    return (base64.b64encode(header) + base64.b64encode(compressed)).decode()


def _data_array(name: str, values: Array, components: Sequence[str] = ()) -> str:
    attributes = [f'type="{_NUMBER_KINDS[values.dtype.kind]}{8 * values.itemsize}" Name="{name}" format="binary"']
    if values.ndim > 1:
        attributes.append(f'NumberOfComponents="{values.shape[1]}"')
        attributes += [f'ComponentName{number}="{component}"' for number, component in enumerate(components)]
    return f"<DataArray {' '.join(attributes)}>{_encoded(values)}</DataArray>"


def _cell_arrays(mesh: Mesh) -> list[str]:
    counts = [len(block.cells) for block in mesh.blocks]
    sizes = np.repeat([len(block.shape.nodes) for block in mesh.blocks], counts)
    types = np.repeat([_CELL_TYPES[block.shape.name] for block in mesh.blocks], counts)
    return [
        _data_array("connectivity", np.concatenate([block.cells.ravel() for block in mesh.blocks])),
        _data_array("offsets", np.cumsum(sizes)),
        _data_array("types", types.astype(np.uint8)),
    ]


def write_mesh(path: Path, grid: OutputGrid) -> None:
    def data_arrays(arrays: dict[str, Array]) -> list[str]:
        """On all threads, since the compression takes most of the time."""
        lines = dict.fromkeys(arrays, "")

        def encode(name: str) -> None:
            lines[name] = _data_array(name, arrays[name], grid.components.get(name, ()))

        for_each(encode, list(arrays))
        return list(lines.values())

    lines = [
        _HEAD,
        "<UnstructuredGrid>",
        f'<Piece NumberOfPoints="{len(grid.mesh.nodes)}" NumberOfCells="{grid.mesh.element_count}">',
        *("<Points>", _data_array("Points", grid.points), "</Points>"),
        *("<Cells>", *_cell_arrays(grid.mesh), "</Cells>"),
        *('<PointData Vectors="displacement">', *data_arrays(grid.point_data), "</PointData>"),
        *("<CellData>", *data_arrays(grid.cell_data), "</CellData>"),
        "</Piece>",
        "</UnstructuredGrid>",
        "</VTKFile>\n",
    ]
    write_text(path, "\n".join(lines))


def write_series(path: Path, files: Mapping[float, str]) -> None:
    """A ParaView collection of `files` by their time."""
    entries = "".join(f'<DataSet timestep="{time:.12g}" file="{name}"/>\n' for time, name in files.items())
    head = '<?xml version="1.0"?>\n<VTKFile type="Collection" version="0.1">'
    write_text(path, f"{head}\n<Collection>\n{entries}</Collection>\n</VTKFile>\n")
