from dataclasses import replace

import numpy as np
import pytest

from morphfe.fullorder.base.errors import InputError
from morphfe.fullorder.fem.building import rectangle_mesh
from morphfe.fullorder.fem.mesh import GroupDoubts
from morphfe.fullorder.fem.shapes import Q4
from morphfe.fullorder.meshes.groups import GROUP, SIDE, WHOLE_BOUNDARY, select

# Nodes run up each column: 0 1 2 on the left, 9 10 11 on the right.
PLATE = rectangle_mesh(np.array([[0, 0], [3, 2]]), 3, 2, Q4)


def moved(node, shift):
    nodes = PLATE.nodes.copy()
    nodes[node] += shift
    return replace(PLATE, nodes=nodes)


def test_sides_and_the_boundary_of_a_plain_mesh_give_no_warning():
    left = select(PLATE, "LEFT")
    boundary = select(PLATE, "boundary")
    assert (left.name, left.kind, left.nodes.tolist(), left.warning) == ("left", SIDE, [0, 1, 2], None)
    assert left.edges().tolist() == [[1, 0], [2, 1]]
    assert left.elements is None
    assert (boundary.kind, len(boundary.nodes), boundary.warning) == (WHOLE_BOUNDARY, 10, None)


def test_a_group_comes_before_a_side():
    top = select(replace(PLATE, node_groups={"Top": np.array([5, 8])}), "top")
    assert (top.name, top.kind, top.edges().tolist()) == ("Top", GROUP, [[8, 5]])


def test_a_group_of_elements_has_their_nodes():
    frame = select(replace(PLATE, element_groups={"frame": np.array([0])}), "frame")
    assert (frame.elements.tolist(), frame.nodes.tolist()) == ([0], [0, 1, 3, 4])


@pytest.mark.parametrize(
    ("mesh", "cause"),
    [
        (moved(5, [0, 0.3]), "only in one node"),
        (moved(11, [0, -1e-4]), "just off it"),
        (replace(PLATE, node_groups={"TopEdge": np.array([5, 8])}), "'TopEdge' has other nodes"),
        (replace(PLATE, doubts=GroupDoubts(lost_names="Names were lost.")), "Names were lost"),
    ],
)
def test_a_doubtful_side_warns(mesh, cause):
    assert cause in select(mesh, "top").warning


def test_a_line_across_elements_takes_no_load():
    mesh = replace(PLATE, node_groups={"a": np.array([0, 3, 9])}, edge_groups={"a": np.array([[0, 3], [3, 9]])})
    with pytest.raises(InputError, match=r"from \(1, 0\) to \(3, 0\) is no edge"):
        select(mesh, "a").edges()


def test_a_non_breaking_space_in_a_name_is_named():
    with pytest.raises(InputError, match="non-breaking space"):
        select(replace(PLATE, node_groups={"the wall": np.array([0])}), "the\u00a0wall")
