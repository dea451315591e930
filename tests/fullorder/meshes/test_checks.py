import meshio
import numpy as np
import pytest

from morphfe.fullorder.base.errors import InputError
from morphfe.fullorder.fem.building import rectangle_mesh
from morphfe.fullorder.fem.shapes import Q4, Q8, T3, T6
from morphfe.fullorder.meshes import from_meshio, locking_warning
from morphfe.fullorder.meshes.groups import select

UNIT_SQUARE = [[0, 0], [1, 1]]


def rectangles(*specifications, shape=Q4, merged=False, periodic=False):
    """One mesh of several rectangles, each given by its corners and its number of rows."""
    parts = [rectangle_mesh(np.array(corners, float), 1, rows, shape) for corners, rows in specifications]
    starts = np.cumsum([0, *(len(part.nodes) for part in parts)])
    nodes = np.vstack([part.nodes for part in parts])
    cells = np.vstack([part.blocks[0].cells + start for part, start in zip(parts, starts)])
    if merged:
        nodes, position = np.unique(nodes, axis=0, return_inverse=True)
        cells = position.ravel()[cells]
    return from_meshio(meshio.Mesh(nodes, [(shape.meshio_name, cells)]), periodic)


@pytest.mark.parametrize("shape", [T3, T6, Q4, Q8])
@pytest.mark.parametrize(
    ("second", "rows", "merged", "causes"),
    [
        ([[1, 0], [2, 1]], 1, True, []),
        ([[1, 0], [2, 1]], 1, False, ["coincident nodes", "2 pieces"]),
        ([[1 + 1e-6, 0], [2, 1]], 1, False, ["coincident nodes", "2 pieces"]),
        ([[1, 0], [2, 1]], 3, True, ["hanging nodes", "hinge"]),
        ([[1, 1], [2, 2]], 1, True, ["hinge"]),
        ([[1.01, 0], [2, 1]], 1, False, ["2 pieces"]),
        ([[0.6, 0.1], [0.8, 0.3]], 1, False, ["overlap", "2 pieces"]),
        ([[1, 0], [1.0001, 1]], 1, True, []),
    ],
)
def test_two_rectangles_that_are_no_sound_body_warn(shape, second, rows, merged, causes):
    notes = rectangles((UNIT_SQUARE, 1), (second, rows), shape=shape, merged=merged).notes
    assert len(notes) == len(causes)
    assert all(cause in note for cause, note in zip(causes, notes))


def test_a_periodic_cell_may_fall_into_pieces():
    assert rectangles((UNIT_SQUARE, 1), ([[2, 0], [3, 1]], 1), periodic=True).notes == ()


def test_a_slit_names_its_nodes():
    points = [[0, 0], [1, 0], [1, 0], [2, 0], [0, 1], [1, 1], [2, 1], [1, 2]]
    cells = [("quad", [[0, 1, 5, 4], [2, 3, 6, 5]]), ("triangle", [[4, 5, 7], [5, 6, 7]])]
    (note,) = from_meshio(meshio.Mesh(points, cells)).notes
    assert "the nodes 1, 2 at (1, 0)" in note


@pytest.mark.parametrize(
    ("points", "cells", "cause"),
    [
        ([[0, 0, 0], [1, 0, 0], [0, 0, 1]], [("triangle", [[0, 1, 2]])], "x-z plane"),
        ([[0, 0], [1, 0], [0, 1], [1, 1]], [("quad", [[0, 1, 2, 3]])], "inverted"),
        (np.eye(6, 2), [("triangle", [[0, 1, 2]]), ("triangle6", [range(6)])], "Use one order"),
    ],
)
def test_what_cannot_be_meant_is_refused(points, cells, cause):
    with pytest.raises(InputError, match=cause):
        from_meshio(meshio.Mesh(points, cells))


def test_groups_that_lack_the_middles_of_quadratic_edges():
    sets = {"point_sets": {"corners": np.array([0, 1])}, "cell_sets": {"line": [[0], []]}}
    mesh = from_meshio(meshio.Mesh(T6.nodes, [("line", [[0, 1]]), ("triangle6", [range(6)])], **sets))
    assert select(mesh, "line").nodes.tolist() == [0, 1, 3]
    assert "not their middle nodes" in select(mesh, "corners").warning


def test_a_nine_node_quadrilateral_loses_only_its_centre():
    points = [*Q8.nodes, (0.1, 0)]
    mesh = from_meshio(meshio.Mesh(points, [("quad9", [range(9)])], point_sets={"all": np.arange(9)}))
    assert np.array_equal(mesh.nodes[mesh.blocks[0].cells[0]], Q8.nodes)
    assert "become Q8" in mesh.notes[0]
    assert mesh.doubts.warnings == {}


@pytest.mark.parametrize(
    ("shape", "bulk_to_shear", "locks"),
    [(T3, 10, False), (T3, 20, True), (Q4, 100, True), (Q8, 100, False), (Q8, 1e4, True), (T6, 1e4, False)],
)
def test_which_shapes_lock(shape, bulk_to_shear, locks):
    warning = locking_warning(rectangle_mesh(np.array(UNIT_SQUARE), 1, 1, shape), bulk_to_shear)
    assert (warning is not None) == locks
