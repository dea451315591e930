"""A mesh as a file lists it, and the cleaning that every format shares."""

from collections import defaultdict
from collections.abc import Hashable, Iterable, Sequence
from dataclasses import replace

import numpy as np

from morphfe.fullorder.fem.building import anticlockwise
from morphfe.fullorder.fem.integration import jacobians
from morphfe.fullorder.fem.mesh import Block, Mesh, place
from morphfe.fullorder.fem.quadrature import gauss_rule
from morphfe.fullorder.fem.shapes import SHAPES
from morphfe.fullorder.support.arrays import Array
from morphfe.fullorder.support.errors import InputError


def unsupported(kind: str, solid: bool) -> InputError:
    """The error for cells that we cannot use."""
    if solid:
        return InputError(f"this is a 3D mesh ({kind}). morphfe computes plane strain: mesh the cross-section.")
    return InputError(f"{kind} cells are not supported. Use T3, T6, Q4 or Q8 (Gmsh: Mesh.SecondOrderIncomplete = 1).")


class RawMesh:
    """Nodes under the file's own labels, and cells of the kinds "point", "line", "T3", "T6", "Q4" and "Q8"."""

    def __init__(self) -> None:
        self.nodes: dict[Hashable, Sequence[float]] = {}
        self.notes: list[str] = []
        # Keyed by the set of nodes: Gmsh 2.2 repeats a cell for each group that it is in.
        self._cells: dict[frozenset[Hashable], tuple[str, Sequence[Hashable], set[str]]] = {}

    def add_node(self, label: Hashable, coordinates: Sequence[float]) -> None:
        if label in self.nodes:
            raise InputError(f"node {label} is defined twice. Renumber the nodes.")
        if len(coordinates) < 2:
            raise ValueError(f"node {label} lacks a coordinate")
        self.nodes[label] = (*coordinates, 0.0)[:3]

    def add_cell(self, kind: str, labels: Sequence[Hashable], groups: Iterable[str] = ()) -> None:
        """Add a cell, or add groups to one that is there. A line lists its ends first."""
        if kind in SHAPES and len(labels) != len(SHAPES[kind].nodes):
            raise ValueError(f"a {kind} cell has the nodes {list(labels)}")
        if kind == "Q4" and len(set(labels)) == 3:  # a triangle, written as a collapsed quadrilateral
            kind, labels = "T3", list(dict.fromkeys(labels))
        self._cells.setdefault(frozenset(labels), (kind, labels, set()))[2].update(groups)

    def cleaned(self) -> Mesh:
        """The checked mesh."""
        mesh = self._indexed()
        if len({block.shape.quadratic for block in mesh.blocks}) > 1:
            raise InputError("linear and quadratic cells are mixed, and do not fit together. Use one order.")
        coordinates = mesh.nodes
        if not np.isfinite(coordinates).all():
            label = np.asarray(mesh.labels)[np.argmin(np.isfinite(coordinates).all(axis=1))]
            raise InputError(f"node {label} has a coordinate that is NaN or infinite. Correct it.")
        if np.ptp(coordinates[:, 2]) > 1e-6 * mesh.extent:
            raise InputError("this is a 3D mesh: z varies. Draw it in a plane of constant z.")
        nodes = np.ascontiguousarray(coordinates[:, :2])
        mesh = replace(mesh, nodes=nodes, blocks=tuple(anticlockwise(nodes, block) for block in mesh.blocks))
        _refuse_inverted(mesh)
        return mesh

    def _indexed(self) -> Mesh:
        index = {label: i for i, label in enumerate(self.nodes)}
        cells, names, nodes_of, lines_of = (defaultdict[str, list](list) for _ in range(4))
        for kind, labels, groups in self._cells.values():
            if missing := [label for label in labels if label not in index]:
                raise InputError(f"a cell uses node {missing[0]}, which is not defined. Is the file truncated?")
            nodes = [index[label] for label in labels]
            cells[kind].append(nodes)
            names[kind].append(groups)
            for name in groups if kind not in SHAPES else ():
                nodes_of[name] += nodes
                if kind == "line":
                    lines_of[name].append(nodes[:2])
        shapes = [name for name in SHAPES if name in cells]
        if not shapes:
            raise InputError("no triangles or quadrilaterals were found. In Gmsh, add a Physical Surface.")
        elements_of = defaultdict(list)
        for element, groups in enumerate(groups for shape in shapes for groups in names[shape]):
            for name in groups:
                elements_of[name].append(element)
        return Mesh(
            np.array(list(self.nodes.values()), float),
            tuple(Block(SHAPES[name], np.array(cells[name])) for name in shapes),
            _as_arrays(nodes_of),
            _as_arrays(lines_of),
            _as_arrays(elements_of),
            np.array([str(label) for label in self.nodes]),
            tuple(dict.fromkeys(self.notes)),
        ).without_unused_nodes()


def _as_arrays(groups: dict[str, list]) -> dict[str, Array]:
    return {name: np.array(groups[name]) for name in sorted(groups)}


def _refuse_inverted(mesh: Mesh) -> None:
    """Refuse cells that fold over themselves or over a neighbour."""
    labels, mend = np.asarray(mesh.labels), "Move its nodes, or mesh again."
    for block in mesh.blocks:
        samples = gauss_rule(block.shape, 9 if block.shape.corners == 4 else 6)[0]
        sizes = np.ptp(mesh.nodes[block.cells], axis=1).max(axis=1)
        folded = np.linalg.det(jacobians(mesh.nodes, block, samples)).min(axis=1) <= 1e-12 * sizes**2
        for cell in block.cells[folded][:1]:
            where = place(mesh.nodes[cell].mean(axis=0))
            raise InputError(f"the cell at {where}, nodes {', '.join(labels[cell])}, is inverted or flat. {mend}")
    # Reversing a cell that was pushed through its neighbour makes two cells run along an edge in the same direction.
    edges, counts = np.unique(mesh.edges()[:, :2], axis=0, return_counts=True)
    for edge in edges[counts > 1][:1]:
        where = f"{place(mesh.nodes[edge].mean(axis=0))}, nodes {', '.join(labels[edge])}"
        raise InputError(f"a cell is inverted and overlaps its neighbour along the edge at {where}. {mend}")
