"""A space of names in a deck: an instance, or all that stands outside parts and instances.

Each has its own numbers for nodes and elements, and its own names for node sets, element sets and surfaces.
"""

import re
from collections import Counter
from functools import cached_property
from typing import NamedTuple

import numpy as np

from morphfe.fullorder.fem.shapes import SHAPES
from morphfe.fullorder.meshes.cells import LINE, POINT, FileCell, simplified
from morphfe.fullorder.meshes.formats.abaqus.cards import Card, DeckLine
from morphfe.fullorder.meshes.formats.abaqus.coordinates import Motion, cartesian, local_system, numbers
from morphfe.fullorder.meshes.formats.abaqus.elements import read_elements
from morphfe.fullorder.meshes.tags import FALSE_SET

NSET = "nset"
ELSET = "elset"
SURFACE = "surface"
_MOST_FIELDS_OF_NODE = 7  # its number, its coordinates, and a normal


class Member(NamedTuple):
    """A node or an element."""

    scope: "Scope"
    number: int


class Scope:
    """The keys of `sets`, `surfaces` and `instances` are folded, since Abaqus ignores the letter case of names."""

    def __init__(self, name: str, instances: "dict[str, Scope]") -> None:
        self.name = name
        self.instances = instances  # those that its sets may refer to
        self.nodes: dict[int, list[float]] = {}
        self.elements: dict[int, FileCell] = {}  # with the labels that `label` gives
        self.sets: dict[str, dict[str, list[Member]]] = {NSET: {}, ELSET: {}}
        self.surfaces: dict[str, list[FileCell]] = {}
        self.unusable_surfaces: dict[str, str] = {}  # with the reason
        self.spelling: dict[str, str] = {}
        self.notes: list[str] = []

    def label(self, number: int) -> str:
        """A node's label in the whole mesh."""
        return f"{self.name}.{number}" if self.name else str(number)

    def read(self, cards: list[Card], placement: Motion, meshio_names_allowed: bool) -> None:
        system = Motion()
        for card in cards:
            if card.keyword == "system":
                system = local_system(card)
            elif card.keyword == "node":
                self._read_nodes(card, system, placement)
            elif card.keyword == "element":
                self._read_elements(card, meshio_names_allowed)
        # Sets may stand above their members, and surfaces above their sets.
        for card in cards:
            if card.keyword == "node" and NSET in card.parameters:
                self._extend(NSET, card, [Member(self, line.whole(line.fields[0])) for line in _filled(card)])
            elif card.keyword == "element" and ELSET in card.parameters:
                self._extend(ELSET, card, [Member(self, each.label) for each in read_elements(card, True)])
            elif card.keyword in (NSET, ELSET) and card.required(card.keyword) != FALSE_SET:
                self._read_set(card)
        for card in cards:
            if card.keyword == SURFACE:
                self._read_surface(card)

    def _key(self, name: str) -> str:
        self.spelling.setdefault(name.casefold(), name)
        return name.casefold()

    def _extend(self, kind: str, card: Card, members: list[Member]) -> None:
        self.sets[kind].setdefault(self._key(card.required(kind)), []).extend(members)

    def _read_nodes(self, card: Card, system: Motion, placement: Motion) -> None:
        lines = _filled(card)
        listed = np.array([numbers(line, 3, first=1) for line in lines]).reshape(-1, 3)
        for line, point in zip(lines, placement(system(cartesian(card, listed))).tolist()):
            number = line.whole(line.fields[0])
            if len(line.fields) > _MOST_FIELDS_OF_NODE:
                raise line.error("this is too long for a node. Is *Element missing above it?")
            if number in self.nodes and self.nodes[number] != point:
                self.notes.append(
                    f"The mesh file defines node {self.label(number)} twice. As in Abaqus, the last counts."
                )
            self.nodes[number] = point

    def _read_elements(self, card: Card, meshio_names_allowed: bool) -> None:
        for number, kind, nodes, line in read_elements(card, meshio_names_allowed):
            cell = FileCell(kind, [self.label(node) for node in nodes])
            if self.elements.setdefault(number, cell) != cell:
                raise line.error(f"element {number} is defined twice. Renumber the elements.")

    def members(self, kind: str, word: str, line: DeckLine) -> list[Member]:
        """What a word of a data line stands for: a number or a set, perhaps behind the name of an instance."""
        folded = word.casefold()
        if folded.isdecimal():
            return [Member(self, int(folded))]
        if folded in self.sets[kind]:
            return list(self.sets[kind][folded])
        for name, instance in sorted(self.instances.items(), reverse=True):  # of 'a' and 'a.b', the longer first
            if folded.startswith(f"{name}."):
                return instance.members(kind, folded.removeprefix(f"{name}."), line)
        raise line.error(f"'{word}' is neither a number nor a set that is defined above. Define it with *{kind}.")

    def _read_set(self, card: Card) -> None:
        kind = card.keyword
        holder = self._holder(card)
        if kind == NSET and ELSET in card.parameters:
            elements = holder.members(ELSET, card.required(ELSET), card.line)
            self._extend(kind, card, [node for element in elements for node in _nodes_of(element)])
        members = []
        for line in _filled(card):
            if "generate" in card.parameters:
                members += holder._generated(kind, line)
            else:
                members += [member for word in line.fields if word for member in holder.members(kind, word, line)]
        self._extend(kind, card, members)

    def _holder(self, card: Card) -> "Scope":
        """The scope whose numbers and names a set uses."""
        name = card.parameters.get("instance", self.name).casefold()
        if name == self.name.casefold():
            return self
        if name not in self.instances:
            raise card.line.error(f"there is no instance '{card.parameters['instance']}'. Correct its name.")
        return self.instances[name]

    def _generated(self, kind: str, line: DeckLine) -> list[Member]:
        """From a first to a last number, in steps. Numbers that nothing has are passed over."""
        first, last, step = [*line.fields, "", ""][:3]
        start = line.whole(first)
        stop = line.whole(last or first)
        stride = abs(line.whole(step or "1")) or 1
        span = range(start, stop + 1, stride) if start <= stop else range(start, stop - 1, -stride)
        known = self.nodes if kind == NSET else self.elements
        candidates = span if abs(stop - start) // stride < len(known) else known
        return [Member(self, number) for number in candidates if number in known and number in span]

    def _read_surface(self, card: Card) -> None:
        key = self._key(card.required("name"))
        surface_type = card.parameters.get("type", "element").lower()
        cells = self.surfaces.setdefault(key, [])
        if "crop" in card.parameters:
            self.unusable_surfaces[key] = "it is cropped to a box"
        elif "combine" in card.parameters:
            cells += self._combined(card, key)
        elif "node".startswith(surface_type):
            members = [member for line in _filled(card) for member in self.members(NSET, line.fields[0], line)]
            cells += [FileCell(POINT, [scope.label(number)]) for scope, number in members if number in scope.nodes]
        elif "element".startswith(surface_type):
            for line in card.rows:
                cells += self._faces(line, key)
        else:
            self.unusable_surfaces[key] = f"it is of the type {surface_type.upper()}, not made of nodes or elements"

    def _combined(self, card: Card, key: str) -> list[FileCell]:
        operands = [self._surface(word, line, key) for line in card.rows for word in line.fields if word]
        operation = card.parameters["combine"].lower() or "union"
        if "union".startswith(operation):
            return [cell for cells in operands for cell in cells]
        if len(operands) != 2 or not ("intersection".startswith(operation) or "difference".startswith(operation)):
            raise card.line.error("COMBINE takes UNION; or INTERSECTION or DIFFERENCE, with two surfaces. Correct it.")
        second = {frozenset(cell.nodes) for cell in operands[1]}
        keep_shared = "intersection".startswith(operation)
        return [cell for cell in operands[0] if (frozenset(cell.nodes) in second) == keep_shared]

    def _surface(self, word: str, line: DeckLine, user: str) -> list[FileCell]:
        """The surface that `word` names, for the definition of the surface `user`."""
        for prefix, scope in [("", self), *((f"{name}.", instance) for name, instance in self.instances.items())]:
            key = word.casefold().removeprefix(prefix)
            if word.casefold().startswith(prefix) and key in scope.surfaces:
                if key in scope.unusable_surfaces:
                    self.unusable_surfaces[user] = f"it is made of '{word}', and {scope.unusable_surfaces[key]}"
                return list(scope.surfaces[key])
        raise line.error(f"'{word}' is no surface that is defined above. Define it with *Surface.")

    @cached_property
    def _face_counts(self) -> Counter:
        """How many elements have each face."""
        cells = [cell for scope in (self, *self.instances.values()) for cell in scope.elements.values()]
        return Counter(frozenset(face.nodes) for face in _all_faces(cells))

    def _faces(self, line: DeckLine, key: str) -> list[FileCell]:
        """What a data line gives: one face of some elements, or without a face all their free ones."""
        word, face = [*line.fields, "", ""][:2]
        scopes = [self, *self.instances.values()]
        everything = (Member(scope, number) for scope in scopes for number in scope.elements)
        members = self.members(ELSET, word, line) if word else everything
        cells = [scope.elements[number] for scope, number in members if number in scope.elements]
        lines = [cell for cell in cells if cell.kind == LINE]
        plane = [cell for cell in cells if cell.kind != LINE]
        numbered = re.fullmatch(r"[SE]([1-4])", face.upper())
        if numbered and all(int(numbered[1]) <= _corner_count(cell) for cell in plane):
            faces = [_face(cell, int(numbered[1]) - 1) for cell in plane]
            return lines + [cell for cell in faces if cell.nodes[0] != cell.nodes[1]]
        if face.upper() in ("", "EDGE"):
            return lines + [each for each in _all_faces(plane) if self._face_counts[frozenset(each.nodes)] == 1]
        if plane or face.upper() not in ("SPOS", "SNEG"):
            self.unusable_surfaces[key] = f"its face {face} is no edge of a plane element"
        return lines


def _filled(card: Card) -> list[DeckLine]:
    return [line for line in card.rows if line.text.strip(", \t")]


def _nodes_of(element: Member) -> list[Member]:
    scope, number = element
    labels = scope.elements[number].nodes if number in scope.elements else []
    return [Member(scope, int(str(label).rpartition(".")[2])) for label in labels]


def _corner_count(cell: FileCell) -> int:
    return 3 if len(cell.nodes) in (3, 6) else 4


def _face(cell: FileCell, position: int) -> FileCell:
    """The edge from the corner `position` to the next, as the deck lists the corners."""
    corners = _corner_count(cell)
    middle = cell.nodes[corners + position : corners + position + 1]
    return FileCell(LINE, [cell.nodes[position], cell.nodes[(position + 1) % corners], *middle])


def _all_faces(cells: list[FileCell]) -> list[FileCell]:
    shapes = [shape for cell in cells if cell.kind != LINE for shape in simplified(cell)]
    return [_face(cell, position) for cell in shapes for position in range(SHAPES[cell.kind].corners)]
