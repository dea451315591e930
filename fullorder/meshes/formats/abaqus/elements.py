"""Abaqus's types of element, and the data lines of *Element."""

import re
from collections.abc import Iterator
from typing import NamedTuple

from morphfe.fullorder.meshes.cells import LINE, plane_kind, solid
from morphfe.fullorder.meshes.formats.abaqus.cards import Card, DeckLine

# In these names the group is the number of nodes. Gmsh and meshio give plane cells the names of shells and membranes.
_CONTINUUM = re.compile(r"(?:CPE|CPS|CPEG|DC2D|AC2D)([3468])[A-Z]*")
_SHELL = re.compile(r"(?:S|DS|STRI|M3D|SFM3D)([34689])[A-Z]*5?")
_LINE = re.compile(r"(?:T[23]D[23]|B[23][123]|DC1D[23])[A-Z]*")
# meshio writes triangles as rigid elements, and quadrilaterals as axisymmetric ones.
MESHIO_NAMES = {"R3D3": 3, "CAX4P": 4}
_SOLID = re.compile(r"(?:C3D|DC3D|DCC3D|AC3D|SC[68]|CSS|CCL|COH3D|CIN3D|Q3D).*")
_REFUSED = {
    "SPRING": "springs",
    "DASHPOT": "dashpots",
    "MASS": "point masses",
    "ROTARYI": "rotary inertias",
    "CONN": "connectors",
    "JOINT": "joints",
    "GAP": "gap elements",
    "DCOUP": "couplings",
    "R2D|R3D|RB[23]D|RAX": "rigid elements",
    "COH|GK": "cohesive or gasket elements",
    "CAX|CGAX|DCAX|SAX|MAX": "axisymmetric elements",
    "CIN": "infinite elements",
    r"V?U\d": "user elements",
}


class Element(NamedTuple):
    label: int
    kind: str
    nodes: list[int]
    line: DeckLine


def is_continuum(type_name: str) -> bool:
    return bool(_CONTINUUM.fullmatch(type_name))


def read_elements(card: Card, meshio_names_allowed: bool) -> Iterator[Element]:
    type_name = card.required("type").upper()
    if _LINE.fullmatch(type_name):
        return _line_elements(card)
    if meshio_names_allowed and type_name in MESHIO_NAMES:
        return _plane_elements(card, MESHIO_NAMES[type_name])
    plane = _CONTINUUM.fullmatch(type_name) or _SHELL.fullmatch(type_name)
    if plane:
        return _plane_elements(card, int(plane[1]))
    if _SOLID.fullmatch(type_name):
        raise solid(type_name)
    what = next((name for start, name in _REFUSED.items() if re.match(start, type_name)), "elements of this type")
    raise card.line.error(
        f"morphfe has no {what} ({type_name}), and does not leave them out by itself. Delete the card if the part is "
        "right without them; if they are the part, give them a plane type such as CPE4."
    )


def _line_elements(card: Card) -> Iterator[Element]:
    """Their size goes by the data, since meshio writes three nodes under the name of a beam with two."""
    for line in card.rows:
        numbers = [line.whole(word) for word in line.fields]
        if not numbers:
            continue
        if len(numbers) not in (3, 4):
            raise line.error("a line element needs its number, and then two or three nodes. Use order 1 or 2.")
        yield Element(numbers[0], LINE, numbers[1:], line)


def _plane_elements(card: Card, size: int) -> Iterator[Element]:
    """An element may go on in the next line."""
    numbers: list[int] = []
    for line in card.rows:
        numbers += [line.whole(word) for word in line.fields]
        if len(numbers) > size + 1 or (line is card.rows[-1] and 0 < len(numbers) <= size):
            raise line.error(f"element {numbers[0]} does not have the {size} nodes of its type. Is the file truncated?")
        if len(numbers) == size + 1:
            yield Element(numbers[0], plane_kind(size), numbers[1:], line)
            numbers = []
