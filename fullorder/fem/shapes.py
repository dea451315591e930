"""The four cell shapes. Nodes are numbered as in Gmsh and VTK: corners anticlockwise, then the midside nodes."""

from dataclasses import dataclass

import numpy as np

from morphfe.fullorder.base.arrays import Array

# The rows of a basis: the shape functions themselves, and their derivatives along the two axes.
VALUE, ALONG_X, ALONG_Y = range(3)
DERIVATIVES = slice(ALONG_X, None)
BASIS_ROWS = 3


def _monomials(points: Array, powers: Array) -> Array:
    """xi^a eta^b (p, terms) at `points` (p, 2), for the `powers` (terms, 2). A negative power counts as 0."""
    of_xi, of_eta = np.maximum(powers, 0).T
    xi, eta = (np.vander(coordinate, powers.max(initial=0) + 1, increasing=True) for coordinate in points.T)
    return xi[:, of_xi] * eta[:, of_eta]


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
    def is_triangle(self) -> bool:
        return self.corners == 3

    @property
    def quadratic(self) -> bool:
        return len(self.nodes) > self.corners

    @property
    def edges(self) -> Array:
        """Local nodes (corners, 2 or 3) of each edge: start, end and perhaps the middle."""
        start = np.arange(self.corners)
        end = np.roll(start, -1)
        if not self.quadratic:
            return np.column_stack([start, end])
        middle = start + self.corners
        return np.column_stack([start, end, middle])

    @property
    def outline(self) -> Array:
        """The local nodes in their order around the element."""
        starts_and_middles = self.edges[:, ::2]
        return starts_and_middles.ravel()

    @property
    def mirrored(self) -> Array:
        """The node order that reverses the element's orientation. The first node stays first."""
        corners = np.roll(np.arange(self.corners)[::-1], 1)
        middles = np.arange(self.corners, len(self.nodes))[::-1]
        return np.concatenate([corners, middles])

    def functions(self, points: Array) -> Array:
        """The basis (p, 3, nodes) at parent points (p, 2): N, dN/dxi and dN/deta."""
        powers = np.array(self.powers)
        rows = [_monomials(points, powers)]
        for axis, one_less in enumerate(np.eye(2, dtype=int)):
            rows.append(powers[:, axis] * _monomials(points, powers - one_less))
        # Each shape function is the combination of monomials that is 1 at its own node and 0 at the others.
        coefficients = np.linalg.inv(_monomials(np.array(self.nodes, float), powers))
        return np.stack(rows, axis=1) @ coefficients

    def distance_outside(self, points: Array) -> Array:
        """How far (p,) parent points (p, 2) lie outside; negative inside."""
        if self.is_triangle:
            return np.maximum(-points.min(axis=1), points.sum(axis=1) - 1)
        return np.abs(points).max(axis=1) - 1


_TRIANGLE_CORNERS = ((0, 0), (1, 0), (0, 1))
_TRIANGLE_MIDDLES = ((0.5, 0), (0.5, 0.5), (0, 0.5))
_SQUARE_CORNERS = ((-1, -1), (1, -1), (1, 1), (-1, 1))
_SQUARE_MIDDLES = ((0, -1), (1, 0), (0, 1), (-1, 0))

_LINEAR = ((0, 0), (1, 0), (0, 1))
_BILINEAR = (*_LINEAR, (1, 1))
_QUADRATIC = (*_LINEAR, (2, 0), (1, 1), (0, 2))
_SERENDIPITY = (*_QUADRATIC, (2, 1), (1, 2))

T3 = Shape("T3", "triangle", corners=3, nodes=_TRIANGLE_CORNERS, powers=_LINEAR, standard_points=1)
T6 = Shape(
    "T6", "triangle6", corners=3, nodes=_TRIANGLE_CORNERS + _TRIANGLE_MIDDLES, powers=_QUADRATIC, standard_points=3
)
Q4 = Shape("Q4", "quad", corners=4, nodes=_SQUARE_CORNERS, powers=_BILINEAR, standard_points=4)
Q8 = Shape("Q8", "quad8", corners=4, nodes=_SQUARE_CORNERS + _SQUARE_MIDDLES, powers=_SERENDIPITY, standard_points=9)
SHAPES = {shape.name: shape for shape in (T3, T6, Q4, Q8)}
