"""The way back from a resolved part to the micromorphic fields: the RVE's ansatz, fitted in windows of one period."""

import itertools
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.sparse import csr_array, vstack

from morphfe.fullorder.base.arrays import Array
from morphfe.fullorder.cell.cell import Cell, ansatz_at
from morphfe.fullorder.cell.lattice.lines import rectangular_period
from morphfe.fullorder.cell.lattice.patch import Patch
from morphfe.fullorder.fem.integration import Points, integration_points
from morphfe.fullorder.fem.mesh import Mesh
from morphfe.fullorder.laws.kinematics import rotation_angle
from morphfe.fullorder.laws.layout import DIMENSIONS, Layout, displacement_gradient

# A fit gives the displacement at the window's centre, and then a state.
_DISPLACEMENT = slice(0, DIMENSIONS)
_STATE = slice(DIMENSIONS, None)

# In periods, from a window's centre: its corners, the middles of its sides, and the centre itself.
_STENCIL = 0.5 * np.array(list(itertools.product((0, -1, 1), repeat=2)))
_JUST_INSIDE = 0.99
_DECIMALS = 6

Inside = Callable[[Array], Array]  # which (...) of some places (..., 2) lie in a region


def window_of(cell: Cell) -> Array:
    """Its sides (2,): a whole period, if the cell repeats along the axes."""
    period = rectangular_period(cell)
    return np.ptp(cell.mesh.nodes, axis=0) if period is None else period


@dataclass(frozen=True)
class Recovery:
    """Gives v0 and v at the nodes of a macro mesh."""

    points: list[Points]  # of the meshed holes
    fits: csr_array  # from the displacements at the integration points to the fits of all windows
    nodes: Array  # (r,) the macro node of each reading. A node with several windows as near takes their mean
    windows: Array  # (r,)
    offsets: Array  # (r, 2) from the window's centre to the node
    patterned: Array  # (macro nodes,) false in a solid region and on its border
    corotational: bool
    layout: Layout  # of the fitted states

    @classmethod
    def of(cls, patch: Patch, macro: Mesh, patterned: Array, is_lattice: Inside, corotational: bool) -> "Recovery":
        """For the nodes of a `macro` mesh, which lie in the `patch`. Windows keep to where it `is_lattice`."""
        from scipy.spatial import KDTree

        period = window_of(patch.cell)
        points = [integration_points(patch.mesh.nodes, block) for block in patch.mesh.blocks]
        places = np.concatenate([part.interpolate(patch.mesh.nodes) for part in points])
        nodal_modes = patch.modes.reshape(len(patch.modes), -1)
        modes = np.concatenate([part.interpolate(nodal_modes) for part in points])
        modes = modes.reshape(len(places), patch.cell.n_modes, 2).swapaxes(0, 1)
        weights = np.concatenate([part.weights.ravel() for part in points])

        nodes, centres = _window_centres(is_lattice, macro, patterned, period)
        centres, windows = np.unique(centres, axis=0, return_inverse=True)
        members = KDTree(places / period).query_ball_point(centres / period, 0.5, p=np.inf)
        fits = []
        for centre, rows in zip(centres, members):
            rows = np.array(rows, int)
            fit = _fit(places[rows] - centre, modes[:, rows], weights[rows])
            fits.append(_spread(fit, rows, len(places)))
        offsets = macro.nodes[nodes] - centres[windows]
        return cls(points, vstack(fits, "csr"), nodes, windows, offsets, patterned, corotational, patch.cell.layout)

    def fields(self, displacements: Array) -> Array:
        """Macro fields (macro nodes, 2 + n) from the `displacements` (nodes, 2) of the meshed holes."""
        at_points = np.concatenate([part.interpolate(displacements) for part in self.points])
        fitted = (self.fits @ at_points.ravel()).reshape(self.windows.max() + 1, -1)[self.windows]
        states = fitted[:, _STATE]
        offsets = self.offsets[:, :, None]
        smooth = fitted[:, _DISPLACEMENT] + (displacement_gradient(states) @ offsets)[..., 0]
        amplitudes = self.layout.amplitudes(states) + (self.layout.amplitude_gradients(states) @ offsets)[..., 0]
        if self.corotational:
            # The projection of a turned pattern on the fixed mode is shorter than its amplitude.
            amplitudes /= np.cos(rotation_angle(states))[:, None]
        readings = np.hstack([smooth, amplitudes * self.patterned[self.nodes, None]])
        sums = np.column_stack([np.bincount(self.nodes, column) for column in readings.T])
        return sums / np.bincount(self.nodes)[:, None]


def _on_grid(macro: Mesh, largest_spacing: Array) -> tuple[Array, Array]:
    """Each node (r,) with its nearest point (r, 2) of a grid across the mesh, or with all that are as near."""
    low, high = macro.bounds
    counts = np.ceil(np.round((high - low) / largest_spacing, _DECIMALS))
    spacing = np.where(counts, (high - low) / counts.clip(min=1), 1)
    steps = np.round((macro.nodes - low) / spacing, _DECIMALS)
    roundings = np.ceil(steps - 0.5), np.floor(steps + 0.5)
    nodes = np.arange(len(steps))
    pairs = [np.column_stack([nodes, x[:, 0], y[:, 1]]) for x, y in itertools.product(roundings, repeat=2)]
    distinct = np.unique(np.vstack(pairs).astype(int), axis=0)
    return distinct[:, 0], low + distinct[:, 1:] * spacing


def _window_centres(is_lattice: Inside, macro: Mesh, patterned: Array, period: Array) -> tuple[Array, Array]:
    """The node (r,) and the centre (r, 2) of each window. Near an edge it moves inwards, in every nearest way."""
    low, high = macro.bounds
    nodes = np.arange(len(macro.nodes))
    centres = macro.nodes
    half = period / 2
    if len(centres) > np.prod(np.ceil((high - low) / half) + 2):
        # The nodes of a fine mesh share windows, which bounds the memory by the part's area.
        nodes, centres = _on_grid(macro, half)
    middle = (low + high) / 2
    centres = np.clip(centres, np.minimum(low + half, middle), np.maximum(high - half, middle))

    seeking = np.flatnonzero(patterned[nodes])
    found: list[tuple[Array, Array]] = []
    shifts = _STENCIL * period
    distances = np.linalg.norm(shifts, axis=1).round(_DECIMALS)
    for distance in np.unique(distances):
        for shift in shifts[distances == distance]:
            probes = centres[seeking, None] + shift + _JUST_INSIDE * shifts
            whole = is_lattice(probes).all(axis=1)
            found.append((seeking[whole], centres[seeking[whole]] + shift))
        seeking = np.setdiff1d(seeking, np.concatenate([rows for rows, _ in found]))
    unmoved = np.union1d(seeking, np.flatnonzero(~patterned[nodes]))
    rows, places = zip(*found, (unmoved, centres[unmoved]))
    return nodes[np.concatenate(rows)], np.concatenate(places)


def _fit(offsets: Array, modes: Array, weights: Array) -> Array:
    """The least-squares map (2 + k, 2p) from displacements at `offsets` (p, 2), where the modes are (n, p, 2)."""
    translations = np.broadcast_to(np.eye(2)[:, None], (2, *offsets.shape))
    basis = np.concatenate([translations, ansatz_at(offsets, modes)])
    basis = basis.reshape(len(basis), -1)
    weighted = basis * np.repeat(weights, 2)
    # A window in a thin member may hold too little solid to tell all the terms apart.
    return np.linalg.pinv(weighted @ basis.T, 1e-8, hermitian=True) @ weighted


def _spread(fit: Array, rows: Array, count: int) -> csr_array:
    """A `fit` on the integration points `rows`, as a map from all `count` of them."""
    columns = (2 * rows[:, None] + [0, 1]).ravel()
    starts = len(columns) * np.arange(len(fit) + 1)
    return csr_array((fit.ravel(), np.tile(columns, len(fit)), starts), shape=(len(fit), 2 * count))
