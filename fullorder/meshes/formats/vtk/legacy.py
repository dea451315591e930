"""VTK's legacy format, versions 1 to 5.1, text or binary: unstructured grids, polygons, and structured grids."""

import re
from pathlib import Path
from urllib.parse import unquote

import numpy as np

from morphfe.fullorder.base.arrays import Array
from morphfe.fullorder.base.errors import InputError
from morphfe.fullorder.files.text import read_bytes
from morphfe.fullorder.meshes.cells import FileCell, solid
from morphfe.fullorder.meshes.formats.content import MOST_ITEMS, real, text_of, whole
from morphfe.fullorder.meshes.formats.vtk.cells import (
    POLY_LINE,
    POLY_VERTEX,
    POLYGON,
    TRIANGLE_STRIP,
    split_at,
    typed_cells,
)
from morphfe.fullorder.meshes.grids import Grid, joined, physical_names
from morphfe.fullorder.meshes.raw import RawMesh

_DTYPES = {"float": "f4", "double": "f8", "vtkidtype": "i4", "signed_char": "i1"}
_DTYPES |= {"char": "i1", "short": "i2", "int": "i4", "long": "i8"}
_DTYPES |= {"unsigned_char": "u1", "unsigned_short": "u2", "unsigned_int": "u4", "unsigned_long": "u8"}
_DTYPES |= {f"vtktype{sign}int{8 * size}": f"{sign or 'i'}{size}" for sign in ("", "u") for size in (1, 2, 4, 8)}
# The sections of polygonal data in the order of their cell data, each with the type of its cells.
_POLYGONAL_SECTIONS = {
    "VERTICES": POLY_VERTEX,
    "LINES": POLY_LINE,
    "POLYGONS": POLYGON,
    "TRIANGLE_STRIPS": TRIANGLE_STRIP,
}
# Attributes of the form KEYWORD name type, with their number of components.
_COMPONENTS = {"VECTORS": 3, "NORMALS": 3, "TENSORS": 9, "TENSORS6": 6, "GLOBAL_IDS": 1, "PEDIGREE_IDS": 1}
_AXES = ("X_COORDINATES", "Y_COORDINATES", "Z_COORDINATES")
_HEADER = re.compile(rb"\s*#[^\n]*\n(?:[^\n]*\n)*?[ \t]*(ASCII|BINARY)\s+DATASET\s+(\w+)[^\n]*\n", re.IGNORECASE)


def read_legacy_vtk(path: Path) -> RawMesh:
    content = read_bytes(path)
    header = _HEADER.match(content)
    if header is None or header[1].upper() == b"ASCII":
        content = text_of(content).encode()
        header = _HEADER.match(content)
    if header is None:
        raise InputError("it does not begin as VTK's legacy files do. Give it the ending of its own format.")
    dataset = _Dataset(_Stream(content[header.end() :], binary=header[1].upper() == b"BINARY"))
    dataset.read()
    return joined([dataset.grid()], physical_names(dataset.field_data))


class _Stream:
    """Lines of keywords, and the arrays that follow them."""

    def __init__(self, content: bytes, binary: bool) -> None:
        self.rest = content
        self.binary = binary
        self.components = 1  # of the last array

    def words(self) -> list[str]:
        """The next line that says something; nothing at the end."""
        line, _, self.rest = self.rest.lstrip().partition(b"\n")
        if line.strip().upper() == b"METADATA":
            self._skip_metadata()
            return self.words()
        return text_of(line).split()

    def _skip_metadata(self) -> None:
        """It runs to the next empty line, apart from the names of components, which may be empty too."""
        if self.comes(b"COMPONENT_NAMES"):
            self.rest = self.rest.split(b"\n", 1 + self.components)[-1]
        self.rest = re.split(rb"\n[ \t\r]*\n", b"\n" + self.rest + b"\n\n", maxsplit=1)[1]

    def comes(self, keyword: bytes) -> bool:
        return self.rest.lstrip()[: len(keyword)].upper() == keyword

    def array(self, type_name: str, tuples: int, components: int = 1) -> Array:
        """The values, flat."""
        self.components = components
        count = tuples * components
        if not 0 <= count <= 8 * len(self.rest):
            raise ValueError(f"an array of {count} values is announced")
        if type_name.lower() == "string":
            return self._skip_strings(count)
        if type_name.lower() == "bit" and self.binary:
            return np.unpackbits(self.array("unsigned_char", (count + 7) // 8))[:count]
        dtype = np.dtype(">" + _DTYPES["char" if type_name.lower() == "bit" else type_name.lower()])
        if self.binary:
            values = np.frombuffer(self.rest, dtype, count)
            self.rest = self.rest[values.nbytes :]
            return values
        words = self.rest.split(maxsplit=count)
        if len(words) < count:
            raise ValueError("an array ends early")
        self.rest = b"".join(words[count:])
        convert = real if dtype.kind == "f" else whole
        return np.array([convert(word.decode(errors="replace")) for word in words[:count]], dtype.kind + "8")

    def _skip_strings(self, count: int) -> Array:
        for _ in range(count):
            if self.binary:
                # The first two bits say in how many bytes the length stands; the other bits are the length.
                width = (8, 4, 2, 1)[self.rest[0] >> 6]
                length = int.from_bytes(self.rest[:width]) & ((1 << (8 * width - 2)) - 1)
                self.rest = self.rest[width + length :]
            else:
                self.rest = self.rest.partition(b"\n")[2]
        return np.full(count, "")


class _Dataset:
    def __init__(self, stream: _Stream) -> None:
        self.stream = stream
        self.points: Array | None = None
        self.rows: dict[str, list[list[int]]] = {}  # the nodes of the cells of each section
        self.types: list[int] = []
        self.structure: dict[str, Array] = {}  # what describes a structured grid, by its keyword
        self.field_data: dict[str, Array] = {}
        self.point_data: dict[str, Array] = {}
        self.cell_data: dict[str, Array] = {}
        self.data = self.field_data  # where the next array goes
        self.count = 0  # of the points or cells that it describes

    def read(self) -> None:
        for keyword, *arguments in iter(self.stream.words, []):
            if not self._read_geometry(keyword.upper(), arguments):
                self._read_data(keyword.upper(), arguments)

    def _read_geometry(self, keyword: str, arguments: list[str]) -> bool:
        if keyword == "POINTS":
            count, type_name = arguments
            self.points = self.stream.array(type_name, int(count), 3).reshape(-1, 3).astype(float)
        elif keyword == "CELLS" or keyword in _POLYGONAL_SECTIONS:
            count, size = arguments
            self.rows[keyword] = self._read_rows(int(count), int(size))
        elif keyword == "CELL_TYPES":
            self.types = self.stream.array("int", int(arguments[0])).tolist()
        elif keyword in ("DIMENSIONS", "ORIGIN", "SPACING", "ASPECT_RATIO"):
            self.structure[keyword.replace("ASPECT_RATIO", "SPACING")] = np.array([real(word) for word in arguments])
        elif keyword in _AXES:
            count, type_name = arguments
            self.structure[keyword] = self.stream.array(type_name, int(count))
        else:
            return False
        return True

    def _read_rows(self, count: int, size: int) -> list[list[int]]:
        if self.stream.comes(b"OFFSETS"):  # version 5.1
            bounds = self.stream.array(self.stream.words()[1], count).tolist()
            return split_at(self.stream.array(self.stream.words()[1], size), bounds)
        numbers = self.stream.array("int", size).tolist()  # each cell's nodes, behind their number
        rows = []
        start = 0
        while start < size and numbers[start] >= 0:
            end = start + 1 + numbers[start]
            rows.append(numbers[start + 1 : end])
            start = end
        if start != size or len(rows) != count:
            raise ValueError("the cells do not fit their announced number")
        return rows

    def _read_data(self, keyword: str, arguments: list[str]) -> None:
        colour_type = "unsigned_char" if self.stream.binary else "float"
        if keyword in ("POINT_DATA", "CELL_DATA"):
            self.data = self.point_data if keyword == "POINT_DATA" else self.cell_data
            self.count = int(arguments[0])
        elif keyword == "SCALARS":
            name, type_name, components = [*arguments, "1"][:3]
            if self.stream.comes(b"LOOKUP_TABLE"):
                self.stream.words()
            self._read_array(name, type_name, int(components), self.count)
        elif keyword == "FIELD":
            for _ in range(int(arguments[1])):
                name, components, count, type_name = self.stream.words()
                self._read_array(name, type_name, int(components), int(count))
        elif keyword in _COMPONENTS:
            self.stream.array(arguments[1], self.count, _COMPONENTS[keyword])
        elif keyword == "TEXTURE_COORDINATES":
            self.stream.array(arguments[2], self.count, int(arguments[1]))
        elif keyword == "COLOR_SCALARS":
            self.stream.array(colour_type, self.count, int(arguments[1]))
        elif keyword == "LOOKUP_TABLE":
            self.stream.array(colour_type, int(arguments[1]), 4)
        else:
            raise InputError(f"'{keyword[:40]}' is no keyword of VTK that morphfe knows. Save the mesh as .vtu.")

    def _read_array(self, name: str, type_name: str, components: int, count: int) -> None:
        values = self.stream.array(type_name, count, components)
        if components == 1:
            self.data[unquote(name)] = values

    def grid(self) -> Grid:
        if "DIMENSIONS" in self.structure:
            points, cells = self._structured()
        elif self.points is None:
            raise ValueError("POINTS is missing")
        else:
            points = self.points
            cells = typed_cells(self.types, self.rows.get("CELLS", []))
            for section, type_number in _POLYGONAL_SECTIONS.items():
                rows = self.rows.get(section, [])
                cells += typed_cells([type_number] * len(rows), rows)
        return Grid(points, cells, self.point_data, self.cell_data)

    def _structured(self) -> tuple[Array, list[FileCell]]:
        """The points and quadrilaterals of a grid in which x runs fastest."""
        counts = [int(count) for count in self.structure["DIMENSIONS"]]
        if min(counts) > 1:
            raise solid("a structured grid with several layers")
        if min(counts) < 1 or np.prod(counts, dtype=float) > MOST_ITEMS:
            raise InputError(f"its grid of {' x '.join(map(str, counts))} points is empty or too large. Correct it.")
        points = self.points
        if points is None:
            origin = self.structure.get("ORIGIN", np.zeros(3))
            spacing = self.structure.get("SPACING", np.ones(3))
            uniform = [origin[axis] + spacing[axis] * np.arange(counts[axis]) for axis in range(3)]
            x, y, z = (self.structure.get(keyword, default) for keyword, default in zip(_AXES, uniform))
            points = np.stack(np.meshgrid(z, y, x, indexing="ij")[::-1], axis=-1).reshape(-1, 3)
        numbers = np.arange(len(points)).reshape(counts[::-1]).squeeze()
        if numbers.ndim < 2:
            return points, []
        corners = np.stack([numbers[:-1, :-1], numbers[:-1, 1:], numbers[1:, 1:], numbers[1:, :-1]], axis=-1)
        return points, [FileCell("Q4", nodes) for nodes in corners.reshape(-1, 4).tolist()]
