"""The shapes, solid regions and meshes of the survey's parts. Lengths count holes until they enter a table."""

import math
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import Any

import meshio
import numpy as np

from morphfe.experiments.studies.survey.curves import Curving
from morphfe.experiments.studies.survey.dice import Dice
from morphfe.fullorder.base.arrays import Array
from morphfe.fullorder.fem.building import grid_mesh
from morphfe.online.structure.elements import ELEMENTS

Box = tuple[float, float, float, float]  # left, right, bottom and top

_SIZES = {1.0: 20, 1.5: 15, 2.0: 50, 3.0: 10, 4.0: 5}
_ELEMENTS = {"Q8G4": 82, "T6G3": 8, "Q8G9": 3, "Q4G4": 3, "Q4G1": 3, "T3G1": 1}
_ORIGINS = {"left out": 60, "holes": 20, "any": 20}
_AWKWARD = 0.3  # the chance that a length is no whole number of holes
_ROUNDING = 1e-9


@dataclass(frozen=True)
class DrawnOutline:
    """A rectangle from the origin, less its `cut_outs`."""

    shape: str
    width: float
    height: float
    cut_outs: tuple[Box, ...] = ()
    solids: tuple[Box, ...] = ()
    origin: tuple[float, float] | None = None  # of the lattice
    punch: tuple[float, float] | None = None  # the ends of a group of that name on the top
    curving: Curving | None = None

    @property
    def description(self) -> str:
        curving = f" with a {self.curving.kind}" if self.curving else ""
        return f"{self.shape}{curving} {self.width:g} x {self.height:g}"

    def enlarged(self, holes: float) -> "DrawnOutline":
        """By the least whole factor that gives it so many `holes`. It has no solids yet."""
        lost = sum((right - left) * (top - bottom) for left, right, bottom, top in self.cut_outs)
        factor = max(math.ceil(math.sqrt(holes / (self.width * self.height - lost))), 1)
        cut_outs = tuple((factor * box[0], factor * box[1], factor * box[2], factor * box[3]) for box in self.cut_outs)
        return replace(self, width=factor * self.width, height=factor * self.height, cut_outs=cut_outs)


def _length(dice: Dice, lowest: int, highest: int) -> float:
    return dice.between(lowest, highest, 1) if dice.chance(_AWKWARD) else dice.whole(lowest, highest)


def _with_cut_out(dice: Dice, shape: str) -> DrawnOutline:
    member = _length(dice, 5, 8)
    width = round(2 * member + dice.whole(3, 7), 1)
    height = round(2 * member + dice.whole(2, 6), 1)
    cut_outs: dict[str, tuple[Box, ...]] = {
        "L": ((member + 2, width, member + 2, height),),
        "frame": ((member, width - member, member, height - member),),
        "notched block": ((0, member / 2, member, height - member),),
        "T": ((0, member / 2, member, height), (width - member / 2, width, member, height)),
    }
    return DrawnOutline(shape, width, height, cut_outs[shape])


def _plain(dice: Dice, shape: str) -> DrawnOutline:
    if shape == "block":
        return DrawnOutline(shape, _length(dice, 6, 22), _length(dice, 6, 18))
    if shape == "small block":
        return DrawnOutline("block", _length(dice, 6, 10), _length(dice, 6, 10))
    if shape == "layer":
        return DrawnOutline(shape, 2 * dice.whole(2, 6), _length(dice, 6, 20))
    across = _length(dice, 5, 10)
    along = round(dice.between(2, 4) * across)
    return DrawnOutline(shape, along, across) if shape == "beam" else DrawnOutline(shape, across, along)


def _with_solids(dice: Dice, outline: DrawnOutline) -> DrawnOutline:
    """Grips at the two ends, or a skin all around."""
    width = outline.width
    height = outline.height
    if dice.chance(0.3) and outline.shape != "layer":
        skin = dice.between(0.1, 1.0, 2)
        right = width + 2 * skin
        top = height + 2 * skin
        sides = (0, skin, 0, top), (right - skin, right, 0, top)
        ends = (skin, right - skin, 0, skin), (skin, right - skin, top - skin, top)
        return DrawnOutline(f"{outline.shape} with a skin", right, top, solids=(*sides, *ends), origin=(skin, skin))
    grip = dice.one_of({1.0: 2, 2.0: 2, 1.5: 1})
    name = f"{outline.shape} with grips"
    if outline.shape == "beam":
        right = width + 2 * grip
        grips = (0, grip, 0, height), (right - grip, right, 0, height)
        return DrawnOutline(name, right, height, solids=grips, origin=(grip, 0))
    top = height + 2 * grip
    return DrawnOutline(name, width, top, solids=((0, width, 0, grip), (0, width, top - grip, top)), origin=(0, grip))


def draw_outline(dice: Dice, shapes: dict[str, int], fewest_holes: float = 0) -> DrawnOutline:
    """One of the `shapes`, by their odds."""
    shape = dice.one_of(shapes)
    if shape in ("L", "frame", "notched block", "T"):
        outline = _with_cut_out(dice, shape).enlarged(fewest_holes)
    else:
        outline = _plain(dice, shape).enlarged(fewest_holes)
        if dice.chance(0.15):
            return _with_solids(dice, outline)
    origins = {"left out": None, "holes": (0.5, 0.5), "any": (dice.between(0, 1, 2), dice.between(0, 1, 2))}
    return replace(outline, origin=origins[dice.one_of(_ORIGINS)])


def _grid_lines(breaks: list[float], size: float) -> Array:
    """The sides and middles of elements of about that `size`, with a side at each of the `breaks`."""
    lines = [np.zeros(1)]
    for start, end in pairwise(np.unique(np.round(breaks, 6))):
        count = max(round((end - start) / size), 1)
        lines.append(np.linspace(start, end, 2 * count + 1)[1:])
    return np.concatenate(lines)


def _mesh(outline: DrawnOutline, element: str, size: float, length: float) -> meshio.Mesh:
    boxes = [(0, outline.width, 0, outline.height), *outline.cut_outs, *outline.solids]
    x = _grid_lines([place for box in boxes for place in box[:2]] + list(outline.punch or ()), size)
    y = _grid_lines([place for box in boxes for place in box[2:]], size)
    mesh = grid_mesh(x, y, ELEMENTS[element][0])
    for left, right, bottom, top in outline.cut_outs:
        x_of_centres, y_of_centres = mesh.centres().T
        inside = (left < x_of_centres) & (x_of_centres < right) & (bottom < y_of_centres) & (y_of_centres < top)
        mesh = mesh.with_elements(~inside).without_unused_nodes()
    if outline.curving:
        mesh = outline.curving.applied(mesh, ELEMENTS[element][0], size)
    groups = {}
    if outline.punch:
        lower_left = np.array([outline.punch[0], outline.height]) - _ROUNDING * outline.height
        under_punch = (mesh.nodes > lower_left).all(axis=1) & (mesh.nodes[:, 0] < outline.punch[1] + _ROUNDING)
        groups["punch"] = np.flatnonzero(under_punch)
    (block,) = mesh.blocks
    return meshio.Mesh(mesh.nodes * length, [(block.shape.meshio_name, block.cells)], point_sets=groups)


def _rectangle(box: Box, length: float) -> dict[str, list[float]]:
    left, right, bottom, top = (place * length for place in box)
    return {"x": [left, right], "y": [bottom, top]}


def draw_mesh(dice: Dice, outline: DrawnOutline, length: float) -> tuple[dict[str, Any], str]:
    """The tables [structure] and [[region]] for holes that are `length` apart, and their description."""
    element = dice.one_of(_ELEMENTS)
    size = dice.one_of(_SIZES) / (1 if element.startswith(("Q8", "T6")) else 2)
    structure: dict[str, Any] = {"element": element}
    if outline.cut_outs or outline.solids or outline.punch or outline.curving:
        structure["mesh"] = _mesh(outline, element, size, length)
    else:
        structure |= {"rectangle": _rectangle((0, outline.width, 0, outline.height), length), "size": size * length}
    if outline.origin:
        structure["lattice_origin"] = [place * length for place in outline.origin]
    regions = [{"rectangle": _rectangle(box, length)} for box in outline.solids]
    return {"structure": structure, "region": regions}, f"{element} of size {size:g}"
