"""I-DEAS universal files (.unv) in text, as Salome and Gmsh write them. A file is a row of numbered data sets."""

import re
from collections.abc import Iterator
from pathlib import Path

from morphfe.fullorder.base.errors import InputError
from morphfe.fullorder.meshes.cells import LINE, FileCell, plane_kind, solid, unsupported
from morphfe.fullorder.meshes.formats.content import Numbers, mesh_text, whole
from morphfe.fullorder.meshes.raw import RawMesh

_NODES = ("2411", "781")
_ELEMENTS = "2412"
# The data sets of groups, with the number of entries for each member. The first two are its type and its label.
_GROUPS = {"2435": 4, "2452": 4, "2467": 4, "2477": 4, "2417": 2, "2429": 2, "2430": 2, "2432": 2}
_OLD_SETS = {"15": "nodes", "71": "elements", "780": "elements", "752": "groups"}
_NODE_MEMBER = 7
_ELEMENT_MEMBER = 8

# An element's descriptor says what it is.
_RODS_AND_BEAMS = (11, 21, 22, 23, 24, 25, 31, 32)
_PLANE_FAMILIES = (4, 5, 6, 9)  # its first digit: plane stress, plane strain, plate, thin shell
_MEMBRANES = (71, 72, 74, 75)
_LINEAR_OR_QUADRATIC = (1, 2, 4, 5)  # its last digit
_AXISYMMETRIC = range(81, 87)
_SOLIDS = range(101, 120)
_DISCRETE = {121: "rigid bar", 122: "rigid element", 161: "mass"} | dict.fromkeys(range(136, 140), "spring")
_DISCRETE |= {141: "damper", 142: "damper", 151: "gap", 152: "gap"}


def read_unv(path: Path) -> RawMesh:
    """Read a .unv file. Its other data sets are harmless: headers, units, materials, loads and results."""
    mesh = RawMesh()
    cells: dict[int, FileCell] = {}
    data_sets = list(_data_sets(mesh_text(path)))
    for number, lines in data_sets:
        if number in _NODES:
            _read_nodes(mesh, lines)
        elif number == _ELEMENTS:
            _read_elements(mesh, cells, lines)
        elif number in _OLD_SETS:
            raise InputError(f"its {_OLD_SETS[number]} are in the obsolete data set {number}. Export it as .med.")
    for number, lines in data_sets:
        if number in _GROUPS:
            _read_groups(mesh, cells, lines, _GROUPS[number])
    return mesh


def _data_sets(text: str) -> Iterator[tuple[str, list[str]]]:
    """The number and the lines of each data set. A line with -1 alone, at its start, opens and closes each."""
    parts = re.split(r"^[ \t]{0,5}-1[ \t]*$", text, flags=re.MULTILINE)
    if len(parts) == 1:
        raise InputError("it has no data set of a universal file. Give it the ending of its own format.")
    if len(parts) % 2 == 0 or any(between.strip() for between in parts[2::2]):
        raise ValueError("a data set is not closed")
    for part in parts[1::2]:
        header, *lines = [line for line in part.split("\n") if line.strip()]
        yield header.split()[0], lines


def _numbers(name: str, lines: list[str]) -> Numbers:
    return Numbers(name, " ".join(lines).encode())


def _read_nodes(mesh: RawMesh, lines: list[str]) -> None:
    numbers = _numbers("the data set of nodes", lines)
    while not numbers.exhausted:
        label, *_systems_and_colour = numbers.take("i4", 4)  # the coordinates are global, whatever the systems are
        mesh.add_node(label, numbers.take("f8", 3))


def _read_elements(mesh: RawMesh, cells: dict[int, FileCell], lines: list[str]) -> None:
    numbers = _numbers("the data set of elements", lines)
    while not numbers.exhausted:
        label, descriptor, _physical, _material, _colour, size = numbers.take("i4", 6)
        if label in cells:
            raise InputError(f"element {label} is defined twice. Renumber the elements.")
        if descriptor in _RODS_AND_BEAMS:
            numbers.take("i4", 3)  # the orientation, and the cross-sections at both ends
            cells[label] = FileCell(LINE, numbers.take("i4", size))
        else:
            cells[label] = _plane_cell(descriptor, numbers.take("i4", size))
        mesh.add_cell(cells[label])


def _plane_cell(descriptor: int, nodes: list[int]) -> FileCell:
    if descriptor in _SOLIDS:
        raise solid(f"element type {descriptor}")
    if descriptor in _DISCRETE:
        raise InputError(
            f"it has a {_DISCRETE[descriptor]} (element type {descriptor}), which morphfe lacks. Remove it."
        )
    if descriptor in _AXISYMMETRIC:
        raise InputError(f"its elements are axisymmetric (type {descriptor}). morphfe computes plane parts only.")
    family, form = divmod(descriptor, 10)
    if not ((family in _PLANE_FAMILIES and form in _LINEAR_OR_QUADRATIC) or descriptor in _MEMBRANES):
        raise unsupported(f"universal type {descriptor}")
    # Quadratic cells list their nodes around the outline. Gmsh writes those with a centre in its own order.
    if len(nodes) in (6, 8):
        nodes = nodes[::2] + nodes[1::2]
    elif len(nodes) in (7, 9) and form in (2, 5):
        nodes = nodes[:-1:2] + nodes[1:-1:2] + nodes[-1:]
    return FileCell(plane_kind(len(nodes)), nodes)


def _read_groups(mesh: RawMesh, cells: dict[int, FileCell], lines: list[str], width: int) -> None:
    rest = iter(lines)
    for header in rest:
        count = whole(header.split()[-1])
        name = next(rest, "").strip()
        entries: list[int] = []
        while len(entries) < count * width:
            line = next(rest, None)
            if line is None:
                raise ValueError(f"the group '{name}' ends early")
            entries += map(whole, line.split())
        mesh.declared[name] = (
            f"The group '{name}' of the mesh has no node or cell. In Gmsh, set Mesh.SaveGroupsOfNodes = 1."
        )
        if re.fullmatch(r"Physical(Point|Line|Curve)\d+", name):
            mesh.unnamed.add(name)
        for member_type, label in zip(entries[::width], entries[1::width]):
            if member_type == _NODE_MEMBER:
                mesh.add_node_set(name, [label])
            elif member_type == _ELEMENT_MEMBER and label in cells:  # Gmsh lists points, but writes no cells for them
                mesh.add_cell(cells[label], [name])
