from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from morphfe.fullorder.cell.cell import Cell
from morphfe.fullorder.cell.lattice.contours import Contour
from morphfe.fullorder.cell.lattice.cutting import cut, without_folds
from morphfe.fullorder.cell.lattice.filling import filled
from morphfe.fullorder.cell.lattice.lines import Side, lattice_line, lattice_sides
from morphfe.fullorder.cell.lattice.patch import Patch
from morphfe.fullorder.fem.building import rectangle_mesh
from morphfe.fullorder.fem.integration import integration_points
from morphfe.fullorder.fem.shapes import Q4, Q8, T3, T6
from tests.helpers import MODULI

BOX = np.array([[-1.0, -1.0], [1.0, 1.0]])


def weights(mesh):
    return np.concatenate([integration_points(mesh.nodes, block).weights.ravel() for block in mesh.blocks])


def perimeter(mesh):
    edges = mesh.boundary_edges()
    return np.linalg.norm(mesh.nodes[edges[:, 1]] - mesh.nodes[edges[:, 0]], axis=1).sum()


def grid_cell(shape, in_hole):
    mesh = rectangle_mesh(BOX, 8, 8, shape)
    return Cell.from_mesh(mesh.with_elements(~in_hole(mesh.centres())).without_unused_nodes(), 2 * np.eye(2), MODULI, 1)


@settings(max_examples=40)
@given(height=st.floats(-0.9, 0.9))
def test_a_cut_leaves_the_solid_that_geometry_says(cell, height):
    side = Side(np.array([-1, height]), np.array([1, height]))
    patch = cut(Patch.covering(cell, np.zeros(2), BOX), side)
    above = without_folds(patch.with_elements(side.depth(patch.mesh.centres()) > 0)).mesh

    radius = 0.425
    chords = np.clip(height - np.array([-0.5, 0.5]), -radius, radius)
    segments = radius**2 * np.arccos(chords / radius) - chords * np.sqrt(radius**2 - chords**2)
    assert weights(above).sum() == pytest.approx(2 * (1 - height) - 2 * segments.sum(), abs=2e-3)
    assert weights(above).min() > 0
    assert side.depth(above.nodes).min() > -1e-3


@pytest.mark.parametrize("shape", [T3, T6, Q4, Q8])
def test_a_cut_that_ends_inside_opens_no_crack(shape):
    whole = Patch.covering(grid_cell(shape, lambda at: np.abs(at).max(axis=1) < 0.25), np.zeros(2), 3 * BOX)
    side = Side(np.array([-1.3, 0.37]), np.array([0.6, 0.87]))
    patch = cut(whole, side)
    assert patch.mesh.element_count > whole.mesh.element_count
    # A wall's node may snap onto the side, by under 0.008. A crack would add two edges of about 0.25.
    assert weights(patch.mesh).sum() == pytest.approx(weights(whole.mesh).sum(), abs=0.002)
    assert perimeter(patch.mesh) == pytest.approx(perimeter(whole.mesh), abs=0.016)
    ends = patch.mesh.nodes[patch.mesh.edges()[:, :2]]
    beside = np.abs(side.along(ends.mean(axis=1)) - side.length / 2) < side.length / 2
    assert side.depth(ends[beside]).prod(axis=1).min() > -1e-12


@pytest.mark.parametrize("shape", [Q4, Q8])
def test_a_hole_like_a_horseshoe_is_filled(shape):
    def in_horseshoe(at):
        return (np.abs(at).max(axis=1) < 0.75) & ~((np.abs(at[:, 0]) < 0.5) & (at[:, 1] > -0.5))

    mesh = filled(Patch.covering(grid_cell(shape, in_horseshoe), np.zeros(2), BOX)).mesh
    assert weights(mesh).min() > 0
    assert weights(mesh).sum() == pytest.approx(4)
    assert perimeter(mesh) == pytest.approx(8)


def test_the_outline_of_a_frame(cell):
    square = rectangle_mesh(3 * BOX, 6, 6, T6)
    frame = square.with_elements(np.abs(square.centres()).max(axis=1) > 1)
    sides, misfits = lattice_sides(cell, frame)
    assert sorted(side.length for side in sides) == pytest.approx([2] * 4 + [6] * 4)
    assert not len(misfits)
    places = np.array([[0.0, 0], [2, 0], [-2, 1], [4, 0]])
    assert Contour.of(sides).encloses(places).tolist() == [False, True, True, False]

    leaning = replace(frame, nodes=frame.nodes @ [[1, 0], [0.01, 1]])
    sides, misfits = lattice_sides(cell, leaning)
    assert (len(sides), len(misfits)) == (4, 16)


def test_lattice_lines(cell):
    hexagonal = Cell.built_in("hexagonal", 1.0, 0.9, "coarse", MODULI)

    def degrees(of):
        directions = {angle: np.array([np.cos(np.radians(angle)), np.sin(np.radians(angle))]) for angle in range(180)}
        return [angle for angle, direction in directions.items() if lattice_line(of, direction) is not None]

    assert degrees(cell) == [0, 90]
    assert degrees(hexagonal) == [0, 30, 60, 90, 120, 150]


@pytest.mark.parametrize(
    ("diameter", "origin"),
    [(0.7952, [0.01, 0.71]), (0.854, [0.08, 0.35]), (0.6263, [0.55, 0.19]), (0.85, [0.15, 0.15])],
)
def test_a_corner_may_cut_a_sliver_of_the_first_side(diameter, origin):
    for resolution in ("coarse", "fine"):
        cell = Cell.built_in("square", 1.0, diameter, resolution, MODULI)
        patch = Patch.covering(cell, np.array(origin), np.array([[-0.5, -0.5], [1.5, 1.5]]))
        for side in (Side(np.zeros(2), np.array([5.0, 0])), Side(np.array([0, 5.0]), np.zeros(2))):
            patch = cut(patch, side)
        mesh = without_folds(patch.with_elements((patch.mesh.centres() > 0).all(axis=1))).mesh
        assert integration_points(mesh.nodes, mesh.blocks[0]).weights.min() > 0
