"""Measured curves: reading them, and comparing a run with them."""

from pathlib import Path

import pytest

import morphfe
from morphfe.experiments.case.measured import read_measured
from morphfe.experiments.case.schema.design import Measured
from tests.helpers import case_of, rectangle, solved
from tests.rigs import GLUED

DISPLACEMENTS, FORCES = [0, 0.5, 1.25], [0, 2, 3.5]


def read(text, encoding="utf-8", **keys):
    Path("test.csv").write_bytes(text.encode(encoding))
    return read_measured(Measured(file="test.csv", **keys), "measured[1]", Path())


@pytest.mark.parametrize(
    ("text", "options"),
    [
        ("0,0\n0.5,2\n1.25,3.5", {}),
        ("Force (N),Displacement (mm)\n0,0\n-2,-0.5\n-3.5,-1.25\n", {}),
        ('Specimen,7\nWidth,10,12\n\nTime,Extension,Load\n(s),(mm),(N)\n"0","0","0"\n1,0.5,2\n2,1.25,3.5\nEnd\n', {}),
        ("Prüfzeit;Standardweg;Standardkraft\r\ns;mm;N\r\n0;0;0\r\n1;0,5;2\r\n2;1,25;3,5\r\n", {"encoding": "cp1252"}),
        ("u\tF\n0\t0\n0.5\t2\n1.25\t3.5\n", {"encoding": "utf-16"}),
        ("# travel [mm]   load [kN]\n0 0\n0.5   2e-3\n1.25  3.5e-3\n", {"scale": [1, 1000]}),
        ("a,b,c\n9,0,0\n9,2,0.5\n9,3.5,1.25\n", {"displacement": "C", "force": "2"}),
    ],
)
def test_files_of_testing_machines_are_read(text, options):
    curve = read(text, **options)
    assert curve.displacement == pytest.approx(DISPLACEMENTS) and curve.force == pytest.approx(FORCES)


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("", "has no curve"),
        ("a,b,c\n0,0,0\n1,1,1\n", "which column"),
        ("strain,stress\n0,0\n1,1\n", "which column"),
        ("u,F\n0,0\n1,1\n2,n/a\n3,3\n4,4\n5,5\n", "line 4, F"),
        ("t,u,F\n0,NaN,0\n1,1,1\n2,2,2\n", "line 2, u"),
        ("u,F\n0,0\n0,5,2,5\n1,3\n", "semicolons"),
        ("u;F\n0;0\n0,5;1.200\n", "one decimal mark"),
        ("u,F\n0,0\n1,0\n", "does not change"),
        ("u,F\n0,0\n1,1\n2,2\n3,3\nu,F\n0,0\n1,1\n2,2\n3,3\n4,4\n", "second curve"),
    ],
)
def test_a_doubtful_file_is_refused(text, words):
    with pytest.raises(morphfe.InputError, match=words):
        read(text)


def test_a_run_is_compared_with_a_test_that_it_keeps():
    supports = [GLUED, {"on": "top", "ux": 0, "uy": -0.2}]
    case = case_of(structure=rectangle(2, 2, 1, thickness=5), support=supports, solver={"steps": 2})
    forces = solved(case)[1].history["top_fy"]
    file = Path("a&b.csv")
    file.write_text(f"Travel,Load <b>\n0,0\n-0.1,{1.25 * forces[0]}\n-0.2,{1.25 * forces[1]}\n-0.1,0\n")
    summary = morphfe.run(case.changed(measured=[{"file": str(file.absolute()), "force": "2"}]), "out")
    assert summary["measured"][0]["difference"] == pytest.approx(0.2)
    file.unlink()
    page = Path("out/report.html").read_text(encoding="utf-8")
    assert "measured: a&amp;b.csv" in page and "Load &lt;b&gt;" in page and "differ by up to 20" in page


def test_a_test_of_something_that_has_no_curve_is_refused():
    Path("test.csv").write_text("0,0\n1,1\n")
    case = case_of(structure=rectangle(2, 2, 1), support=[GLUED, {"on": "top", "uy": -0.1}])
    with pytest.raises(morphfe.InputError, match="top"):
        solved(case.changed(measured=[{"file": str(Path("test.csv").absolute()), "of": "bottom"}]))
