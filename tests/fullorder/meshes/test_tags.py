"""Groups in formats that have only arrays, and in meshes in memory."""

from pathlib import Path

import meshio
import numpy as np
import pytest

from morphfe.fullorder.base.errors import InputError
from morphfe.fullorder.meshes import from_meshio, read_mesh
from morphfe.fullorder.meshes.groups import select
from tests.helpers import DATA

# Two unit squares side by side, and the two lines of their upper edge.
POINTS = np.array([[0, 0, 0], [1, 0, 0], [2, 0, 0], [0, 1, 0], [1, 1, 0], [2, 1, 0]], float)
QUADS = ("quad", np.array([[0, 1, 4, 3], [1, 2, 5, 4]]))
LINES = ("line", np.array([[3, 4], [4, 5]]))


def through_vtu(*blocks, **content):
    meshio.Mesh(POINTS, list(blocks), **content).write("a.vtu")
    return read_mesh(Path("a.vtu"))


def test_flags_are_groups_and_fields_are_not():
    mesh = through_vtu(QUADS, point_data={"clamp": [1, 0, 0, 1, 0, 0], "heat": np.linspace(0, 1, 6)})
    assert select(mesh, "clamp").nodes.tolist() == [0, 3]
    assert not any("heat" in name for name in mesh.node_groups)
    assert select(mesh, "right").warning is None


@pytest.mark.parametrize("names", [("top",), ("top", "b"), ("Set-1", "Set-2"), ("the top", "b_1", "c")])
def test_node_sets_that_meshio_packed_into_one_array(names):
    members = [[3], [2], [5]]
    mesh = through_vtu(QUADS, point_sets={name: np.array(nodes) for name, nodes in zip(names, members)})
    assert [select(mesh, name).nodes.tolist() for name in names] == members[: len(names)]


@pytest.mark.parametrize("names", [("top", "b"), ("Set-1", "Set-2"), ("top_edge", "b")])
def test_cell_sets_that_meshio_packed_into_one_array(names):
    none = np.empty(0, int)
    mesh = through_vtu(LINES, QUADS, cell_sets={names[0]: [np.array([0]), none], names[1]: [none, np.array([1])]})
    assert select(mesh, names[0]).nodes.tolist() == [3, 4]
    assert select(mesh, names[1]).elements.tolist() == [1]


def test_a_corner_that_meshio_gave_to_the_later_set_warns():
    mesh = through_vtu(QUADS, point_sets={"left": np.array([0, 3]), "bottom": np.array([0, 1, 2])})
    assert "now missing from 'left'" in select(mesh, "left").warning
    assert select(mesh, "bottom").warning is None


def test_a_set_that_meshio_overwrote_is_not_taken_for_a_side():
    mesh = through_vtu(QUADS, point_sets={"top": np.array([3]), "all": np.arange(6)})
    with pytest.raises(InputError, match="overwrote"):
        select(mesh, "top")


def test_cells_that_the_bounding_entities_took_go_back_to_their_set():
    data = {"top-body-gmsh:bounding_entities": [[0, 2], [1, 2]], "gmsh:physical": [[1, 1], [1, 1]]}
    mesh = through_vtu(LINES, QUADS, cell_data=data)
    assert select(mesh, "top").nodes.tolist() == [3, 4, 5]
    assert select(mesh, "body").elements.tolist() == [0, 1]


def test_half_of_a_flags_name_is_not_taken_silently():
    mesh = through_vtu(QUADS, point_data={"left-edge": [1, 0, 0, 1, 0, 0]})
    assert select(mesh, "left-edge").nodes.tolist() == [0, 3]
    assert select(mesh, "left").warning is not None


@pytest.mark.parametrize("content", [{}, {"cell_data": {"marker": [[4, 0], [0, 0]]}}])
def test_lines_without_a_name_make_a_side_doubtful(content):
    assert "conversion" in select(through_vtu(LINES, QUADS, **content), "top").warning


def test_sets_in_memory_may_be_masks_or_none():
    source = meshio.Mesh(POINTS[:, :2], [LINES, QUADS], point_sets={"wall": POINTS[:, 0] == 0})
    source.cell_sets = {"core": [None, [1]], "gmsh:bounding_entities": [[7, -8], [9]]}
    mesh = from_meshio(source)
    assert select(mesh, "wall").nodes.tolist() == [0, 3]
    assert {name: members.tolist() for name, members in mesh.element_groups.items()} == {"core": [1]}


def test_the_families_of_a_med_file_that_meshio_read():
    source = meshio.Mesh(POINTS, [LINES, QUADS], cell_data={"cell_tags": [[-1, -2], [0, 0]]})
    source.cell_tags = {-1: ["a"], -2: ["a", "b"]}
    assert select(from_meshio(source), "a").nodes.tolist() == [3, 4, 5]


@pytest.mark.parametrize(
    ("block", "cause"),
    [
        (("tetra", [[0, 1, 3, 4]]), "3D"),
        (("triangle", [[0, 1, -1]]), "index -1"),
        (("triangle10", [[0] * 10]), "triangle10"),
    ],
)
def test_a_bad_mesh_in_memory_is_refused(block, cause):
    with pytest.raises(InputError, match=cause):
        from_meshio(meshio.Mesh(POINTS, [block]))


def test_the_pieces_of_a_parallel_file_are_joined():
    for piece, nodes in enumerate(QUADS[1]):
        meshio.Mesh(POINTS[nodes], [("quad", [[0, 1, 2, 3]])], cell_data={"phase": [[5 + piece]]}).write(f"{piece}.vtu")
    pieces = '<PUnstructuredGrid><Piece Source="0.vtu"/><Piece Source="1.vtu"/></PUnstructuredGrid>'
    Path("a.pvtu").write_text(f'<VTKFile type="PUnstructuredGrid">{pieces}</VTKFile>')
    mesh = read_mesh(Path("a.pvtu"))
    assert len(mesh.nodes) == 6
    assert select(mesh, "phase:6").elements.tolist() == [1]


def test_a_cell_of_an_unknown_type_is_never_dropped():
    text = (DATA / "faults/refused-vtu-lagrange/part.vtu").read_text()
    Path("a.vtu").write_text(text.replace("69 69 69 69 69 69", "69 69 69 69 69 61"))
    with pytest.raises(InputError, match="VTK type 61"):
        read_mesh(Path("a.vtu"))
