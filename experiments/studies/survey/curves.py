"""The curved and oblique outlines of the survey's parts. Lengths count holes."""

from dataclasses import dataclass, replace

import numpy as np

from morphfe.experiments.studies.survey.dice import Dice
from morphfe.fullorder.fem.building import glue, rectangle_mesh
from morphfe.fullorder.fem.mesh import Mesh
from morphfe.fullorder.fem.shapes import Shape

_KINDS = {"round opening": 4, "waist": 2, "barrel": 1, "taper": 2}
_SAME_PLACE = 1e-9
_FEWEST_ON_A_SIDE = 3  # elements, so that a quarter of the opening is round


@dataclass(frozen=True)
class Curving:
    """What becomes of a rectangle. Its top and its bottom stay straight."""

    kind: str
    amount: float  # the opening's diameter over the shorter side, or the share by which the width changes

    @classmethod
    def drawn(cls, dice: Dice) -> "Curving":
        return cls(dice.one_of(_KINDS), dice.between(0.15, 0.4, 2))

    def applied(self, grid: Mesh, shape: Shape, size: float) -> Mesh:
        """To the `grid` of a rectangle at the origin, whose elements have this `shape` and about this `size`."""
        width, height = grid.bounds[1]
        if self.kind == "round opening":
            return _around_opening(width, height, self.amount * min(width, height) / 2, shape, size)
        x, y = grid.nodes.T
        bulge = np.sin(np.pi * y / height)
        narrowing = {"waist": bulge, "barrel": -bulge, "taper": y / height}[self.kind]
        return replace(grid, nodes=np.column_stack([x - self.amount * narrowing * (x - width / 2), y]))


def _around_opening(width: float, height: float, radius: float, shape: Shape, size: float) -> Mesh:
    """Four grids, each between one side and the opening in the middle."""
    corners = np.array([0, width, width + 1j * height, 1j * height])
    centre = corners.mean()
    along = max(round((width + height) / 2 / size), _FEWEST_ON_A_SIDE)
    across = max(round(((width + height) / 4 - radius) / size), 1)
    square = rectangle_mesh(np.array([[0.0, 0.0], [1.0, 1.0]]), along, across, shape)
    shares, depths = square.nodes.T
    sectors = []
    for start, end in zip(corners - centre, np.roll(corners, -1) - centre):
        inner = radius * start / abs(start) * np.exp(1j * shares * np.angle(end / start))
        places = centre + (1 - depths) * (start + shares * (end - start)) + depths * inner
        sectors.append(np.column_stack([places.real, places.imag]))
    return glue(square, sectors, _SAME_PLACE)[0]
