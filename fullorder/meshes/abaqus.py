"""Abaqus input files: nodes, plane elements, sets and surfaces, flat or in parts and instances."""

import copy
import re
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from morphfe.fullorder.fem.shapes import SHAPES
from morphfe.fullorder.laws.kinematics import rotation_matrix
from morphfe.fullorder.meshes.raw import RawMesh, unsupported
from morphfe.fullorder.support.errors import InputError
from morphfe.fullorder.support.text import read_text

_SHAPE_OF_SIZE = {len(shape.nodes): name for name, shape in SHAPES.items()}
_GENERATORS = {"ngen", "nfill", "ncopy", "nmap", "elgen", "elcopy"}
_Member = tuple[str, int]  # an instance, or "" for the scope that holds the set; and a label


@dataclass
class _Card:
    """A keyword line with its data lines."""

    keyword: str
    options: dict[str, str]
    rows: list[list[str]] = field(default_factory=list)


@dataclass
class _Scope:
    """A part, an instance, or all that stands outside them. The keys of sets are folded: Abaqus ignores case."""

    nodes: dict[int, list[float]] = field(default_factory=dict)
    elements: dict[int, tuple[str, list[int]]] = field(default_factory=dict)
    sets: dict[tuple[str, str], list[_Member]] = field(default_factory=dict)
    faces: list[tuple[str, _Member, int]] = field(default_factory=list)
    placement: list[list[str]] = field(default_factory=list)


def _cards(path: Path, depth: int = 0) -> Iterator[_Card]:
    """The cards of a file and of those it includes. A file of bare data gives one card without a keyword."""
    card = _Card("", {})
    for line in map(str.strip, read_text(path).split("\n")):
        if not line or line.startswith("**"):
            continue
        words = [word.strip().strip('"') for word in line.lstrip("*").split(",")]
        if not line.startswith("*"):
            card.rows.append([word for word in words if word])
            continue
        options = {key.strip().lower(): value.strip(' "') for key, _, value in (w.partition("=") for w in words[1:])}
        keyword = " ".join(words[0].lower().split())
        if keyword != "include":
            yield card
            card = _Card(keyword, options)
        if "input" in options and keyword in ("include", "node", "element"):
            if depth > 8:
                raise InputError("its *Include lines form a loop. Remove one.")
            data, *others = _cards(path.parent / options["input"].replace("\\", "/"), depth + 1)
            card.rows += data.rows
            for other in others:
                yield card
                card = other
    yield card


class _Deck:
    """Collects the cards into scopes."""

    def __init__(self) -> None:
        self.mesh, self.top = RawMesh(), _Scope()
        self.scope, self.parts, self.instances = self.top, dict[str, _Scope](), dict[str, _Scope]()
        self.spelling: dict[str, str] = {}
        self.unclosed: list[str] = []

    def key(self, name: str) -> str:
        self.spelling.setdefault(name.casefold(), name)
        return name.casefold()

    def read(self, card: _Card) -> None:
        if card.keyword in ("part", "instance", "assembly"):
            self.unclosed.append(card.keyword)
        if card.keyword == "part":
            self.scope = self.parts[self.key(card.options["name"])] = _Scope()
        elif card.keyword == "instance":
            part = copy.deepcopy(self.parts[self.key(card.options["part"])])
            self.scope = self.instances[self.key(card.options["name"])] = part
            part.placement = card.rows
        elif card.keyword in ("end part", "end instance", "end assembly"):
            self.scope = self.top
            self.unclosed.pop()
        elif card.keyword in _GENERATORS or (card.keyword == "system" and card.rows):
            raise InputError(f"*{card.keyword} is not supported. Write the file from Abaqus/CAE, with plain nodes.")
        elif card.keyword in ("equation", "tie", "mpc"):
            self.mesh.notes.append(f"The mesh file's *{card.keyword} is ignored: only shared nodes connect elements.")
        elif card.keyword in ("node", "element", "nset", "elset", "surface"):
            getattr(self, f"read_{'set' if card.keyword.endswith('set') else card.keyword}")(card)

    def extend(self, kind: str, card: _Card, members: list[_Member]) -> None:
        if kind in card.options:
            self.scope.sets.setdefault((kind, self.key(card.options[kind])), []).extend(members)

    def read_node(self, card: _Card) -> None:
        for label, *coordinates in card.rows:
            self.scope.nodes[int(label)] = [float(word.lower().replace("d", "e")) for word in coordinates[:3]]
        self.extend("nset", card, [("", int(row[0])) for row in card.rows])

    def read_element(self, card: _Card) -> None:
        name = card.options["type"].upper()
        plane, line = re.match(r"(?:CPE|CPS|CPEG|DC2D)(\d)", name), re.match(r"T[23]D([23])|B2([12])|R2D2", name)
        if plane and int(plane[1]) in _SHAPE_OF_SIZE:
            kind, size = _SHAPE_OF_SIZE[int(plane[1])], int(plane[1])
        elif line:
            kind, size = "line", 3 if line[1] == "3" or line[2] == "2" else 2
        else:
            raise unsupported(name, "3D" in name)
        if name.startswith("CPS"):
            self.mesh.notes.append(f"The mesh names plane-stress elements ({name}), but morphfe computes plane strain.")
        rows = np.array([int(word) for row in card.rows for word in row], int).reshape(-1, size + 1).tolist()
        for label, *nodes in rows:
            self.scope.elements[label] = kind, [nodes[0], nodes[-1], *nodes[1:-1]] if line else nodes
        self.extend("elset", card, [("", row[0]) for row in rows])

    def members(self, kind: str, word: str, instance: str = "") -> list[_Member]:
        """What a word of a data line stands for: a label or a set, perhaps behind an instance's name."""
        prefix, _, rest = word.casefold().partition(".")
        instance, word = (prefix, rest) if prefix in self.instances else (instance, word.casefold())
        if word.isdigit():
            return [(instance, int(word))]
        holder = self.instances[instance] if instance else self.scope
        return [(inner or instance, label) for inner, label in holder.sets[kind, word]]

    def read_set(self, card: _Card) -> None:
        instance, words = card.options.get("instance", "").casefold(), [word for row in card.rows for word in row]
        if "generate" in card.options:
            spans = [range(int(row[0]), int(row[1]) + 1, int(row[2]) if row[2:] else 1) for row in card.rows]
            known = self.instances[instance] if instance else self.scope
            labels = known.nodes if card.keyword == "nset" else known.elements
            words = [str(label) for span in spans for label in labels if label in span]
        self.extend(card.keyword, card, [item for word in words for item in self.members(card.keyword, word, instance)])

    def read_surface(self, card: _Card) -> None:
        name = self.key(card.options["name"])
        for row in card.rows:
            if len(row) == 2 and re.fullmatch(r"[sS][1-4]", row[1]):
                self.scope.faces += [(name, item, int(row[1][1]) - 1) for item in self.members("elset", row[0])]

    def finish(self) -> RawMesh:
        if self.unclosed:
            raise ValueError(f"*End {self.unclosed[-1]} is missing")
        scopes = {"": self.top, **(self.instances or self.parts)}
        for name, scope in scopes.items():
            for label, coordinates in scope.nodes.items():
                self.mesh.add_node(self.label(name, label), _placed(coordinates, scope.placement))
            for label in scope.elements:
                self.add_element(scopes, (name, label), [])
        for name, scope in scopes.items():
            self.add_groups(scopes, name, scope)
        return self.mesh

    def label(self, scope: str, number: int) -> str:
        return f"{self.spelling[scope]}.{number}" if scope else str(number)

    def add_element(self, scopes: dict[str, _Scope], member: _Member, groups: list[str], face: int = -1) -> None:
        kind, nodes = scopes[member[0]].elements[member[1]]
        if face >= 0:
            kind, nodes = "line", [nodes[i] for i in SHAPES[kind].edges[face]]
        self.mesh.add_cell(kind, [self.label(member[0], node) for node in nodes], groups)

    def add_groups(self, scopes: dict[str, _Scope], name: str, scope: _Scope) -> None:
        def names(key: str) -> list[str]:
            return [self.spelling[key], *([f"{self.spelling[name]}.{self.spelling[key]}"] if name else [])]

        for (kind, key), members in scope.sets.items():
            for inner, label in members:
                if kind == "nset":
                    self.mesh.add_cell("point", [self.label(inner or name, label)], names(key))
                else:
                    self.add_element(scopes, (inner or name, label), names(key))
        for key, (inner, label), face in scope.faces:
            self.add_element(scopes, (inner or name, label), names(key), face)


def _placed(coordinates: list[float], placement: list[list[str]]) -> list[float]:
    """A node of an instance: first shifted, then turned about an axis."""
    if not placement:
        return coordinates
    point = np.array([*coordinates, 0.0][:3])
    for row in (np.array(row, float) for row in placement):
        if len(row) <= 3:
            point[: len(row)] += row
        elif np.abs(row[3:5] - row[:2]).max() > 1e-6 * abs(row[5] - row[2]):
            raise InputError("an instance is turned out of the plane. Turn it about the z axis only.")
        else:
            point[:2] = row[:2] + rotation_matrix(np.radians(row[6]) * np.sign(row[5] - row[2])) @ (point[:2] - row[:2])
    return point.tolist()


def read_abaqus(path: Path) -> RawMesh:
    """Read an .inp file. A set of an instance goes by its own name and by INSTANCE.NAME."""
    deck = _Deck()
    for card in _cards(path):
        deck.read(card)
    return deck.finish()
