"""Gmsh's formats 2.2 and 4.1, text and binary.

meshio 5.3.5 is not used here: it loses the node numbers, and fails on files in which only some entities have a group.
"""

import re
from pathlib import Path

import numpy as np

from morphfe.fullorder.meshes.raw import RawMesh, unsupported
from morphfe.fullorder.support.errors import InputError
from morphfe.fullorder.support.text import read_text

# Gmsh's type number: our kind, nodes, dimension.
_KINDS = {
    15: ("point", 1, 0),
    1: ("line", 2, 1),
    8: ("line", 3, 1),
    2: ("T3", 3, 2),
    9: ("T6", 6, 2),
    3: ("Q4", 4, 2),
    16: ("Q8", 8, 2),
}
_SOLIDS = {4, 5, 6, 7, 11, 12, 13, 14, 17, 18, 19, 29, 30, 31}
_Names = dict[tuple[int, int], str]


class _Numbers:
    """The numbers of one section, read in order from text or from little-endian binary."""

    def __init__(self, body: bytes, binary: bool) -> None:
        self.binary, self.body, self.words, self.at = binary, body, [] if binary else body.split(), 0

    def take(self, kind: str, count: int) -> list:
        """`count` numbers of the NumPy type `kind`."""
        if not 0 <= count <= len(self.body):
            raise ValueError(f"a section announces {count} numbers")
        if self.binary:
            values = np.frombuffer(self.body, f"<{kind}", count, self.at)
            self.at += values.nbytes
            return values.tolist()
        self.at += count
        if self.at > len(self.words):
            raise ValueError("a section ends early")
        return list(map(float if kind == "f8" else int, self.words[self.at - count : self.at]))

    def count_line(self) -> int:
        """The count that opens a section of format 2.2, which is text even in a binary file."""
        if not self.binary:
            return self.take("i4", 1)[0]
        self.at = self.body.index(b"\n") + 1
        return int(self.body[: self.at])

    def finish(self) -> None:
        if self.body[self.at :].strip() if self.binary else self.words[self.at :]:
            raise ValueError("a section holds more than it announces")


def _section(content: bytes, name: str, required: bool = True) -> bytes:
    opening, end = re.search(rb"\$%b[ \t\r]*\n" % name.encode(), content), content.find(f"$End{name}".encode())
    if opening and end >= 0:
        return content[opening.end() : end]
    if opening or required:
        raise ValueError(f"${'End' if opening else ''}{name} is missing")
    return b""


def _kind(number: int) -> tuple[str, int, int]:
    if number not in _KINDS:
        raise unsupported("9-node quadrilateral" if number == 10 else f"Gmsh type {number}", number in _SOLIDS)
    return _KINDS[number]


def _read_version_2(mesh: RawMesh, nodes: _Numbers, cells: _Numbers, names: _Names) -> None:
    for _ in range(nodes.count_line()):
        mesh.add_node(nodes.take("i4", 1)[0], nodes.take("f8", 3))
    remaining = cells.count_line()
    while remaining > 0:
        # A binary header serves a run of cells and is followed by their labels; a text line begins with its label.
        header = cells.take("i4", 3)
        number, count, tags = header if cells.binary else (header[1], 1, header[2])
        kind, size, dimension = _kind(number)
        for _ in range(count):
            row = cells.take("i4", cells.binary + tags + size)[cells.binary :]
            groups = [names.get((dimension, row[0]), str(row[0]))] if tags and row[0] else []
            mesh.add_cell(kind, row[tags:], groups)
        remaining -= count


def _entity_groups(entities: _Numbers, names: _Names) -> dict[tuple[int, int], list[str]]:
    groups = {}
    for dimension, count in enumerate(entities.take("u8", 4) if entities.body else ()):
        for _ in range(count):
            (tag,), _ = entities.take("i4", 1), entities.take("f8", 6 if dimension else 3)
            physical = map(abs, entities.take("i4", entities.take("u8", 1)[0]))
            groups[dimension, tag] = [names.get((dimension, number), str(number)) for number in physical]
            if dimension:
                entities.take("i4", entities.take("u8", 1)[0])
    return groups


def _read_version_4(mesh: RawMesh, nodes: _Numbers, cells: _Numbers, groups: dict[tuple[int, int], list[str]]) -> None:
    for _ in range(nodes.take("u8", 4)[0]):
        dimension, _, parametric = nodes.take("i4", 3)
        for label in nodes.take("u8", nodes.take("u8", 1)[0]):
            mesh.add_node(label, nodes.take("f8", 3 + parametric * dimension)[:3])
    for _ in range(cells.take("u8", 4)[0]):
        dimension, tag, number = cells.take("i4", 3)
        kind, size, _ = _kind(number)
        for _ in range(cells.take("u8", 1)[0]):
            mesh.add_cell(kind, cells.take("u8", 1 + size)[1:], groups.get((dimension, tag), ()))


def read_gmsh(path: Path) -> RawMesh:
    """Read a .msh file. A physical group without a name goes by its number."""
    content = path.read_bytes()
    binary = bool(re.search(rb"\$MeshFormat\s+\S+ 1 8\s+\x01\0\0\0", content))
    content = content if binary else read_text(path).encode()
    version, *flags = _section(content, "MeshFormat").decode(errors="replace").split()
    if not (version.startswith("2") or version == "4.1") or flags[0] != str(int(binary)):
        raise InputError(f"this variant of Gmsh's format {version} is not supported. Export it as 4.1 or 2.2 text.")
    listed = re.findall(r'(\d+)\s+(\d+)\s+"(.*)"', _section(content, "PhysicalNames", False).decode(errors="replace"))
    names = {(int(dimension), int(number)): name for dimension, number, name in listed}
    mesh, (nodes, cells) = RawMesh(), (_Numbers(_section(content, name), binary) for name in ("Nodes", "Elements"))
    if version == "4.1":
        entities = _Numbers(_section(content, "Entities", False), binary)
        _read_version_4(mesh, nodes, cells, _entity_groups(entities, names))
    else:
        _read_version_2(mesh, nodes, cells, names)
    nodes.finish()
    cells.finish()
    return mesh
