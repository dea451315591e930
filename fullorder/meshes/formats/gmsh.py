"""Gmsh's formats 1, 2, 4.0 and 4.1: text or binary, with or without parametric nodes and partitions."""

import re
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

from morphfe.fullorder.base.errors import InputError
from morphfe.fullorder.files.text import read_bytes
from morphfe.fullorder.meshes.cells import LINE, POINT, Q9, FileCell, solid, unsupported
from morphfe.fullorder.meshes.formats.content import Numbers, text_of
from morphfe.fullorder.meshes.raw import DIMENSION_NAMES, LINES_WITHOUT_GROUP, RawMesh

# For Gmsh's number of a type: our kind, and the number of nodes.
_TYPES = {
    15: (POINT, 1),
    1: (LINE, 2),
    8: (LINE, 3),
    2: ("T3", 3),
    9: ("T6", 6),
    3: ("Q4", 4),
    16: ("Q8", 8),
    10: (Q9, 9),
}
_SOLID_TYPES = {*range(4, 8), *range(11, 15), *range(17, 20), *range(29, 34), *range(90, 106)}
_HIGHER_ORDER_TYPES = {*range(20, 29), *range(36, 67)}
_INT = "i4"
_REAL = "f8"
_BINARY_HEADER = re.compile(rb"\$MeshFormat\s+\S+[ \t]+1[ \t]+\d+[ \t\r]*\n(\x01\0\0\0|\0\0\0\x01)")
_SECTION_START = re.compile(rb"^[ \t]*\$(\w+)[ \t\r]*$\n?", re.MULTILINE)
_PHYSICAL_NAME = re.compile(r'\s*(?:(\d)\s+)?(-?\d+)\s+(?:"(.*)"|(\S.*?))\s*')  # format 2.0 gives no dimension
_SPLIT_FILES = "this file holds only some partitions of its mesh. Export it with Mesh.PartitionSplitMeshFiles = 0."


def read_gmsh(path: Path) -> RawMesh:
    """Read a .msh file. A physical group without a name goes by its number."""
    content = read_bytes(path)
    binary_header = _BINARY_HEADER.search(content)
    byte_order = None
    if binary_header:
        byte_order = "<" if binary_header[1][0] else ">"
    else:
        content = text_of(content).encode()
    if content.lstrip().startswith(b"("):
        raise InputError("this is a mesh of ANSYS Fluent, not of Gmsh. Convert it to Gmsh's format, or to VTU.")
    return _Reader(list(_sections(content)), byte_order).read()


def _sections(content: bytes) -> Iterator[tuple[str, bytes]]:
    """The name and body of each section. Gmsh too passes over text between them."""
    start = _SECTION_START.search(content)
    while start:
        name = start[1].decode()
        if name.lower().startswith("end"):
            raise ValueError(f"${name} closes no section")
        end = re.compile(rb"\$(?:End|END)" + start[1]).search(content, start.end())
        if end is None:
            raise ValueError(f"$End{name} is missing")
        yield name, content[start.end() : end.start()]
        start = _SECTION_START.search(content, end.end())


def _cell_type(number: int) -> tuple[str, int]:
    if number in _SOLID_TYPES:
        raise solid(f"Gmsh type {number}")
    if number in _HIGHER_ORDER_TYPES:
        raise InputError(f"cells of order 3 or more (Gmsh type {number}) are not supported. Set Mesh.ElementOrder = 2.")
    if number not in _TYPES:
        raise unsupported(f"Gmsh type {number}")
    return _TYPES[number]


class _Reader:
    def __init__(self, sections: list[tuple[str, bytes]], byte_order: str | None) -> None:
        self.sections = sections
        self.byte_order = byte_order
        self.mesh = RawMesh()
        self.version, self.size_type = self._format()
        self.names = self._physical_names()
        self.physicals_of_entity: dict[tuple[int, int], list[int]] = {}
        self.partitions_of_surface: dict[int, list[int]] = {}
        self.saved_surfaces: set[int] = set()
        self.partitions_named: set[int] = set()
        self.partitions_found: set[int] = set()
        self.cells: dict[int, FileCell] = {}  # by their labels

    def read(self) -> RawMesh:
        if self.version == 1:
            readers = {"NOD": self._nodes_2, "ELM": self._elements_1}
        elif self.version < 3:
            readers = {"Nodes": self._nodes_2, "ParametricNodes": self._nodes_2, "Elements": self._elements_2}
        else:
            readers = {
                "Entities": self._entities,
                "PartitionedEntities": self._partitioned_entities,
                "Nodes": self._nodes_4,
                "Elements": self._elements_4,
            }
        if not self._bodies("Elements", "ELM"):
            raise ValueError("$Elements is missing")
        # All other sections are harmless: periodic links, ghosts, parametrizations and comments.
        for name, reader in readers.items():
            for body in self._bodies(name):
                numbers = Numbers(f"${name}", body, self.byte_order)
                reader(numbers)
                numbers.finish()
        if self.partitions_named - self.partitions_found:
            raise InputError(_SPLIT_FILES)
        self._declare_names()
        for name in ("NodeData", "ElementData"):
            for body in self._bodies(name):
                with suppress(ValueError, LookupError):  # a case that names such data is told that it is missing
                    self._data(body, at_nodes=name == "NodeData")
        self._warn_of_unsaved_surfaces()
        return self.mesh

    def _bodies(self, *names: str) -> list[bytes]:
        return [body for name, body in self.sections if name in names]

    def _format(self) -> tuple[float, str]:
        """The version, and the NumPy type of counts in a binary file."""
        if self._bodies("NOD"):
            return 1, _INT
        if not self._bodies("MeshFormat"):
            raise InputError("it has no $MeshFormat, so it is no mesh of Gmsh. Export it from Gmsh as .msh.")
        words = self._bodies("MeshFormat")[0].decode(errors="replace").split()
        if len(words) < 3 or (words[1] == "1") != (self.byte_order is not None):
            raise ValueError("$MeshFormat does not fit the content")
        version = float(words[0])
        if not (2 <= version < 3 or version in (4, 4.1)):
            raise InputError(f"Gmsh's format {words[0]} is not supported. Export it with Mesh.MshFileVersion = 4.1.")
        return version, "u4" if words[2] == "4" else "u8"

    def _physical_names(self) -> dict[tuple[int, int], str]:
        names = {}
        for body in self._bodies("PhysicalNames"):
            lines = [line for line in text_of(body).split("\n") if line.strip()]
            for line in lines[1:]:
                entry = _PHYSICAL_NAME.fullmatch(line)
                if entry is None:
                    raise ValueError(f"$PhysicalNames holds the line '{line}'")
                dimension, number, quoted, bare = entry.groups()
                dimensions = [int(dimension)] if dimension else range(len(DIMENSION_NAMES))
                for each in dimensions:
                    names[each, abs(int(number))] = (quoted or bare or "").strip()
            if lines and int(lines[0]) > len(lines) - 1:
                raise ValueError("$PhysicalNames ends early")
        return {key: name for key, name in names.items() if name}

    def _declare_names(self) -> None:
        for name in self.names.values():
            self.mesh.declared[name] = (
                f"The mesh file lists the physical group '{name}', but none of its cells is in it. Gmsh writes such "
                "files in format 2 with Mesh.SaveAll. Set Mesh.SaveAll = 0, or export in format 4.1."
            )
        # A conversion by meshio can leave sets as data, whose name is the first text of its section.
        for body in self._bodies("NodeData", "ElementData"):
            title = re.match(rb'\s*\d+\s+"(.*)"', body)
            if title is None:
                continue
            for name in text_of(title[1]).split("-"):
                self.mesh.declared.setdefault(
                    name, f"The mesh file has '{name}' as data, not as a physical group. Make it a physical group."
                )

    def _data(self, body: bytes, at_nodes: bool) -> None:
        """Its header has lines of text even in a binary file: three counted lists of texts, reals and whole numbers."""
        rest = body.lstrip()
        header = []
        for _ in range(3):
            count, rest = rest.split(b"\n", 1)
            *lines, rest = rest.split(b"\n", int(count))
            header.append(lines)
        (title, *_), _, (step, components, count, *_) = header
        if int(step) == 0 and int(components) == 1:
            numbers = Numbers("data", rest, self.byte_order)
            labels, values = zip(*((numbers.one(_INT), numbers.one(_REAL)) for _ in range(int(count))))
            cells = {label: FileCell(POINT, [label]) for label in self.mesh.nodes} if at_nodes else self.cells
            self.mesh.add_data(text_of(title).strip().strip('"'), [cells[each] for each in labels], values, at_nodes)

    def _warn_of_unsaved_surfaces(self) -> None:
        """Once there is a physical group, Gmsh saves only the surfaces that are in one. The others become holes."""
        surfaces = {entity for dimension, entity in self.physicals_of_entity if dimension == 2}
        unsaved = sorted(surfaces - self.saved_surfaces)
        if unsaved and not self.partitions_of_surface:
            self.mesh.notes.append(
                f"Surface {unsaved[0]} of the geometry has no elements in the mesh file, so it is left out. "
                "If it is solid, put it in a Physical Surface. If it is a hole, delete it from the geometry."
            )

    def _groups(self, dimension: int, physicals: list[int]) -> list[str]:
        groups = []
        for number in map(abs, filter(None, physicals)):  # a sign gives an orientation, and 0 is no group
            if (dimension, number) in self.names:
                groups.append(self.names[dimension, number])
            elif str(number) in self.names.values():  # another group has this number as its name
                groups.append(self.mesh.numbered_group(f"{DIMENSION_NAMES[dimension]}:{number}"))
            else:
                groups.append(self.mesh.numbered_group(str(number)))
        return groups

    def _add(self, label: int, cell: FileCell, physicals: list[int]) -> None:
        self.cells[label] = cell
        self.mesh.add_cell(cell, self._groups(cell.dimension, physicals))

    def _nodes_2(self, numbers: Numbers) -> None:
        for _ in range(numbers.count_in_text()):
            label = numbers.one(_INT)
            self.mesh.add_node(label, numbers.take(_REAL, 3))
            if numbers.section == "$ParametricNodes":
                dimension, _entity = numbers.take(_INT, 2)
                numbers.take(_REAL, dimension if dimension in (1, 2) else 0)

    def _elements_1(self, numbers: Numbers) -> None:
        for _ in range(numbers.count_in_text()):
            label, type_number, physical, _entity, size = numbers.take(_INT, 5)
            self._add(label, FileCell(_cell_type(type_number)[0], numbers.take(_INT, size)), [physical])

    def _elements_2(self, numbers: Numbers) -> None:
        remaining = numbers.count_in_text()
        while remaining > 0:
            # In binary one header serves a run of cells; in text each cell has its own, behind its label.
            if numbers.binary:
                type_number, run, tag_count = numbers.take(_INT, 3)
            else:
                label, type_number, tag_count = numbers.take(_INT, 3)
                run = 1
            kind, size = _cell_type(type_number)
            for _ in range(run):
                if numbers.binary:
                    label = numbers.one(_INT)
                tags = numbers.take(_INT, tag_count)  # physical group, entity, number of partitions, partitions
                self._add(label, FileCell(kind, numbers.take(_INT, size)), tags[:1])
                if kind == LINE and tags[:2] == [0, 0]:  # Gmsh itself gives each cell an entity
                    self.mesh.lost_names = LINES_WITHOUT_GROUP
                self.partitions_found.update(tags[3:4])
                self.partitions_named.update(-partition for partition in tags[4:] if partition < 0)  # as a ghost
            remaining -= run

    def _list(self, numbers: Numbers) -> list[int]:
        return numbers.take(_INT, numbers.one(self.size_type))

    def _rest_of_entity(self, numbers: Numbers, dimension: int) -> list[int]:
        """Read an entity from its place on, and return its physical groups."""
        has_box = dimension > 0 or self.version == 4
        numbers.take(_REAL, 6 if has_box else 3)
        physicals = self._list(numbers)
        if dimension > 0:
            self._list(numbers)  # the entities that bound it
        return physicals

    def _entities(self, numbers: Numbers) -> None:
        for dimension, count in enumerate(numbers.take(self.size_type, 4)):
            for _ in range(count):
                entity = numbers.one(_INT)
                self.physicals_of_entity[dimension, entity] = self._rest_of_entity(numbers, dimension)

    def _partitioned_entities(self, numbers: Numbers) -> None:
        numbers.one(self.size_type)  # the number of partitions
        numbers.take(_INT, 2 * numbers.one(self.size_type))  # ghost entities, each with its partition
        for dimension, count in enumerate(numbers.take(self.size_type, 4)):
            for _ in range(count):
                entity, parent_dimension, _parent = numbers.take(_INT, 3)
                partitions = self._list(numbers)
                physicals = self._rest_of_entity(numbers, dimension)
                # The border between two partitions may repeat the groups of the surface that it lies in.
                self.physicals_of_entity[dimension, entity] = physicals if parent_dimension == dimension else []
                if dimension == 2:
                    self.partitions_of_surface[entity] = partitions
                    self.partitions_named.update(partitions)

    def _block_count(self, numbers: Numbers) -> int:
        return numbers.take(self.size_type, 2 if self.version == 4 else 4)[0]

    def _block_header(self, numbers: Numbers) -> tuple[int, int, int, int]:
        """The dimension, the entity, the parametric flag or the type of cell, and the count."""
        first, second, third = numbers.take(_INT, 3)
        count = numbers.one(self.size_type)
        return (second, first, third, count) if self.version == 4 else (first, second, third, count)

    def _nodes_4(self, numbers: Numbers) -> None:
        for _ in range(self._block_count(numbers)):
            dimension, _entity, parametric, count = self._block_header(numbers)
            width = 3 + (dimension if parametric else 0)
            labels = None if self.version == 4 else numbers.take(self.size_type, count)
            for position in range(count):
                label = numbers.one(_INT) if labels is None else labels[position]
                self.mesh.add_node(label, numbers.take(_REAL, width)[:3])

    def _elements_4(self, numbers: Numbers) -> None:
        label_type = _INT if self.version == 4 else self.size_type
        for _ in range(self._block_count(numbers)):
            dimension, entity, type_number, count = self._block_header(numbers)
            kind, size = _cell_type(type_number)
            if dimension == 2:
                self.saved_surfaces.add(entity)
                self.partitions_found.update(self.partitions_of_surface.get(entity, ()))
            for _ in range(count):
                label, *nodes = numbers.take(label_type, 1 + size)
                self._add(label, FileCell(kind, nodes), self.physicals_of_entity.get((dimension, entity), []))
