"""The mesh of a built-in cell as a function of its holes. Lengths are in l.

The holes have four *values*, in the order of `GEOMETRY`: two diameters, and c1 and c2 of the radius
r0 (1 + c1 cos 4a + c2 cos 8a). Each node lies on a ray from its hole's centre to a fixed border between the holes, at a
fixed share of the way. So the topology never changes, and the nodes are linear in r0, r0 c1 and r0 c2 of each hole.
"""

import functools
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from morphfe.fullorder.base.arrays import Array
from morphfe.fullorder.cell.stackings import STACKINGS
from morphfe.fullorder.fem.mesh import Mesh

DIAMETERS = slice(0, 2)
SHAPE = slice(2, 4)

_WAVES = np.array([0, 4, 8])  # around a hole
_ANY_DIAMETER = 0.5
_ROUNDING = 1e-9


def harmonics(values: Array) -> Array:
    """The radius's coefficients (..., 2, 3) of both kinds of holes, from `values` (..., 4)."""
    shape = values[..., SHAPE]
    radii = values[..., DIAMETERS] / np.sqrt(4 + 2 * (shape**2).sum(axis=-1, keepdims=True))
    return radii[..., None] * np.insert(shape, 0, 1, axis=-1)[..., None, :]


class Rays(NamedTuple):
    """For each node of a `mesh`, whose own nodes mean nothing."""

    mesh: Mesh
    holes: Array  # (nodes,) among `centres`
    centres: Array  # (h, 2)
    kinds: Array  # (nodes,) 1 around the holes with the second diameter, and else 0
    to_border: Array  # (nodes, 2) from the hole's centre
    depths: Array  # (nodes,) 0 on the border, and 1 on the wall

    @property
    def waves(self) -> Array:
        """(nodes, 3), which the `harmonics` multiply."""
        return np.cos(np.outer(np.arctan2(self.to_border[:, 1], self.to_border[:, 0]), _WAVES))

    @property
    def moves(self) -> Array:
        """Those (2, 3, nodes, 2) of the nodes, for each of the `harmonics`."""
        outward = self.depths[:, None] * self.to_border / np.linalg.norm(self.to_border, axis=1, keepdims=True)
        return (np.eye(2)[:, None, self.kinds] * self.waves.T)[..., None] * outward

    def nodes(self, values: Array) -> Array:
        """(..., nodes, 2), where all holes have these `values` (..., 4)."""
        without_holes = self.centres[self.holes] + (1 - self.depths[:, None]) * self.to_border
        return without_holes + np.tensordot(harmonics(values), self.moves, 2)


@dataclass(frozen=True)
class Pores:
    """All of a built-in cell's geometry but its holes' values."""

    stacking: str
    resolution: str
    stretch: float = 1.0  # the distance between the holes along x. That along y is its inverse
    bulge: float = 0.0  # of the borders, at their middles, away from the first holes. It lets these be wider than l

    @property
    def distances(self) -> Array:
        return np.array([self.stretch, 1 / self.stretch])

    @property
    def periods(self) -> Array:
        return STACKINGS[self.stacking].periods * self.distances

    def modes(self, places: Array) -> Array:
        """The stacking's own (n, p, 2). They still turn the junctions as rigid bodies if the distances differ."""
        return STACKINGS[self.stacking].modes(places / self.distances) * self.distances[::-1]

    @property
    def rays(self) -> Rays:
        return _rays(self)

    def extents(self, values: Array) -> tuple[Array, Array]:
        """The least radius (...) of holes with these `values` (..., 4), and their least distance from a border."""
        rays = self.rays
        walls = np.flatnonzero(rays.depths > 1 - _ROUNDING)
        reach = np.linalg.norm(rays.to_border[walls], axis=1)
        table = np.column_stack([rays.kinds[walls], rays.waves[walls], reach])
        _, distinct = np.unique(table.round(9), axis=0, return_index=True)
        radii = (harmonics(values)[..., rays.kinds[walls[distinct]], :] * rays.waves[walls[distinct]]).sum(axis=-1)
        return radii.min(axis=-1), (reach[distinct] - radii).min(axis=-1)


@functools.lru_cache(maxsize=16)
def _rays(pores: Pores) -> Rays:
    stacking = STACKINGS[pores.stacking]
    mesh = stacking.mesh(_ANY_DIAMETER, pores.resolution)
    holes = np.linalg.norm(mesh.nodes[:, None] - stacking.holes, axis=2).argmin(axis=1)
    arms = mesh.nodes - stacking.holes[holes]
    normals = stacking.directions[(arms @ stacking.directions.T).argmax(axis=1)]
    to_border = arms / (2 * (arms * normals).sum(axis=1, keepdims=True))
    reach = np.linalg.norm(to_border, axis=1)
    depths = (reach - np.linalg.norm(arms, axis=1)) / (reach - _ANY_DIAMETER / 2)

    kinds = (stacking.holes.prod(axis=1) < 0).astype(int)[holes] * (pores.stacking == "square")
    # This is 1 in the middle of a square's side, and 0 at its corners.
    bulging = (2 - 4 * reach**2) * (1 - 2 * kinds)
    to_border = to_border * pores.distances + pores.bulge * bulging[:, None] * normals
    return Rays(mesh, holes, stacking.holes * pores.distances, kinds, to_border, depths)
