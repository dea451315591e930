"""The keys that give the holes, and the fields that they may be."""

import meshio
import numpy as np
import pytest

import morphfe
from morphfe.fullorder.fem.building import rectangle_mesh
from morphfe.fullorder.fem.shapes import Q8
from morphfe.online.methods import Exact
from tests.gradings import between, cell_of, graded_block

PLACES = np.array([[1.0, 1.0], [3.0, 7.0], [7.0, 3.0]])


def linear(places):
    return 0.8 + 0.002 * places[:, 0] + 0.01 * places[:, 1]


def diameters_of(case):
    _, structure = case.discretized(Exact)
    return case.cell.family.values(structure.part.offsets_at(PLACES))[:, 0]


def with_data(name="d"):
    mesh = rectangle_mesh(np.array([[0, 0], [8, 8]]), 4, 4, Q8)
    data = {"point_data": {"d": linear(mesh.nodes)}, "cell_data": {"of_cells": [linear(mesh.centres())]}}
    nodes = np.column_stack([mesh.nodes, 0 * mesh.nodes[:, 0]])
    return graded_block(diameter={"data": name}), meshio.Mesh(nodes, [(Q8.meshio_name, mesh.blocks[0].cells)], **data)


def on_mesh(case, mesh):
    return case.changed(structure={"rectangle": None, "size": None, "mesh": mesh})


@pytest.mark.parametrize("field", ["0.8 + 0.002 * x + 0.01 * y", {"grid": [[0.8, 0.816], [0.88, 0.896]]}])
def test_a_formula_and_a_grid_give_their_values(field):
    assert diameters_of(graded_block(diameter=field)) == pytest.approx(linear(PLACES))


@pytest.mark.parametrize("name", ["d", "of_cells"])
@pytest.mark.parametrize("file", [None, "part.vtu", "part.msh"])
def test_data_of_the_mesh_give_their_values(name, file, tmp_path):
    case, mesh = with_data(name)
    if file:
        mesh.write(tmp_path / file, file_format="gmsh22" if file.endswith("msh") else None)
    assert diameters_of(on_mesh(case, str(tmp_path / file) if file else mesh)) == pytest.approx(linear(PLACES))


def test_missing_data_are_refused_with_the_names_that_there_are():
    with pytest.raises(morphfe.InputError, match=r"no point or cell data 'of_cell'.*of_cells"):
        diameters_of(on_mesh(*with_data("of_cell")))


@pytest.mark.parametrize(
    "keys, message",
    [
        ({"diameter": "0.8 + 0.03 * y"}, r"1\.04 at .*8.*overlap or touch"),
        ({"diameter": "0.8 - 0.1 * x"}, "too small to mesh"),
        ({"diameter": "0.8 + 0.01 * sqrt(x - 4)"}, "cell.diameter"),
        ({"diameter": "0.8 + 0.01 * t"}, "do not change with the load"),
        ({"diameter": {"grid": [[0.8, 0.9], [0.8]]}}, "differ in length"),
        ({"diameter": 0.95, "shape": [0.2, 0]}, "overlap or touch"),
        ({"diameter": 1.1, "second_diameter": 0.95}, "overlap or touch"),
        ({"stacking": "hexagonal", "second_diameter": 0.7}, "only the square stacking"),
        ({"size": [4, 1]}, "over 3 times"),
    ],
)
def test_impossible_holes_are_refused(keys, message):
    with pytest.raises(morphfe.InputError, match=message):
        graded_block(**keys).discretized(Exact)


def test_a_field_that_is_constant_gives_the_uniform_cell():
    assert graded_block(diameter=between(0.85, 0.85)).cell.fingerprint() == graded_block().cell.fingerprint()


def test_a_formula_needs_a_part():
    with pytest.raises(morphfe.InputError, match=r"has no \[structure\]"):
        morphfe.law(cell_of(diameter="0.8 + 0.01 * y"), "exact")
