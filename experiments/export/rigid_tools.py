"""The tools of a deck. CalculiX has no rigid lines, so each is a skin of elements that follow its reference node."""

from collections.abc import Iterator

import numpy as np

from morphfe.experiments.export.cards import line, numbered
from morphfe.fullorder.base.arrays import Array
from morphfe.fullorder.base.plane import cross, left_of
from morphfe.fullorder.base.units import Units
from morphfe.fullorder.laws.layout import DIMENSIONS
from morphfe.fullorder.laws.material import Materials
from morphfe.online.structure.part import Structure
from morphfe.online.structure.tools.tool import Tool

_ON_THE_FACE = 1e-9
_SKIN = 0.01  # of the tool's extent


class ToolCards:
    """Their nodes are numbered from `first_node`, and their elements after those of the part."""

    def __init__(self, structure: Structure, units: Units, materials: Materials, family: str, first_node: int) -> None:
        self._structure = structure
        self._units = units
        self._modulus = units.stress * max(each.shear_modulus for each in materials.distinct)
        self._family = family
        self.nodes: dict[str, Array] = {}  # of each tool, once its cards are written
        self._next_node = first_node
        self._next_element = structure.mesh.element_count

    def _corners(self, tool: Tool) -> Array:
        """(sides, 4, 2) of an element behind each side of its outline. The first two are that side."""
        outline = tool.shape.outline(self._structure.mesh.bounds)
        if cross(outline, np.roll(outline, -1, axis=0)).sum() < 0:
            outline = outline[::-1]
        ends = np.roll(outline, -1, axis=0)
        inward = left_of(ends - outline) / np.linalg.norm(ends - outline, axis=1, keepdims=True)
        inward *= _SKIN * min(np.ptp(outline, axis=0).max(), tool.shape.size)
        is_face = (
            np.maximum(tool.shape.depths(outline).depths, tool.shape.depths(ends).depths) < _ON_THE_FACE
        )  # a plane is drawn as a slab
        corners = np.stack([outline, ends, ends + inward, outline + inward], axis=1)[is_face]
        return (corners + tool.start) * self._units.length

    def _body(self, tool: Tool, name: str) -> Iterator[str]:
        corners = self._corners(tool)
        nodes = self._next_node + np.arange(corners.size // DIMENSIONS)
        elements = self._next_element + np.arange(len(corners))
        self._next_node += len(nodes)
        self._next_element += len(elements)
        self.nodes[tool.name] = np.append(tool.node, nodes)
        yield from ("*NODE", *numbered(nodes, corners.reshape(-1, DIMENSIONS)))
        yield from (f"*ELEMENT, TYPE={self._family}4, ELSET={name}", *numbered(elements, nodes.reshape(-1, 4) + 1))
        yield from (f"*MATERIAL, NAME={name}", "*ELASTIC", line(self._modulus, 0.0))
        yield from (f"*SOLID SECTION, ELSET={name}, MATERIAL={name}", line(float(self._units.thickness)))
        for node in nodes.tolist():
            for axis in range(1, DIMENSIONS + 1):
                yield from ("*EQUATION", "2", line(node + 1, axis, 1.0, tool.node + 1, axis, -1.0))
        yield from (f"*SURFACE, NAME={name}_FACE", f"{name}, S1")

    def _pair(self, tool: Tool, name: str) -> Iterator[str]:
        penalty = float(tool.penalties.max()) * self._units.stress / self._units.length
        yield f"*SURFACE, NAME={name}_TOUCHED"
        yield from (
            line(element + 1, f"S{side + 1}") for element, side in self._structure.mesh.faces_of(tool.edges).tolist()
        )
        yield from (
            f"*SURFACE INTERACTION, NAME={name}_CONTACT",
            "*SURFACE BEHAVIOR, PRESSURE-OVERCLOSURE=LINEAR",
            line(penalty),
        )
        if tool.friction:
            yield from ("*FRICTION", line(float(tool.friction)))
        yield from (
            f"*CONTACT PAIR, INTERACTION={name}_CONTACT, TYPE=SURFACE TO SURFACE",
            f"{name}_TOUCHED, {name}_FACE",
        )

    def cards(self) -> Iterator[str]:
        for number, tool in enumerate(self._structure.tools, 1):
            yield from (*self._body(tool, f"TOOL_{number}"), *self._pair(tool, f"TOOL_{number}"))
