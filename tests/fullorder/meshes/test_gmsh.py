import pytest

from morphfe.fullorder.base.errors import InputError
from morphfe.fullorder.meshes import read_mesh
from morphfe.fullorder.meshes.groups import select
from tests.fullorder.meshes.samples import areas, places, read
from tests.helpers import DATA

GMSH = """$MeshFormat
4.1 0 8
$EndMeshFormat
$PhysicalNames
2
1 1 "base"
2 2 "a b"
$EndPhysicalNames
$Entities
1 1 1 0
1 0 0 0 0
1 0 0 0 1 0 0 1 1 0
1 0 0 0 1 1 0 2 2 3 0
$EndEntities
$Nodes
1 4 3 90
2 1 0 4
3 7 50 90
0 0 2.5 1 0 2.5 1 1 2.5 0 1 2.5
$EndNodes
$Elements
3 4 1 4
0 1 15 1
1 3
1 1 1 1
2 3 7
2 1 2 2
3 3 50 7
4 3 50 90
$EndElements
"""


def triangle(*elements, names=()):
    """A file of format 2.2 with one triangle, in the physical group 1, and some more elements."""
    rows = [f"{label} {row}" for label, row in enumerate(["2 2 1 1 1 2 3", *elements], 1)]
    sections = {"PhysicalNames": names, "Nodes": ["1 0 0 0", "2 1 0 0", "3 0 1 0", "4 5 5 0"], "Elements": rows}
    body = "".join("\n".join([f"${name}", str(len(rows)), *rows, f"$End{name}\n"]) for name, rows in sections.items())
    return "$MeshFormat\n2.2 0 8\n$EndMeshFormat\n" + body


def test_gaps_two_groups_and_an_entity_without_one():
    mesh = read("a.msh", b"\xef\xbb\xbf" + GMSH.encode())
    assert areas(mesh).tolist() == [0.5, 0.5]
    assert list(mesh.element_groups) == ["3", "a b"]
    assert mesh.labels[select(mesh, "base").nodes].tolist() == ["3", "7"]


def test_a_cell_listed_in_two_groups_counts_once():
    mesh = read("a.msh", triangle("2 2 6 1 1 2 3"))
    assert mesh.element_count == 1
    assert list(mesh.element_groups) == ["1", "6"]


@pytest.mark.parametrize("encoding", ["utf-8", "cp1252", "utf-16"])
@pytest.mark.parametrize("name", ['say "hi", $Nodes', "Rückseite", "2", "a\\b 50%"])
def test_any_character_in_a_name(name, encoding):
    content = triangle("1 2 -5 1 1 2", "1 2 2 1 2 3", names=[f'1 5 "{name}"'])
    assert places(read("a.msh", content.encode(encoding)), name) == [[0, 0], [1, 0]]


def test_one_number_for_a_point_and_a_curve_is_refused_and_each_has_its_own_name():
    mesh = read("a.msh", triangle("15 2 2 1 3", "1 2 2 1 1 2"))
    with pytest.raises(InputError, match="'point:2' or 'curve:2'"):
        select(mesh, "2")
    assert places(mesh, "point:2") == [[0, 1]]
    assert places(mesh, "curve:2") == [[0, 0], [1, 0]]


def test_one_number_for_a_curve_and_a_surface_warns():
    selection = select(read("a.msh", triangle("1 2 1 1 1 2")), "1")
    assert (selection.nodes.tolist(), selection.elements.tolist()) == ([0, 1], [0])
    assert "'curve:1' or 'surface:1'" in selection.warning


def test_one_name_for_a_point_and_a_curve_means_both():
    selection = select(read("a.msh", triangle("15 2 2 1 3", "1 2 3 1 1 2", names=['0 2 "a"', '1 3 "a"'])), "a")
    assert (len(selection.nodes), selection.warning) == (3, None)


def test_a_group_that_leaves_the_part_warns():
    assert "(1 of 2)" in select(read("a.msh", triangle("1 2 2 1 3 4")), "2").warning


def test_a_surface_that_was_not_saved_warns():
    content = GMSH.replace("1 1 1 0\n", "1 1 2 0\n").replace("$EndEntities", "2 1 0 0 2 1 0 0 0\n$EndEntities")
    (note,) = read("a.msh", content).notes
    assert "Surface 2 of the geometry has no elements" in note


def test_one_partition_of_several_is_refused():
    with pytest.raises(InputError, match="only some partitions"):
        read_mesh(DATA / "meshes/one_partition.msh")


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        ("$EndElements", "", "truncated"),
        ("4.1 0 8", "3 0 8", "format 3 is not supported"),
        ("1 1 2.5", "1 1 2.7", "3D"),
        ("2 1 2 2", "3 1 4 2", "3D"),
        ("2 1 2 2", "2 1 21 2", "order 3"),
        ("1 1 2.5", "1 nan 2.5", "node 50"),
        ("1 1 2.5", "1 1 2,5", "decimals with a point"),
        ("0 1 2.5", "1 0.5 2.5", "inverted"),
        ("4 3 50 90", "4 3 50 91", "node 91"),
    ],
)
def test_bad_meshes_name_their_cause(old, new, cause):
    with pytest.raises(InputError, match=cause):
        read("a.msh", GMSH.replace(old, new))
