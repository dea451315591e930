"""The four cell shapes. Nodes are numbered as in Gmsh and VTK: corners anticlockwise, then the midside nodes."""

from dataclasses import dataclass

import numpy as np

from morphfe.fullorder.support.arrays import Array


@dataclass(frozen=True)
class Shape:
    """A parent element. Its shape functions span the monomials xi^a eta^b that `powers` lists."""

    name: str
    meshio_name: str
    corners: int
    nodes: tuple[tuple[float, float], ...]
    powers: tuple[tuple[int, int], ...]
    standard_points: int  # the rule that integrates the stiffness of a solid fully

    @property
    def quadratic(self) -> bool:
        return len(self.nodes) > self.corners

    @property
    def edges(self) -> Array:
        """Local nodes (corners, 2 or 3) of each edge: start, end and perhaps the middle."""
        start = np.arange(self.corners)
        return np.column_stack([start, np.roll(start, -1), start + self.corners][: 2 + self.quadratic])

    @property
    def outline(self) -> Array:
        """The local nodes in their order around the element."""
        return self.edges[:, ::2].ravel()

    @property
    def mirrored(self) -> Array:
        """The node order that reverses the element's orientation."""
        corners = np.roll(np.arange(self.corners)[::-1], 1)
        return np.concatenate([corners, np.arange(self.corners, len(self.nodes))[::-1]])

    def functions(self, points: Array) -> Array:
        """Shape functions and their two derivatives (p, 3, nodes) at parent points (p, 2)."""
        powers = np.array(self.powers)

        def monomials(at: Array, exponents: Array) -> Array:
            return np.prod(at[:, None, :] ** np.maximum(exponents, 0), axis=2)

        slopes = [powers[:, axis] * monomials(points, powers - np.eye(2, dtype=int)[axis]) for axis in range(2)]
        basis = np.stack([monomials(points, powers), *slopes], axis=1)
        return basis @ np.linalg.inv(monomials(np.array(self.nodes, float), powers))

    def distance_outside(self, points: Array) -> Array:
        """How far parent points (p, 2) lie outside; negative inside."""
        if self.corners == 4:
            return np.abs(points).max(axis=1) - 1
        return np.maximum(-points.min(axis=1), points.sum(axis=1) - 1)


_LINEAR = ((0, 0), (1, 0), (0, 1))
_QUADRATIC = (*_LINEAR, (2, 0), (1, 1), (0, 2))
_SQUARE = ((-1, -1), (1, -1), (1, 1), (-1, 1))
T3 = Shape("T3", "triangle", 3, _LINEAR, _LINEAR, 1)
T6 = Shape("T6", "triangle6", 3, (*_LINEAR, (0.5, 0), (0.5, 0.5), (0, 0.5)), _QUADRATIC, 3)
Q4 = Shape("Q4", "quad", 4, _SQUARE, (*_LINEAR, (1, 1)), 4)
Q8 = Shape("Q8", "quad8", 4, (*_SQUARE, (0, -1), (1, 0), (0, 1), (-1, 0)), (*_QUADRATIC, (2, 1), (1, 2)), 9)
SHAPES = {shape.name: shape for shape in (T3, T6, Q4, Q8)}
