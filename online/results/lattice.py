"""The holes of a part, rebuilt from its two-scale solution.

Each cell of the lattice moves as the fields at its place impose, and adds the fluctuation w of an exactly solved RVE.
A part may have any number of cells, so only a few RVEs are solved, and each cell borrows w from the most similar one.
"""

from collections.abc import Callable

import numpy as np

from morphfe.fullorder.base.arrays import Array
from morphfe.fullorder.cell.lattice.lines import cell_centre
from morphfe.fullorder.cell.periodicity import lattice_points
from morphfe.fullorder.contact.holes import Holes
from morphfe.fullorder.fem.integration import interpolation
from morphfe.fullorder.fem.mesh import Mesh
from morphfe.fullorder.laws.kinematics import rotated, rotation_angle, rotation_matrix
from morphfe.fullorder.laws.layout import deformation_gradient
from morphfe.online.results.steps import Step
from morphfe.online.results.stored import StoredRun

MOST_HOLES = 8000  # in one picture, where each then has about ten pixels across
_MOST_SOLVED = 64
_ALIKE = 0.004  # two reduced states that are nearer than this draw the same holes
_WEIGHT_OF_ROTATION = 0.1  # in that distance, where the modes do not rotate with the material
_NEAREST_ELEMENTS = 8  # that are tried for a place
_WALL_POINTS = 4  # at which a hole is tested for reaching into the part

# Nodal displacements (m, nodes, 2) of the RVEs at states (m, k); NaN where one has no solution.
Deform = Callable[[Array], Array]


def lattice_centre(run: StoredRun) -> Array:
    """Where the centre (2,) of one cell lies in the part."""
    return cell_centre(run.cell, run.lattice_origin, run.macro.bounds[0])


def _is_inside(mesh: Mesh, places: Array) -> Array:
    """Which (...) of `places` (..., 2) lie in the mesh."""
    lower, upper = mesh.bounds
    inside = ((lower < places) & (places < upper)).all(axis=-1)
    if inside.any():
        _, distances = interpolation(mesh, places[inside], _NEAREST_ELEMENTS)
        inside[inside] = distances < 1e-9
    return inside


def likeness(states: Array, corotational: bool) -> Array:
    """Points (m, d) that are near each other where the RVEs at these `states` (m, k) are alike, but for a rotation."""
    angles = rotation_angle(states)
    unrotated = rotated(states, -angles)
    return unrotated if corotational else np.column_stack([unrotated, _WEIGHT_OF_ROTATION * angles])


def spread_out(points: Array, most: int, alike: float) -> Array:
    """The rows of a few `points` (p, d) that have all others near them: each next one is the farthest from the rest."""
    chosen: list[int] = []
    distances = np.full(len(points), np.inf)
    while len(chosen) < most and distances.max() > alike:
        chosen.append(int(distances.argmax()))
        distances = np.minimum(distances, np.linalg.norm(points - points[chosen[-1]], axis=1))
    return np.array(chosen, int)


class RebuiltLattice:
    """The cells of a run that have a hole in its `perforated` mesh, and in a `window` (2, 2) if one is given."""

    def __init__(self, run: StoredRun, perforated: Mesh, window: Array | None = None) -> None:
        self._run = run
        cell = run.cell
        self._holes = Holes(cell.mesh, cell.identity)
        self.centres = np.empty((0, 2))  # (cells, 2)
        bounds = run.macro.bounds if window is None else window
        if not 0 < len(self._holes.loops) * np.ptp(bounds, axis=0).prod() / cell.area <= MOST_HOLES:
            return
        reach = cell.mesh.extent
        centres = lattice_points(cell.periods, lattice_centre(run), bounds + np.array([[-reach], [reach]]))
        walls = [outline[0, :-1] for outline in self._holes.outlines(cell.mesh.nodes[None])]
        middles = centres[:, None] + np.array([wall.mean(axis=0) for wall in walls])
        is_drawn = _is_inside(perforated, middles)
        # A cell takes its state at its centre. One that an edge cuts off takes it at a hole that is left.
        anchors = middles[range(len(centres)), is_drawn.argmax(axis=1)]
        for hole, wall in enumerate(walls):
            doubtful = np.flatnonzero(~is_drawn[:, hole])
            on_wall = centres[doubtful, None] + wall[:: len(wall) // _WALL_POINTS or 1]
            reaches_in = _is_inside(perforated, on_wall)
            is_first = ~is_drawn[doubtful].any(axis=1)
            anchors[doubtful[is_first]] = on_wall[is_first, reaches_in[is_first].argmax(axis=1)]
            is_drawn[doubtful, hole] = reaches_in.any(axis=1)
        is_whole = _is_inside(perforated, centres)
        anchors[is_whole] = centres[is_whole]
        kept = is_drawn.any(axis=1)
        self.centres = centres[kept]
        self._anchors = anchors[kept]
        self._is_drawn = is_drawn[kept]  # (cells, holes of a cell)

    def holes(self, step: Step, ansatz: Array, deform: Deform) -> list[Array]:
        """Closed outlines (corners, 2). The `ansatz` (k, nodes, 2) is what each entry of a state imposes on an RVE."""
        if not len(self.centres):
            return []
        shifts, states = self._run.states_at(step, self._anchors)
        to_centres = np.einsum("cij,cj->ci", deformation_gradient(states), self.centres - self._anchors)
        positions = (self._anchors + shifts + to_centres)[:, None] + self._deformed_walls(states, ansatz, deform)
        return self._drawn(positions)

    def at_rest(self) -> list[Array]:
        """The same before any load."""
        return self._drawn(self.centres[:, None] + self._walls()) if len(self.centres) else []

    def _walls(self) -> Array:
        """The corners (cells, corners, 2) of each cell's holes at rest, about its centre."""
        return self._on_walls(self._run.cell.copies(self.centres, self._run.offsets_at))

    def _drawn(self, positions: Array) -> list[Array]:
        ends = np.cumsum([len(loop) + 1 for loop in self._holes.loops])
        drawn: list[Array] = []
        for outlines, is_drawn in zip(np.split(positions, ends[:-1], axis=1), self._is_drawn.T):
            drawn += list(outlines[is_drawn & np.isfinite(outlines).all(axis=(1, 2))])
        return drawn

    def _on_walls(self, vectors: Array) -> Array:
        """Nodal positions or displacements (m, nodes, 2) at the corners (m, corners, 2) of all holes of a cell."""
        return np.concatenate(self._holes.outlines(vectors), axis=1)

    def _deformed_walls(self, states: Array, ansatz: Array, deform: Deform) -> Array:
        """The corners (cells, corners, 2) of each cell's holes, about its centre."""
        walls = self._walls()
        ansatz = self._on_walls(ansatz)
        angles = rotation_angle(states)
        turns = rotation_matrix(angles)
        unrotated = rotated(states, -angles)
        if self._run.theory.corotational:
            imposed = (walls + np.tensordot(unrotated, ansatz, 1)) @ turns.swapaxes(1, 2)
        else:
            imposed = walls + np.tensordot(states, ansatz, 1)
        points = likeness(states, self._run.theory.corotational)
        solved = spread_out(points, _MOST_SOLVED, _ALIKE)
        fluctuations = (walls[solved] + self._on_walls(deform(states[solved])) - imposed[solved]) @ turns[solved]
        nearest = np.linalg.norm(points[:, None] - points[solved], axis=2).argmin(axis=1)
        return imposed + fluctuations[nearest] @ turns.swapaxes(1, 2)
