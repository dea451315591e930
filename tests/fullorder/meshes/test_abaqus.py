from pathlib import Path

import numpy as np
import pytest

from morphfe.fullorder.base.errors import InputError
from morphfe.fullorder.meshes import read_mesh
from morphfe.fullorder.meshes.groups import select
from tests.fullorder.meshes.samples import areas, places, read

ASSEMBLY = """*Heading
** two instances of a plate
*PART, NAME=Plate
*node
 10, 0., 0.
 20, 1., 0.
 30, 1., 1.
 40, 0., 1.
 50, 2.D0, 0.
 99, 7., 7.
*Element, type=cps4r, elset=Quads
 5, 10, 40,
    30, 20
*Element, type=CPE3
 7, 20, 50, 30
*Nset, nset=Base, generate
 10, 20, 10
*Elset, elset=All
 quads, 7
*End Part
*Assembly, name=A
*Instance, name=One, part=plate
*End Instance
*Instance, name=Two, part=Plate
 10., 0., 0.
 10., 0., 0., 10., 0., 1., 90.
*End Instance
*Nset, nset="Far tip", instance=Two
 50,
*Elset, elset=_S, internal, instance=One
 7
*Surface, type=ELEMENT, name=Slope
 _S, S2
*End Assembly
"""
# Two unit squares side by side.
NODES = "*Node\n1, 0, 0\n2, 1, 0\n3, 2, 0\n4, 0, 1\n5, 1, 1\n6, 2, 1\n"
ELEMENTS = "*Element, type=CPE4, elset=body\n1, 1, 2, 5, 4\n2, 2, 3, 6, 5\n"
STRIP = NODES + ELEMENTS
TRUSS = "*Element, type=T2D2, elset=bar\n9, 4, 5\n"


def labels(mesh, name):
    return [int(label) for label in mesh.labels[select(mesh, name).nodes]]


def test_parts_instances_sets_and_surfaces():
    mesh = read("a.INP", ASSEMBLY.replace("\n", "\r\n"))
    assert areas(mesh) == pytest.approx([0.5, 0.5, 1, 1])
    assert places(mesh, "far TIP") == [[10, 2]]
    assert places(mesh, "Two.Base") == [[10, 0], [10, 1]]
    assert len(mesh.element_groups["All"]) == 4
    assert mesh.nodes[select(mesh, "Slope").edges()].tolist() == [[[2, 0], [1, 1]]]
    assert "plane strain" in mesh.notes[0]


def test_a_name_that_two_instances_have_warns():
    base = select(read("a.inp", ASSEMBLY), "Base")
    assert len(base.nodes) == 4
    assert "'One.Base' or 'Two.Base'" in base.warning


def test_the_assembly_has_its_own_names():
    mesh = read("a.inp", ASSEMBLY.replace("*End Assembly", "*Elset, elset=Base\nOne.7\n*End Assembly"))
    assert places(mesh, "Base") == [[1, 0], [1, 1], [2, 0]]
    assert places(mesh, "One.Base") == [[0, 0], [1, 0]]


def test_a_part_without_an_instance_has_no_effect():
    unused = "*Part, name=Tool\n*Node\n1, 0, 0\n*Element, type=MASS\n1, 1\n*End Part\n"
    assert read("a.inp", unused + ASSEMBLY).element_count == 4


@pytest.mark.parametrize(
    ("cards", "expected"),
    [
        ("*NSET, NS=a, GEN\n1, 6, 2", [1, 3, 5]),
        ("*N Set, nset = a, generate, unsorted\n2, 3,\n5, 9999999999, ", [2, 3, 5, 6]),
        ("*Nset,\n nset=a,\n generate\n1, 3", [1, 2, 3]),
        ("*Nset, nset=b,\n1\n*Nset, nset=a,\nB, 2\n*Nset, nset=A\n6", [1, 2, 6]),
        ('*Nset, nset="x, y.z"\n3\n*Nset, nset=a\n"x, y.z"', [3]),
        ("*Elset, elset=b\n2\n*Nset, nset=a, elset=b", [2, 3, 5, 6]),
        ("*Nset, nset=a\n1, 4\n*Elset, elset=a\n1", [1, 4]),
        ("*Surface, name=a\nbody, S3", [4, 5, 6]),
        ("*Surface, name=a, type=ELEM\nb, E2\n*Elset, elset=b\n2", [3, 6]),
        ("*Nset, nset=b\n1, 2\n*Surface, name=a, type=NODE\nb, 1.\n6", [1, 2, 6]),
        (TRUSS + "*Surface, name=a\nbar, SPOS", [4, 5]),
        ("*Surface, name=b\n1, S4\n*Surface, name=c\n2, S2\n*Surface, name=a, combine=UNION\nb, c", [1, 3, 4, 6]),
        ("*Surface, name=b\nbody, S3\n*Surface, name=c\n2,\n*Surface, name=a, combine=DIFFERENCE\nb, c", [4, 5]),
        ("*Surface, name=b\nbody, S3\n*Surface, name=c\n2,\n*Surface, name=a, combine=INTERSECTION\nb, c", [5, 6]),
        ("*Material, name=m\n*Mullins Effect\n1\n*Step\n*Nset, nset=a\n3\n*Visco\n*Node Print\nU\n*End Step", [3]),
    ],
)
def test_ways_to_define_a_group(cards, expected):
    mesh = read("a.inp", STRIP + cards)
    assert labels(mesh, "a") == expected
    assert select(mesh, "a").warning is None
    assert mesh.notes == ()


def test_a_surface_without_a_face_is_the_free_faces():
    mesh = read("a.inp", STRIP + "*Surface, name=a\n1")
    assert sorted(mesh.labels[select(mesh, "a").edges()].tolist()) == [["1", "2"], ["4", "1"], ["5", "4"]]


@pytest.mark.parametrize(
    ("cards", "cause"),
    [
        ("*Surface, name=top, type=SEGMENTS\nSTART, 0, 0", "type SEGMENTS"),
        ("*Surface, name=top\nbody, SPOS", "SPOS is no edge"),
        ("*Surface, name=b\nbody\n*Surface, name=top, crop\nb\n0, 0, 0, 1, 1, 1", "cropped"),
        ("*Nset, nset=top", "is empty"),
    ],
)
def test_a_group_that_cannot_be_used_is_not_taken_for_a_side(cards, cause):
    mesh = read("a.inp", STRIP + cards)
    with pytest.raises(InputError, match=cause):
        select(mesh, "top")


def test_a_set_and_a_surface_of_one_name_warn():
    mesh = read("a.inp", STRIP + "*Nset, nset=a\n1\n*Surface, name=a\n2, S2")
    assert "different nodes" in select(mesh, "a").warning


@pytest.mark.parametrize(
    ("nodes", "expected"),
    [
        ("*Node\n1\n2, 1.D0\n3, , 2.,", [[0, 0], [1, 0], [0, 2]]),
        ("*Node, system=C\n1, 0\n2, 1, 90\n3, 2, 180", [[0, 0], [0, 1], [-2, 0]]),
        ("*Node, system=S\n1, 0\n2, 1, 90\n3, 2, 0, 180", [[0, 0], [0, 1], [-2, 0]]),
        ("*System\n5, 6\n*Node\n1\n2, 1\n*System\n*Node\n3, 0, 2", [[5, 6], [6, 6], [0, 2]]),
        ("*System\n5, 6, 0, 5, 9, 4\n*Node\n1\n2, 1\n3, 0, 2", [[5, 6], [5, 7], [3, 6]]),
        ("*System\n0, 0, 0, 1, 0, 0\n3, -1, 0\n*Node\n1\n2, 1\n3, 0, 2", [[0, 0], [1, 0], [0, -2]]),
    ],
)
def test_coordinates(nodes, expected):
    assert read("a.inp", nodes + "\n*Elem, t=CPE3\n1, 1, 2, 3").nodes == pytest.approx(np.array(expected))


def test_an_instance_turned_over_stays_in_the_plane():
    deck = f"*Part, name=p\n{STRIP}*End Part\n*Instance, name=i, part=p\n, 3.\n0, 0, 0, 1, 0, 0, 180\n*End Instance"
    assert read("a.inp", deck).bounds == pytest.approx(np.array([[0, -4], [2, -3]]))


def test_collapsed_quadrilaterals_are_triangles():
    nodes = "*Node\n1, 0, 0\n2, 2, 0\n3, 0, 2\n4, 1, 0\n5, 1, 1\n6, 0, 1\n*Element, type="
    assert read("a.inp", nodes + "CPE4\n1, 1, 2, 3, 3").blocks[0].cells.tolist() == [[0, 1, 2]]
    assert read("a.inp", nodes + "CPE8\n1, 1, 2, 3, 3, 4, 5, 3, 6").blocks[0].cells.tolist() == [[0, 1, 2, 3, 4, 5]]


def test_included_files_stand_in_place_of_their_cards():
    Path("Mesh files").mkdir()
    Path("Mesh files/nodes.txt").write_text("2, 1, 0\n3, 2, 0\n")
    Path("Mesh files/more.inp").write_text("5, 1, 1\n6, 2, 1\n*Element, type=CPE4, elset=body, input=cells.txt\n")
    Path("Mesh files/cells.txt").write_text("1, 1, 2, 5, 4\n")
    mesh = read(
        "a.inp",
        '*Node\n1, 0, 0\n*Include, input="mesh files\\NODES.txt"\n4, 0, 1\n*INCLUDE,\nINPUT=Mesh files/more.inp\n'
        "2, 2, 3, 6, 5\n",
    )
    whole = read("whole.inp", STRIP)
    assert np.array_equal(mesh.nodes, whole.nodes)
    assert np.array_equal(mesh.blocks[0].cells, whole.blocks[0].cells)
    assert mesh.element_groups["body"].tolist() == [0, 1]


@pytest.mark.parametrize(
    ("included", "cause"),
    [
        ("*Include, input=a.inp", "loop"),
        ("*Include, input=c.inp", r"c\.inp that it includes"),
        ("*Node\n1, x", "line 2 of b"),
    ],
)
def test_a_fault_in_an_included_file_is_named(included, cause):
    Path("b.inp").write_text(included)
    Path("a.inp").write_text(STRIP + "*Include, input=b.inp")
    with pytest.raises(InputError, match=cause):
        read_mesh(Path("a.inp"))


@pytest.mark.parametrize(
    ("cards", "cause"),
    [
        ("*Element, type=SPRINGA\n9, 1, 2", "springs"),
        ("*Element, type=MASS\n9, 1", "point masses"),
        ("*Element, type=R2D2\n9, 1, 2", "rigid elements"),
        ("*Element, type=R3D3\n9, 1, 2, 4", "rigid elements"),
        ("*Element, type=CONN3D2\n9, 1, 2", "connectors"),
        ("*Element, type=COH2D4\n9, 1, 2, 5, 4", "cohesive"),
        ("*Element, type=CAX4R\n9, 1, 2, 5, 4", "axisymmetric"),
        ("*Element, type=C3D4\n9, 1, 2, 5, 4", "3D mesh"),
        (TRUSS + "*Solid Section, elset=bar, material=steel", "trusses or beams"),
        ("*Element, type=CPE3\n2, 1, 2, 4", "element 2 is defined twice"),
        ("*Element, type=CPE4\n3, 1, 2, 5", "line 12: element 3 does not have the 4 nodes"),
        ("*Element, type=CPE4, offset=10\n3, 1, 2", "'offset'"),
        ("*Elgen\n1, 2", r"\*Elgen is not supported"),
        ("*Elment, type=CPE4", r"keyword \*Elment"),
        ("*Node\n7, <width>, 0", r"\*Parameter"),
        ("*Node\n7, 1\u00a0000, 0", "non-breaking space"),
        ("*Nset, nset=a\nnowhere", "'nowhere'"),
        ("*Part, name=p", "truncated"),
    ],
)
def test_refusals_name_their_cause(cards, cause):
    with pytest.raises(InputError, match=cause):
        read("a.inp", STRIP + cards)


@pytest.mark.parametrize(
    ("cards", "cause"),
    [
        ("*Tie, name=t\na, b", "*tie is ignored"),
        ("*Step\n*Model Change, remove\nbody\n*End Step", "is ignored"),
        ("*Element, type=CPE4\n3, 1, 2, 5, 4", "count as one"),
        ("*Node\n6, 2, 1.5", "node 6 twice"),
        ("*Elset, elset=a\n7", "not defined"),
        ("*Elset, elset=a\n1\n*Solid Section, elset=a\n2.\n*Solid Section, elset=body\n,", "thickness"),
    ],
)
def test_what_may_change_the_answer_warns(cards, cause):
    (note,) = read("a.inp", STRIP + cards).notes
    assert cause in note
