"""Small cases that between them enter every kernel. As a program, it runs them and prints the kernels that it entered.

Compiling takes most of their time, so they share what kernels they can. What they compute is for other tests to judge.
"""

from dataclasses import replace

import numpy as np

from morphfe import load_case
from morphfe.experiments.reports.svg.raster import Triangles
from morphfe.fullorder.cell.cell import Cell
from morphfe.fullorder.cell.stackings import STACKINGS
from morphfe.fullorder.compiled.checked import entered_kernels
from morphfe.fullorder.contact.energy import contact_energy
from morphfe.fullorder.contact.holes import Holes
from morphfe.fullorder.contact.search import contact_pairs
from morphfe.fullorder.contact.walls import walls_of
from morphfe.fullorder.fem.shapes import Q4
from morphfe.fullorder.rve.solver import RveSolver
from morphfe.surrogate.model.model import SHIPPED_MODEL, Model
from tests.helpers import MODULI, case_of, distorted, rectangle, solved
from tests.outlines import gridded

CLOSED = np.array([[-0.25, 0.04, 0.01, -0.26, 0.195, 0, 0]])  # a state in which the walls of the holes touch


def cushion(**cell):
    """One element of 4 x 4 holes, with hourglass control."""
    plates = [{"on": "bottom", "ux": 0, "uy": 0}, {"on": "top", "ux": 0, "uy": -0.2}]
    return load_case("cushion").changed(
        cell={"theory": "paper", "contact": False} | cell,
        structure=rectangle(4, 4, 4, element="Q4G1"),
        support=[plate | {"v": "free"} for plate in plates],
        probe=[],
        solver={"steps": 1},
    )


def run_with_contact():
    solved(cushion(contact=True), "exact")


def closed_holes_that_the_sides_cut():
    square = STACKINGS["square"]
    on_the_sides = replace(square, holes=np.argwhere(np.ones((3, 3))) - 1.0)
    cell = Cell.from_mesh(on_the_sides.mesh(0.85, "coarse"), square.periods, MODULI, 1.0)
    solver = RveSolver(replace(cell, modes=square.modes(cell.mesh.nodes + 0.5), contact=True))
    assert solver.respond(CLOSED).in_contact.all()


def folded_edge():
    cell = cushion().cell
    walls = walls_of(cell.mesh, Holes(cell.mesh, cell.identity), cell.materials)
    places = walls.rest[None].copy()
    start, end, middle = walls.edges[0]
    places[0, middle] = 2 * places[0, end] - places[0, start]
    contact_energy(walls, places, contact_pairs(walls, places), exact_depth=np.inf)


def hybrid_run_with_rotating_modes():
    solved(cushion(kinematics="corotational"), "hybrid")


def shipped_model():
    model = Model.load(SHIPPED_MODEL)
    stress = model.evaluate(CLOSED).stress
    model.gate.domain.features(CLOSED, stress)  # as training does, which would take too long here


def sheet_in_plane_stress():
    supports = [{"on": "left", "ux": 0, "uy": 0}, {"on": "right", "ux": 0.1}]
    solved(case_of(material={"plane": "stress"}, structure=rectangle(5, 3, 1), support=supports))


def sucked_cushion():
    solved(cushion().changed(load=[{"hole_pressure": -0.005}]), "exact")


def graded_cushion():
    solved(cushion(diameter="0.84 + 0.005 * y", contact=True).changed(load=[{"hole_pressure": -0.005}]), "exact")
    family = cushion(diameter="0.84 + 0.005 * y", contact=True).cell
    assert RveSolver(family).respond(np.append(CLOSED, [[0.005]], axis=1)).in_contact.all()


def slit_sheet_under_a_punch():
    slit = gridded((0, 1, 2), (0, 1, 1.1, 2), without=lambda x, y: (x < 1) & (y > 1) & (y < 1.1))
    punch = {"name": "punch", "outline": [[0.1, 2], [0.6, 2], [0.4, 3]], "uy": -0.3}
    structure = {"mesh": slit, "contact": True}
    supports = [{"on": "bottom", "ux": 0, "uy": 0}]
    solved(case_of(material={"plane": "stress"}, structure=structure, support=supports, tool=[punch]))


def picture():
    mesh = distorted(Q4, 2)
    Triangles(mesh).paint(9 * mesh.nodes, mesh.nodes, np.array([9, 9]), overlap=0.5)


CASES = [
    run_with_contact,
    closed_holes_that_the_sides_cut,
    folded_edge,
    hybrid_run_with_rotating_modes,
    shipped_model,
    sheet_in_plane_stress,
    sucked_cushion,
    graded_cushion,
    slit_sheet_under_a_punch,
    picture,
]

if __name__ == "__main__":
    for case in CASES:
        case()
    print(*entered_kernels(), sep="\n")
