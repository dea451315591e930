"""Cases whose cell is the smallest piece of its lattice."""

import meshio
import numpy as np

from tests.helpers import case_of, rectangle

SQUARE = np.array([[1, -1], [1, 1], [-1, 1], [-1, -1]]) / 2
HEXAGON = np.array([[np.cos(angle), np.sin(angle)] for angle in np.radians(range(-30, 330, 60))]) / np.sqrt(3)
HEXAGONAL_PERIODS = [[1, 0], [0.5, np.sqrt(3) / 2]]


def around_a_hole(corners, radius, per_side):
    """One ring of Q8 elements between a polygon and a hole with the `radius(angle)`."""
    shares = np.arange(2 * per_side) / (2 * per_side)
    sides = zip(corners, np.roll(corners, -1, axis=0))
    outline = np.vstack([start + np.outer(shares, end - start) for start, end in sides])
    angles = np.arctan2(outline[:, 1], outline[:, 0])
    wall = np.column_stack([np.cos(angles), np.sin(angles)]) * np.reshape(radius(angles), (-1, 1))
    rings = np.array([0, 2, 2, 0, 1, 2, 1, 0])
    spokes = np.arange(0, len(outline), 2)[:, None] + [0, 0, 2, 2, 0, 1, 2, 1]
    elements = rings * len(outline) + spokes % len(outline)
    return meshio.Mesh(np.vstack([wall, (wall + outline) / 2, outline]), [("quad8", elements)])


def square_case(radius=lambda angle: 0.425, per_side=4, **cell):
    return case_of(cell={"mesh": around_a_hole(SQUARE, radius, per_side)} | cell)


def hexagonal_case():
    return case_of(cell={"mesh": around_a_hole(HEXAGON, lambda angle: 0.45, 2), "periods": HEXAGONAL_PERIODS})


def star_case():
    """Its rows of holes shear more easily than its junctions turn."""
    return square_case(lambda angle: 0.36 * (1 - 0.21 * np.cos(4 * angle) + 0.28 * np.cos(8 * angle)), per_side=8)


def as_block(case, shortening, steps):
    """4 x 4 holes between smooth platens, so that all points have the same state."""
    supports = [{"on": "bottom", "uy": 0}, {"on": "top", "uy": -4 * shortening}, {"on": "left", "ux": 0}]
    supports = [support | {"v": "free"} for support in supports]
    return case.changed(structure=rectangle(4, 4, 4), support=supports, solver={"steps": steps})
