"""Whether the walls of a hole have crossed. The model has no self-contact, so from there on it is wrong."""

import numpy as np

from morphfe.fullorder.fem.mesh import Mesh
from morphfe.fullorder.support.arrays import Array
from morphfe.fullorder.support.compiled.jit import inline, kernel


@inline
def _side(a: Array, b: Array, point: Array) -> float:
    return (b[0] - a[0]) * (point[1] - a[1]) - (b[1] - a[1]) * (point[0] - a[0])


@kernel
def _crosses_itself(polygons: Array, crossed: Array) -> None:
    """For closed polygons (m, corners + 1, 2)."""
    for m in range(len(polygons)):
        p, count = polygons[m], polygons.shape[1] - 1
        for i in range(count):
            for j in range(i + 2, count - (i == 0)):
                if (
                    _side(p[i], p[i + 1], p[j]) * _side(p[i], p[i + 1], p[j + 1]) < -1e-30
                    and _side(p[j], p[j + 1], p[i]) * _side(p[j], p[j + 1], p[i + 1]) < -1e-30
                ):
                    crossed[m] = True


class Holes:
    """The walls of a mesh's holes, as loops of segments. With `identity`, loops go on across periodic sides."""

    def __init__(self, mesh: Mesh, identity: Array | None = None) -> None:
        edges = mesh.boundary_edges(identity)
        segments = np.vstack([edges[:, ::2], edges[:, :0:-1]]) if edges.shape[1] == 3 else edges
        labels = segments if identity is None else identity[segments]
        following = {start: (index, end) for index, (start, end) in enumerate(labels.tolist())}
        self.loops: list[Array] = []
        while following:
            node, loop = next(iter(following)), []
            while node in following:
                index, node = following.pop(node)
                loop.append(index)
            start, end = mesh.nodes[segments[loop]].transpose(1, 0, 2)
            corners = np.cumsum(end - start, axis=0)
            # The solid is on the left, so a hole runs clockwise and the outline of a part does not.
            if np.sum(corners[:-1, 0] * corners[1:, 1] - corners[:-1, 1] * corners[1:, 0]) < 0:
                self.loops.append(segments[loop])

    def outlines(self, positions: Array) -> list[Array]:
        """Closed polygons (m, corners + 1, 2), one array for each hole, from deformed nodes (m, n, 2)."""
        polygons = []
        for loop in self.loops:
            steps = positions[:, loop[:, 1]] - positions[:, loop[:, 0]]
            # Under grad v, the parts of a hole that lie on opposite sides do not quite join.
            steps -= steps.mean(axis=1, keepdims=True)
            polygons.append(np.cumsum(np.concatenate([positions[:, loop[:1, 0]], steps], axis=1), axis=1))
        return polygons

    def narrowing(self, rest: Array, positions: Array) -> Array:
        """The smallest ratio (m,) of deformed to undeformed distance between two points on the wall of one hole."""
        ratios = np.full(len(positions), np.inf)
        for before, after in zip(self.outlines(rest[None]), self.outlines(positions)):
            i, j = np.triu_indices(before.shape[1] - 1, 1)
            places = [polygons[..., 0] + 1j * polygons[..., 1] for polygons in (before, after)]
            ratios = np.minimum(
                ratios, np.abs((places[1][:, i] - places[1][:, j]) / (places[0][:, i] - places[0][:, j])).min(axis=1)
            )
        return ratios

    def crossed(self, positions: Array) -> Array:
        """Which holes (m, holes) have crossing walls, given the deformed nodes (m, n, 2)."""
        crossed = np.zeros((len(self.loops), len(positions)), bool)
        for polygons, row in zip(self.outlines(positions), crossed):
            _crosses_itself(np.ascontiguousarray(polygons), row)
        return crossed.T
