"""What the pictures show, against independent values."""

import numpy as np
import pytest

from morphfe.experiments.reports.svg.raster import COLOUR_COUNT, EMPTY, Triangles
from morphfe.fullorder.contact.holes import Holes, boundary_loops
from morphfe.fullorder.fem.mesh import Block, Mesh
from morphfe.fullorder.fem.shapes import SHAPES
from morphfe.online.results.lattice import RebuiltLattice
from morphfe.online.results.microstructure import Microscope
from morphfe.online.results.stored import StoredRun
from tests.helpers import case_of, distorted, rectangle, solved


@pytest.mark.parametrize("shape", SHAPES.values(), ids=SHAPES)
def test_a_linear_field_is_painted_without_gaps(shape):
    mesh = distorted(shape, 3)
    images = Triangles(mesh).paint(10 + 50 * mesh.nodes, mesh.nodes, np.array([70, 80]), overlap=2)
    levels = (images[:, 10:60, 10:60] - 1) / (COLOUR_COUNT - 1)
    assert np.abs(levels - np.meshgrid(*[np.linspace(0.01, 0.99, 50)] * 2)).max() < 0.51 / (COLOUR_COUNT - 1)
    assert (images[:, 9:61, 9:61] != EMPTY).all() and (images[:, :7] == EMPTY).all()


def test_the_loops_of_a_mesh_enclose_its_area(cell):
    x, y = zip(*(cell.mesh.nodes[loop[:, 0]].T for loop in boundary_loops(cell.mesh)))
    areas = sorted((a @ np.roll(b, -1) - b @ np.roll(a, -1)) / 2 for a, b in zip(x, y))
    assert areas == pytest.approx([-np.pi * 0.425**2] * 4 + [4], rel=0.02)


@pytest.mark.parametrize("angle", np.arange(8) * np.pi / 4)
def test_loops_close_along_a_hanging_node(angle):
    """One tall element beside two small ones. The boundary doubles back between them."""
    nodes = np.array([[0, 0], [1, 0], [2, 0], [1, 1], [2, 1], [0, 2], [1, 2], [2, 2]])
    turn = np.array([[np.cos(angle), np.sin(angle)], [-np.sin(angle), np.cos(angle)]])
    mesh = Mesh(nodes @ turn, (Block(SHAPES["Q4"], np.array([[0, 1, 6, 5], [1, 2, 4, 3], [3, 4, 7, 6]])),))
    loops = boundary_loops(mesh)
    assert sum(map(len, loops)) == 10
    assert all(np.array_equal(loop[:, 0], np.roll(loop[:, 1], 1)) for loop in loops)


def hole_centres(tmp_path, **tables):
    """Of an unloaded part, through its stored setup."""
    _, run = solved(case_of(True, support=[{"on": "bottom", "ux": 0, "uy": 0}], **tables))
    run.save_setup(tmp_path)
    holes = Microscope(StoredRun.open(tmp_path)).holes(run.step())
    return sorted(tuple(hole[:-1].mean(axis=0).round(2) + 0.0) for hole in holes)


def test_holes_lie_on_the_lattice_of_the_case_and_not_in_solid_regions(tmp_path):
    shifted = hole_centres(tmp_path, structure=rectangle(2, 2, 1, lattice_origin=[0.5, 0]))
    assert shifted == [(x, y) for x in (0, 1, 2) for y in (0.5, 1.5)]
    grip = [{"rectangle": {"x": [0, 2], "y": [0, 1]}, "solid": True}]
    assert hole_centres(tmp_path, structure=rectangle(2, 2, 1), region=grip) == [(0.5, 1.5), (1.5, 1.5)]


def test_holes_with_a_borrowed_fluctuation_are_those_of_their_own_rves(exact_short_beam, monkeypatch):
    monkeypatch.setattr("morphfe.online.results.lattice._MOST_SOLVED", 24)  # of 64 cells
    run = StoredRun.open(exact_short_beam)
    microscope = Microscope(run)
    centres = RebuiltLattice(run, run.macro).centres
    shifts, states = run.states_at(run.step(), centres)
    positions = (centres + shifts)[:, None] + run.cell.mesh.nodes + microscope.deform(states, 1e-3)
    exact = np.concatenate(Holes(run.cell.mesh, run.cell.identity).outlines(positions))
    assert run.history["max_amplitude"][-1] > 0.05
    assert np.abs(np.array(microscope.holes(run.step())) - exact).max() < 0.01
