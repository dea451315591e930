"""XDMF 2 and 3: one grid or several, such as a mesh with grids of tags; data in XML, HDF5 or binary files."""

import math
import re
from collections.abc import Iterator
from pathlib import Path
from xml.etree.ElementTree import Element

import numpy as np

from morphfe.fullorder.base.arrays import Array
from morphfe.fullorder.base.errors import InputError
from morphfe.fullorder.files.text import read_bytes, resolve_path
from morphfe.fullorder.meshes.cells import LINE, POINT, POLYLINE, Q9, FileCell, solid, unsupported
from morphfe.fullorder.meshes.formats.content import (
    MOST_ITEMS,
    MOST_VALUES_OF_A_CELL,
    announced,
    attribute,
    child,
    hdf5_values,
    parse_xml,
    real,
)
from morphfe.fullorder.meshes.grids import Grid, joined
from morphfe.fullorder.meshes.raw import RawMesh
from morphfe.fullorder.meshes.tags import PhysicalNames

_POLYGON = "polygon"
# Our kind and the number of nodes, or None where the file gives that.
_TOPOLOGIES = {
    "polyvertex": (POINT, None),
    "polyline": (POLYLINE, None),
    "polygon": (_POLYGON, None),
    "triangle": ("T3", 3),
    "quadrilateral": ("Q4", 4),
    "edge_3": (LINE, 3),
    "quadrilateral_9": (Q9, 9),
    "triangle_6": ("T6", 6),
    "quadrilateral_8": ("Q8", 8),
}
_SHORT_NAMES = {"tri_6": "triangle_6", "quad_8": "quadrilateral_8", "quad_9": "quadrilateral_9"}
_MIXED_CODES = dict(zip((1, 2, 3, 4, 5, 34, 35, 36, 37), _TOPOLOGIES))
_SOLID_CODES = {6, 7, 8, 9, 16, *range(38, 73)}
_SOLID_NAMES = ("tet", "pyramid", "wedge", "hex", "polyhedron", "3d")
_NUMBER_TYPES = {"float": "f", "int": "i", "uint": "u", "char": "i", "uchar": "u"}
_MOST_REFERENCES = 8  # in a chain; more are a loop


def read_xdmf(path: Path) -> RawMesh:
    """Read an .xdmf file. Of a series in time, the first step counts."""
    file = _File(path)
    grids = [file.grid(element) for domain in file.root.findall("Domain") for element in file.uniform_grids(domain)]
    mesh = joined(grids, file.physical_names())
    for name in file.sets_of_sides:
        mesh.declared[name] = f"The set '{name}' lists faces or edges, which morphfe does not read. Write it as lines."
    return mesh


class _File:
    def __init__(self, path: Path) -> None:
        self.folder = path.parent
        self.root = parse_xml(read_bytes(path))
        if self.root.tag != "Xdmf":
            raise InputError(f"its XML is <{self.root.tag}>, not <Xdmf>. Give it the ending of its own format.")
        self.document = Element("document")
        self.document.append(self.root)
        self.sets_of_sides: list[str] = []
        self._met: set[tuple[Element, int]] = set()  # grids by their depth: references can repeat one without end

    def physical_names(self) -> PhysicalNames:
        """Older versions of meshio keep Gmsh's names as XML within the XML."""
        names = {}
        for information in self.root.iter("Information"):
            if "<map" in (information.text or ""):
                for entry in parse_xml(str(information.text).encode()).iter("map"):
                    names[int(attribute(entry, "dim")), int(entry.text or 0)] = attribute(entry, "key")
        return names

    def uniform_grids(self, parent: Element, depth: int = 0) -> Iterator[Element]:
        if depth > _MOST_REFERENCES:
            raise ValueError("its grids hold each other")
        grids = self._children(parent, "Grid")
        if parent.get("CollectionType", "").lower() == "temporal":
            grids = grids[:1]
        for grid in grids:
            if (grid, depth) in self._met:
                continue
            self._met.add((grid, depth))
            grid_type = grid.get("GridType", "Uniform").lower()
            if grid_type in ("collection", "tree"):
                yield from self.uniform_grids(grid, depth + 1)
            elif grid_type == "uniform":
                yield grid
            else:
                raise InputError(f"grids of the type {grid.get('GridType')} are not supported. Save the mesh as .vtu.")

    def grid(self, element: Element) -> Grid:
        cells = self._cells(self._child(element, "Topology"))
        grid = Grid(self._points(self._child(element, "Geometry")), cells)
        for field in self._children(element, "Attribute"):
            data = {"node": grid.point_data, "cell": grid.cell_data}.get(field.get("Center", "Node").lower())
            is_scalar = field.get("AttributeType", "Scalar").lower() == "scalar"
            if data is not None and is_scalar and "ItemType" not in field.attrib:
                item = self._child(field, "DataItem")
                count = len(grid.points if data is grid.point_data else cells)
                if math.prod(_shape(item)[1:]) > 1 and math.prod(_shape(item)) != count:
                    continue
                values = self._array(item, count)
                if values.size == count or values.ndim < 2:
                    data[field.get("Name", "")] = values.ravel()
        for members in self._children(element, "Set"):
            set_type = members.get("SetType", members.get("Type", "Node")).lower()
            sets = {"node": grid.point_sets, "cell": grid.cell_sets}.get(set_type)
            if sets is None:
                self.sets_of_sides.append(attribute(members, "Name"))
            else:
                most = len(grid.points) + len(cells)
                sets[attribute(members, "Name")] = self._indices(self._child(members, "DataItem"), most).ravel()
        return grid

    def _children(self, parent: Element, tag: str) -> list[Element]:
        """The children with that tag, also those that come by inclusion or by reference."""
        children = []
        for element in parent:
            if element.tag != "include":
                children.append(element)
            elif element.get("href"):
                raise InputError(f"it includes the file '{element.get('href')}'. Save the mesh as one XDMF file.")
            else:
                children += self._find(attribute(element, "xpointer"))
        return [self._referred(element) for element in children if element.tag == tag]

    def _child(self, parent: Element, tag: str) -> Element:
        children = self._children(parent, tag)
        return children[0] if children else child(parent, tag)

    def _referred(self, element: Element) -> Element:
        for _ in range(_MOST_REFERENCES):
            reference = element.get("Reference")
            if reference is None:
                return element
            path = element.text if reference == "XML" else reference
            element = self._find(path or "")[0]
        raise ValueError("its references form a loop")

    def _find(self, pointer: str) -> list[Element]:
        """The elements that an XPointer or XPath names, as far as writers of XDMF use these."""
        pointer = pointer.strip()
        by_position = re.fullmatch(r"element\(((?:/\d+)+)\)", pointer)
        if by_position:
            element = self.document
            for position in by_position[1].split("/")[1:]:
                element = element[int(position) - 1]
            return [element]
        path = re.sub(r"^xpointer\((.*)\)$", r"\1", pointer)
        path, _, alternatives = path.partition("[self::")  # as in /*[self::Topology or self::Geometry]
        try:
            found = self.document.findall("." + path)
        except SyntaxError:
            found = []
        found = [element for element in found if not alternatives or element.tag in re.findall(r"\w+", alternatives)]
        if not found:
            raise InputError(f"its reference '{pointer}' cannot be followed. Save the mesh as .vtu.")
        return found

    def _points(self, geometry: Element) -> Array:
        layout = geometry.get("GeometryType", geometry.get("Type", "XYZ")).upper()
        arrays = [self._array(item, 3 * MOST_ITEMS) for item in self._children(geometry, "DataItem")]
        if layout in ("XY", "XYZ"):
            # meshio goes by the shape of the table, so files exist in which the name of the layout is wrong.
            width = arrays[0].shape[1] if arrays[0].ndim == 2 and arrays[0].shape[1] > 1 else len(layout)
            return arrays[0].reshape(-1, width).astype(float)
        if layout in ("X_Y", "X_Y_Z"):
            return np.column_stack([array.ravel() for array in arrays]).astype(float)
        raise InputError(f"the geometry {layout} is not supported. Save the mesh as an unstructured grid.")

    def _cells(self, topology: Element) -> list[FileCell]:
        written = topology.get("TopologyType") or attribute(topology, "Type")
        name = _SHORT_NAMES.get(written.lower(), written.lower())
        if name.startswith(_SOLID_NAMES):
            raise solid(written)
        if name.startswith("2d"):
            raise InputError(f"the topology {written} is not supported. Save the mesh as an unstructured grid.")
        if name != "mixed" and name not in _TOPOLOGIES:
            raise unsupported(written)
        if "Order" in topology.attrib:
            raise InputError("a topology with its own Order of nodes is not supported. Save the mesh as .vtu.")
        base = int(topology.get("BaseOffset", 0))
        numbers = self._indices(self._child(topology, "DataItem"), MOST_VALUES_OF_A_CELL * MOST_ITEMS)
        if name == "mixed":
            rows = list(_mixed_rows(numbers.ravel().tolist()))
        else:
            size = _TOPOLOGIES[name][1] or int(topology.get("NodesPerElement", 0)) or _row_length(name, numbers)
            rows = [(name, nodes) for nodes in numbers.reshape(-1, size).tolist()]
        count = int(topology.get("NumberOfElements", len(rows)))
        if count > len(rows):
            raise ValueError(f"a topology announces {count} cells and has {len(rows)}")
        return [_cell(each, [node - base for node in nodes]) for each, nodes in rows]

    def _indices(self, item: Element, most: int) -> Array:
        values = self._array(item, most)
        if not (np.abs(values) < 2**53).all() or (values != np.round(values)).any():
            raise ValueError("an index is not a whole number")
        return values.astype(int)

    def _array(self, item: Element, most: int) -> Array:
        """No more values are inflated than the `item` announces, and it may announce up to `most`."""
        if item.get("ItemType", "Uniform").lower() != "uniform":
            raise InputError(f"data of the type {item.get('ItemType')} is not supported. Save the mesh as .vtu.")
        storage = item.get("Format", "XML").upper()
        text = (item.text or "").strip()
        shape = _shape(item)
        if storage == "HDF":
            return self._from_hdf5(text, most if shape == [-1] else announced(math.prod(shape), "values", most))
        if storage == "BINARY":
            content = read_bytes(resolve_path(self.folder, text))[int(item.get("Seek", 0)) :]
            return np.frombuffer(content, _dtype(item), int(np.prod(shape))).reshape(shape)
        values = np.array([real(word) for word in text.split()])
        is_whole = (np.abs(values) < 2**53).all() and (values == np.round(values)).all()
        if _dtype(item).kind != "f" and is_whole:
            values = values.astype(int)
        elif item.get("Precision") == "4":
            values = values.astype(np.float32)
        return values.reshape(shape)

    def _from_hdf5(self, address: str, most: int) -> Array:
        import h5py

        # The name of the file may begin with a drive, as in C:\, and that of the data set may hold colons too.
        parts = re.fullmatch(r"((?:[A-Za-z]:[\\/])?[^:]+):(.+)", address)
        if parts is None:
            raise ValueError(f"'{address}' names no data set of an HDF5 file")
        path = resolve_path(self.folder, parts[1])
        if not path.is_file():
            raise InputError(f"its data is in {path}, which is missing. Keep the two files together.")
        with h5py.File(path, "r") as file:
            return hdf5_values(file[parts[2]], most)


def _shape(item: Element) -> list[int]:
    return [int(word) for word in item.get("Dimensions", "-1").split()]


def _dtype(item: Element) -> np.dtype:
    number_type = item.get("NumberType", item.get("DataType", "Float")).lower()
    size = 1 if number_type.endswith("char") else int(item.get("Precision", 4))
    byte_order = ">" if item.get("Endian") == "Big" else "<"
    return np.dtype(f"{byte_order}{_NUMBER_TYPES[number_type]}{size}")


def _row_length(name: str, numbers: Array) -> int:
    if numbers.ndim == 2:
        return numbers.shape[1]
    return 1 if name == "polyvertex" else 2


def _mixed_rows(numbers: list[int]) -> Iterator[tuple[str, list[int]]]:
    """Each cell is its code, then its number of nodes if that varies, then its nodes."""
    start = 0
    while start < len(numbers):
        code = numbers[start]
        start += 1
        if code in _SOLID_CODES:
            raise solid(f"XDMF type {code}")
        if code not in _MIXED_CODES:
            raise unsupported(f"XDMF type {code}")
        size = _TOPOLOGIES[_MIXED_CODES[code]][1]
        if size is None:
            size = numbers[start]
            start += 1
        if not 0 < size <= len(numbers) - start:
            raise ValueError("a mixed topology ends early")
        yield _MIXED_CODES[code], numbers[start : start + size]
        start += size


def _cell(name: str, nodes: list[int]) -> FileCell:
    kind = _TOPOLOGIES[name][0]
    if kind != _POLYGON:
        return FileCell(kind, nodes)
    if len(nodes) not in (3, 4):
        raise unsupported(f"{len(nodes)}-node polygon")
    return FileCell("T3" if len(nodes) == 3 else "Q4", nodes)
