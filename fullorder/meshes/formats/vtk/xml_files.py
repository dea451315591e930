"""VTK's XML files of any version: all pieces, with arrays in text, in base64 or appended, perhaps compressed."""

import base64
import lzma
import re
import zlib
from collections.abc import Callable
from pathlib import Path
from typing import Any
from xml.etree.ElementTree import Element

import numpy as np

from morphfe.fullorder.base.arrays import Array
from morphfe.fullorder.base.errors import InputError
from morphfe.fullorder.files.text import read_bytes, resolve_path
from morphfe.fullorder.meshes.cells import FileCell
from morphfe.fullorder.meshes.formats.content import announced, attribute, child, parse_xml, real, whole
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

_DTYPES = {
    f"{name}{8 * size}": f"{code}{size}" for name, code in (("Int", "i"), ("UInt", "u")) for size in (1, 2, 4, 8)
}
_DTYPES |= {"Float32": "f4", "Float64": "f8"}
_DECOMPRESSORS: dict[str, Callable[[], Any]] = {
    "vtkZLibDataCompressor": zlib.decompressobj,
    "vtkLZMADataCompressor": lzma.LZMADecompressor,
}
_MOST_NODES = 64  # for each cell and point of a piece. Cells that we cannot use must still be read, to be named
_NAME_ENTRIES = 2  # in an array of field data that names a group
# The sections of polygonal data in the order of their cell data, each with the type of its cells.
_POLYGONAL_SECTIONS = {"Verts": POLY_VERTEX, "Lines": POLY_LINE, "Polys": POLYGON, "Strips": TRIANGLE_STRIP}
_RAW_APPENDIX = re.compile(rb"""<AppendedData[^>]*encoding\s*=\s*["']raw["'][^>]*>\s*_""")


def read_xml_vtk(path: Path) -> RawMesh:
    """Read a .vtu or .vtp file, or a .pvtu file with the pieces that it lists."""
    index = _File(path)
    files = [index]
    if index.kind == "PUnstructuredGrid":
        sources = [resolve_path(path.parent, attribute(piece, "Source")) for piece in index.root.iter("Piece")]
        files = [_File(source) for source in dict.fromkeys(source.resolve() for source in sources)]
    pieces = [piece for file in files for piece in file.root.iter("Piece")]
    for what in ("Points", "Cells", *_POLYGONAL_SECTIONS):
        announced(sum(abs(int(piece.get(f"NumberOf{what}", 0))) for piece in pieces), what.lower())
    grids = [grid for file in files for grid in file.grids()]
    field_data = {name: values for file in files for name, values in file.field_data().items()}
    return joined(grids, physical_names(field_data))


class _File:
    def __init__(self, path: Path) -> None:
        content = read_bytes(path)
        raw_start = _RAW_APPENDIX.search(content)
        if raw_start:  # raw bytes are no XML
            self.root = parse_xml(content[: raw_start.start()] + b"</VTKFile>")
            self.appendix = content[raw_start.end() :]
        else:
            self.root = parse_xml(content)
            self.appendix = self.root.findtext("AppendedData", "").strip().removeprefix("_").encode()
        if self.root.tag != "VTKFile":
            raise InputError(f"its XML is <{self.root.tag}>, not <VTKFile>. Give it the ending of its own format.")
        self.appendix_is_raw = raw_start is not None
        self.kind = attribute(self.root, "type")
        self.byte_order = ">" if self.root.get("byte_order") == "BigEndian" else "<"
        self.header_type = np.dtype(self.byte_order + _DTYPES[self.root.get("header_type", "UInt32")])
        self.offsets = sorted(int(element.attrib["offset"]) for element in self.root.findall(".//*[@offset]"))

    def grids(self) -> list[Grid]:
        if self.kind not in ("UnstructuredGrid", "PolyData"):
            raise InputError(f"VTK's {self.kind} is not supported. Save it as an unstructured grid (.vtu).")
        pieces = self.root.findall(f"{self.kind}/Piece")
        return [self._grid(piece) for piece in pieces if int(attribute(piece, "NumberOfPoints"))]

    def field_data(self) -> dict[str, Array]:
        arrays = self.root.findall(".//FieldData/DataArray")
        return self._scalars([each for each in arrays if each.get("NumberOfTuples", "2") == "2"], _NAME_ENTRIES)

    def _grid(self, piece: Element) -> Grid:
        count = int(attribute(piece, "NumberOfPoints"))
        coordinates = child(piece, "Points/DataArray")
        points = self._array(coordinates, 3 * count).reshape(count, int(coordinates.get("NumberOfComponents", 3)))
        cells = self._polygonal_cells(piece) if self.kind == "PolyData" else self._unstructured_cells(piece)
        return Grid(
            points.astype(float),
            cells,
            point_data=self._scalars(piece.findall("PointData/DataArray"), count),
            cell_data=self._scalars(piece.findall("CellData/DataArray"), len(cells)),
        )

    def _unstructured_cells(self, piece: Element) -> list[FileCell]:
        count = int(attribute(piece, "NumberOfCells"))
        if count == 0 and piece.find("Cells/DataArray") is None:
            return []
        section = child(piece, "Cells")
        types = self._array(child(section, "DataArray[@Name='types']"), count).tolist()
        return typed_cells(types, self._rows(piece, section, count))

    def _polygonal_cells(self, piece: Element) -> list[FileCell]:
        cells = []
        for name, type_number in _POLYGONAL_SECTIONS.items():
            count = int(piece.get(f"NumberOf{name}", 0))
            if count:
                rows = self._rows(piece, child(piece, name), count)
                cells += typed_cells([type_number] * len(rows), rows)
        return cells

    def _rows(self, piece: Element, section: Element, count: int) -> list[list[int]]:
        ends = self._array(child(section, "DataArray[@Name='offsets']"), count).astype(int).tolist()
        if len(ends) != count:
            raise ValueError(f"a piece announces {count} cells and has {len(ends)}")
        most = min(max(ends, default=0), _MOST_NODES * (count + int(attribute(piece, "NumberOfPoints"))))
        connectivity = self._array(child(section, "DataArray[@Name='connectivity']"), most).astype(int)
        return split_at(connectivity, [0, *ends])

    def _scalars(self, elements: list[Element], count: int) -> dict[str, Array]:
        """The arrays that have one number for each point or cell."""
        return {
            element.attrib["Name"]: self._array(element, count)
            for element in elements
            if "Name" in element.attrib
            and element.get("type") in (*_DTYPES, "Bit")
            and int(element.get("NumberOfComponents") or 1) == 1
        }

    def _array(self, element: Element, count: int) -> Array:
        """The numbers, flat. No more than `count` of them are inflated."""
        type_name = attribute(element, "type")
        dtype = np.dtype(self.byte_order + _DTYPES["UInt8" if type_name == "Bit" else type_name])
        text = (element.text or "") + "".join(inner.tail or "" for inner in element)
        storage = element.get("format", "ascii")
        if storage == "ascii":
            return np.array(list(map(real if dtype.kind == "f" else whole, text.split())), dtype)
        if storage == "appended":
            stored = self._appended(int(attribute(element, "offset")))
        else:
            stored = _from_base64(text.encode())
        values = np.frombuffer(self._payload(stored, count * dtype.itemsize), dtype)
        return np.unpackbits(values)[:count] if type_name == "Bit" else values

    def _appended(self, offset: int) -> bytes:
        end = next((later for later in self.offsets if later > offset), None)
        stored = self.appendix[offset:end]
        return stored if self.appendix_is_raw else _from_base64(stored)

    def _payload(self, stored: bytes, most_bytes: int) -> bytes:
        """An array's bytes, without the header that gives their length or the lengths of their compressed blocks."""
        if not stored:
            return b""
        word = self.header_type.itemsize
        first = int(np.frombuffer(stored, self.header_type, 1)[0])
        compressor = self.root.get("compressor")
        if not compressor:
            return stored[word : word + first]
        if compressor not in _DECOMPRESSORS:
            raise InputError(f"its compression ({compressor}) is not supported. Save it with ZLib, LZMA or none.")
        # The header: the number of blocks, the full sizes of a block and of the last, and each compressed size.
        sizes = np.frombuffer(stored, self.header_type, first, 3 * word).tolist()
        start = (3 + first) * word
        blocks = []
        for size in sizes:
            blocks.append(_inflated(stored[start : start + size], compressor, most_bytes))
            most_bytes -= len(blocks[-1])
            start += size
        return b"".join(blocks)


def _inflated(block: bytes, compressor: str, most_bytes: int) -> bytes:
    stream = _DECOMPRESSORS[compressor]()
    try:
        content = stream.decompress(block, max(most_bytes, 0) + 1)
    except (zlib.error, lzma.LZMAError) as error:
        raise ValueError(f"an array cannot be decompressed: {error}") from error
    if len(content) > most_bytes:
        raise ValueError("an array holds more than the announced points and cells need")
    if not stream.eof:
        raise ValueError("an array cannot be decompressed: it ends early")
    return content


def _from_base64(text: bytes) -> bytes:
    """Writers encode the header and the data either together or apart, so padding may stand in the middle."""
    return b"".join(base64.b64decode(part) for part in re.findall(rb"[^=]+=*", b"".join(text.split())))
