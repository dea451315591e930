"""A mesh as a file lists it, under the file's own labels, and its way to the indices of a `Mesh`."""

import math
from collections import defaultdict
from collections.abc import Hashable, Iterable, Sequence
from dataclasses import dataclass, field
from itertools import combinations

import numpy as np

from morphfe.fullorder.base.errors import InputError
from morphfe.fullorder.fem.mesh import Block, GroupDoubts, Mesh, MeshData
from morphfe.fullorder.fem.shapes import SHAPES
from morphfe.fullorder.meshes.cells import LINE, POINT, WITHOUT_CENTRE, FileCell, simplified

DIMENSION_NAMES = ("point", "curve", "surface")
LINES_WITHOUT_GROUP = "The file has lines in no group, so a conversion may have lost its groups."
_MOST_NAMES_LISTED = 8

_CellKey = tuple[str, frozenset[Hashable]]


@dataclass
class _Members:
    """The members of one group, as indices."""

    listed: list[int] = field(default_factory=list)  # nodes of a node set
    points: list[int] = field(default_factory=list)  # nodes of cells of dimension 0
    lines: list[list[int]] = field(default_factory=list)  # the two ends, then perhaps the middle
    elements: list[int] = field(default_factory=list)

    @property
    def nodes(self) -> list[int]:
        return self.listed + self.points + [node for line in self.lines for node in line]

    def by_dimension(self) -> dict[str, "_Members"]:
        """The cells of each dimension that the group has."""
        parts = (_Members(points=self.points), _Members(lines=self.lines), _Members(elements=self.elements))
        return {word: part for word, part in zip(DIMENSION_NAMES, parts) if part != _Members()}


class RawMesh:
    """What a reader has found. A cell that is added twice counts once: several formats repeat it for each group."""

    def __init__(self) -> None:
        self.nodes: dict[Hashable, Sequence[float]] = {}
        self.notes: list[str] = []
        self.declared: dict[str, str] = {}  # for a name in the file: the refusal if it turns out to have no member
        self.refusals: dict[str, str] = {}  # for a name that cannot be used, with or without members
        self.group_warnings: dict[str, str] = {}
        self.numbered: set[str] = set()  # groups that go by a number, which each dimension may use for its own
        self.unnamed: set[str] = set()  # groups for which the file has no name
        self.lost_names: str | None = None  # another reason to think that names were lost
        self._cells: dict[_CellKey, FileCell] = {}
        self._groups_of: dict[_CellKey, set[str]] = defaultdict(set)
        self._node_sets: dict[str, list[Hashable]] = defaultdict(list)
        self._centres: set[Hashable] = set()
        self._data: dict[tuple[str, bool], list[tuple[FileCell, float]]] = defaultdict(list)

    def add_node(self, label: Hashable, coordinates: Sequence[float]) -> None:
        if label in self.nodes:
            raise InputError(f"node {label} is defined twice. Renumber the nodes.")
        if len(coordinates) not in (2, 3):
            raise ValueError(f"node {label} has {len(coordinates)} coordinates")
        self.nodes[label] = (*coordinates, 0.0)[:3]

    def add_cell(self, cell: FileCell, groups: Iterable[str] = ()) -> None:
        """Add a cell, or add groups to one that is there."""
        if cell.kind in WITHOUT_CENTRE:
            self._centres.update(cell.nodes[-1:])
        for part in simplified(cell):
            key = (part.kind, frozenset(part.nodes))
            self._cells.setdefault(key, part)
            if groups:
                self._groups_of[key].update(groups)

    def has_group(self, cell: FileCell) -> bool:
        return any((part.kind, frozenset(part.nodes)) in self._groups_of for part in simplified(cell))

    def add_node_set(self, name: str, labels: Iterable[Hashable]) -> None:
        """Add nodes to a group. They take precedence over elements of the same name."""
        self._node_sets[name].extend(labels)

    def add_data(self, name: str, cells: Sequence[FileCell], values: Sequence[float], at_nodes: bool) -> None:
        """A value for each of the `cells`, which are points if it is `at_nodes`. Those of lines are left out."""
        self._data[name, at_nodes] += [each for each in zip(cells, values) if at_nodes or each[0].dimension == 2]

    def _placed_data(self) -> dict[str, MeshData]:
        """Point data hides cell data of the same name."""
        found = {}
        for (name, at_nodes), entries in sorted(self._data.items(), key=lambda item: item[0]):
            if entries:
                places = [_mean([self.nodes[label] for label in cell.nodes]) for cell, _ in entries]
                found[name] = MeshData(np.array(places), np.array([value for _, value in entries], float), at_nodes)
        return found

    def numbered_group(self, name: str) -> str:
        """Record that a group has nothing but a number for a name."""
        self.numbered.add(name)
        self.unnamed.add(name)
        return name

    def suspect_lines_without_group(self) -> None:
        """For formats in which lines have no use but to carry groups."""
        if any(cell.kind == LINE and key not in self._groups_of for key, cell in self._cells.items()):
            self.lost_names = LINES_WITHOUT_GROUP

    def indexed(self) -> Mesh:
        """The mesh with three coordinates for each node, not yet checked. Nodes and cells keep their order."""
        index = {label: position for position, label in enumerate(self.nodes)}
        blocks, groups = self._blocks_and_groups(index)
        if not blocks:
            raise InputError("no triangles or quadrilaterals were found. In Gmsh, add a Physical Surface.")
        in_use = {node for block in blocks for node in block.cells.ravel().tolist()}
        in_use.update(_indices(self._centres, index))
        refusals = {name: reason for name, reason in self.declared.items() if name not in groups} | self.refusals
        warnings = _stray_node_warnings(groups, in_use) | self.group_warnings
        doubts = GroupDoubts(refusals, warnings, self._lost_names(groups))
        self._separate_dimensions(groups, doubts)
        ordered = sorted(groups.items())
        return Mesh(
            nodes=np.array(list(self.nodes.values()), float),
            blocks=blocks,
            node_groups={name: np.array(group.nodes) for name, group in ordered if group.nodes},
            edge_groups={name: np.array([line[:2] for line in group.lines]) for name, group in ordered if group.lines},
            element_groups={name: np.array(group.elements) for name, group in ordered if group.elements},
            labels=np.array([str(label) for label in self.nodes]),
            notes=self._all_notes(),
            doubts=doubts,
            data=self._placed_data(),
        ).without_unused_nodes()

    def _blocks_and_groups(self, index: dict[Hashable, int]) -> tuple[tuple[Block, ...], dict[str, _Members]]:
        groups: dict[str, _Members] = defaultdict(_Members)
        for name, labels in self._node_sets.items():
            if labels:
                groups[name].listed = _indices(labels, index)
        keys_of_kind = defaultdict(list)
        for key, cell in self._cells.items():
            keys_of_kind[cell.kind].append(key)
        for key in keys_of_kind[POINT]:
            for name in self._groups_of.get(key, ()):
                groups[name].points += _indices(self._cells[key].nodes, index)
        for key in keys_of_kind[LINE]:
            line = _indices(self._cells[key].nodes, index)
            for name in self._groups_of.get(key, ()):
                groups[name].lines.append([line[local] for local in self._ends_first(self._cells[key])])
        for element, key in enumerate(key for name in SHAPES for key in keys_of_kind[name]):
            for name in self._groups_of.get(key, ()):
                groups[name].elements.append(element)
        blocks = tuple(
            Block(shape, np.array([_indices(self._cells[key].nodes, index) for key in keys_of_kind[name]]))
            for name, shape in SHAPES.items()
            if keys_of_kind[name]
        )
        return blocks, dict(groups)

    def _ends_first(self, line: FileCell) -> list[int]:
        """The order of a line's nodes. Writers differ in where they put the middle, so the ends go by distance."""
        places = [self.nodes[label] for label in line.nodes]
        ends = max(combinations(range(len(places)), 2), key=lambda pair: math.dist(places[pair[0]], places[pair[1]]))
        return [*ends, *(local for local in range(len(places)) if local not in ends)]

    def _separate_dimensions(self, groups: dict[str, _Members], doubts: GroupDoubts) -> None:
        """Give each dimension of a group that has several a name of its own, such as 'curve:1'."""
        for name, group in list(groups.items()):
            parts = group.by_dimension()
            if len(parts) < 2:
                continue
            for word, part in parts.items():
                groups.setdefault(f"{word}:{name}", part)
            clash = f"'{name}' stands for a {' and a '.join(parts)} in the mesh"
            mend = "Write " + " or ".join(f"'{word}:{name}'" for word in parts) + "."
            if name in self.numbered and group.points and group.lines:
                doubts.refusals[name] = f"{clash}, since each dimension has its own numbers. {mend}"
            elif group.elements:
                doubts.warnings[name] = f"{clash}. Supports and edge loads leave the surface out. {mend}"

    def _lost_names(self, groups: dict[str, _Members]) -> str | None:
        unnamed = sorted(name for name in self.unnamed if name in groups and groups[name].nodes)
        if not unnamed:
            return self.lost_names
        listing = ", ".join(unnamed[:_MOST_NAMES_LISTED]) + (", ..." if len(unnamed) > _MOST_NAMES_LISTED else "")
        return (
            f"The file has groups without a name ({listing}), and a conversion can lose names. "
            "If you meant one of these, write it instead."
        )

    def _all_notes(self) -> tuple[str, ...]:
        notes = list(self.notes)
        if self._centres:
            notes.append(
                "The centre nodes of the mesh's elements are left out: nine-node quadrilaterals become Q8, and "
                "seven-node triangles T6. The edges keep their shape. "
                "Gmsh writes Q8 with Mesh.SecondOrderIncomplete = 1."
            )
        return tuple(dict.fromkeys(notes))


def _mean(places: list[Sequence[float]]) -> tuple[float, float]:
    return sum(each[0] for each in places) / len(places), sum(each[1] for each in places) / len(places)


def _indices(labels: Iterable[Hashable], index: dict[Hashable, int]) -> list[int]:
    try:
        return [index[label] for label in labels]
    except KeyError as error:
        raise InputError(f"node {error.args[0]} is used, but not defined. Is the file truncated?") from error


def _stray_node_warnings(groups: dict[str, _Members], in_use: set[int]) -> dict[str, str]:
    warnings = {}
    for name, group in groups.items():
        strays = set(group.nodes) - in_use
        if strays:
            warnings[name] = (
                f"The group '{name}' has nodes that belong to no element ({len(strays)} of {len(set(group.nodes))}), "
                "and these are left out. In Gmsh, embed the group in a surface that is in a Physical Surface."
            )
    return warnings
