"""`morphfe export`."""

import re
import shutil
import subprocess
from collections import Counter
from pathlib import Path
from xml.etree import ElementTree

import ezdxf
import meshio
import numpy as np
import pytest
from ezdxf.path import make_path

import morphfe
from tests.gradings import graded_block
from tests.helpers import case_of, rectangle

RUBBER = {"a1": None, "a2": None, "kappa": None, "nu": 0.48}
GLUED = {"on": "bottom", "ux": 0, "uy": 0}
SVG = "{http://www.w3.org/2000/svg}"


def notched():
    """In units of 10 mm, without supports. Its sides cut a column of holes in half."""
    return graded_block(size=10, diameter="7 + 0.04 * y").changed(
        structure=rectangle(30, 40, 10, lattice_origin=[5, 0], thickness=3), support=[]
    )


SOLID_AREA = 30 * 40 - 3 * np.pi / 4 * ((7 + 0.04 * np.arange(5, 40, 10)) ** 2).sum()


def test_a_dxf_has_circles_and_an_outline_with_arcs(cli):
    morphfe.export(notched(), "part.dxf")
    drawing = ezdxf.readfile("part.dxf")
    *circles, outline = drawing.modelspace()
    assert not drawing.audit().errors and len(circles) == 8
    for circle in circles:
        assert 2 * circle.dxf.radius == pytest.approx(7 + 0.04 * circle.dxf.center.y)
    outer = ezdxf.math.area(make_path(outline).flattening(1e-4))
    assert outer - sum(np.pi * each.dxf.radius**2 for each in circles) == pytest.approx(SOLID_AREA, rel=2e-3)
    assert cli("export", "cushion", "--out", "part.dxf")[0] == 2
    assert "Use one of .dxf" in cli("export", "cushion", "--out", "part.step")[1]


def test_an_svg_is_upright_and_its_notches_bend_inwards():
    root = ElementTree.parse(morphfe.export(notched(), "part.svg")).getroot()
    assert list(map(float, root.get("viewBox").split())) == pytest.approx([0, -40, 30, 40], abs=1e-4)
    assert root.get("width").endswith("mm")
    for circle in root.iter(f"{SVG}circle"):
        assert 2 * float(circle.get("r")) == pytest.approx(7 - 0.04 * float(circle.get("cy")))
    (outline,) = root.iter(f"{SVG}path")
    assert set(re.findall(r"A\S+ \S+ 0 \d (\d)", outline.get("d"))) == {"1"}  # clockwise as it is seen


def test_an_stl_is_watertight_and_has_the_parts_volume():
    surface = meshio.read(morphfe.export(notched(), "part.stl"))
    faces = surface.cells_dict["triangle"]
    edges = Counter(map(tuple, faces[:, [[0, 1], [1, 2], [2, 0]]].reshape(-1, 2).tolist()))
    assert all(count == 1 and edges[end, start] == 1 for (start, end), count in edges.items())
    assert np.linalg.det(surface.points[faces]).sum() / 6 == pytest.approx(3 * SOLID_AREA, rel=0.01)


def lattice(**tables):
    case = graded_block(holes=2, strain=0.03, steps=2, diameter=0.9, second_diameter=0.7)
    return case.changed(**{"material": RUBBER | {"law": "neo-hookean", "mu": 1}} | tables)


def solid(material, **tables):
    support = [GLUED, {"on": "top", "ux": 0, "uy": 7}]
    return case_of(material=RUBBER | material, structure=rectangle(20, 20, 5, thickness=0.1), support=support).changed(
        **tables
    )


DECKS = {
    "biholar": lattice(),
    "the paper's law": lattice(material={}),
    "periodic": lattice(
        periodic=[{"on": ["left", "right"]}],
        support=[{"on": "bottom", "uy": 0}, {"on": "top", "uy": -0.03}, {"at": [1.02, 1.01], "name": "pin", "ux": 0}],
    ),
    "loads": lattice(
        support=[GLUED, {"on": "top", "ux": 0, "uy": 0}],
        load=[{"hole_pressure": -0.004}, {"on": "left", "traction": [0, 5e-4]}, {"on": "right", "pressure": 1e-3}],
    ),
    "yeoh": solid({"law": "yeoh", "c10": 0.3, "c20": -0.02, "c30": 0.004}, solver={"path": [0, 1, 0.5]}),
    "ogden": solid({"law": "ogden", "mu": [0.5, 0.1], "alpha": [1.5, 4], "plane": "stress"}),
    "punch": solid(
        {"law": "mooney-rivlin", "c10": 0.3, "c01": 0.1},
        structure={"size": 2},
        support=[GLUED],
        tool=[{"name": "top", "circle": {"centre": [10, 50.5], "radius": 30}, "uy": -2.5}],
    ),
}


@pytest.mark.skipif(not shutil.which("ccx"), reason="CalculiX is not installed")
@pytest.mark.filterwarnings("ignore::morphfe.RunWarning")
@pytest.mark.parametrize("name", DECKS)
def test_calculix_finds_our_force(name):
    morphfe.export(DECKS[name], "part.inp")
    subprocess.run(["ccx", "-i", "part"], capture_output=True, check=True, timeout=120)
    totals = re.findall(r"total force \S+ for set TOP and time\s+(\S+)\s+\S+\s+(\S+)", Path("part.dat").read_text())
    forces = [float(force) for time, force in totals if float(time).is_integer()]
    assert forces == pytest.approx(morphfe.solve(DECKS[name], method="resolved").history["top_fy"], rel=0.01)


def test_a_deck_says_what_it_lacks_and_keeps_names_harmless():
    case = lattice(cell={"contact": True}, support=[GLUED | {"name": "1,*step"}, {"on": "top", "uy": -0.1}])
    with pytest.warns(morphfe.RunWarning, match="no contact between the part's own faces"):
        text = morphfe.export(case, "part.inp").read_text()
    assert "NSET=N1__STEP\n" in text
