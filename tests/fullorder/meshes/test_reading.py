from contextlib import suppress
from pathlib import Path

import meshio
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from morphfe.fullorder.fem.building import rectangle_mesh, signed_areas
from morphfe.fullorder.fem.shapes import SHAPES
from morphfe.fullorder.meshes import read_mesh
from morphfe.fullorder.support.errors import InputError
from morphfe.online.structure.boundary import edges_on, nodes_on

ABAQUS = """*Heading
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


def read(name, content):
    Path(name).write_bytes(content if isinstance(content, bytes) else content.encode())
    return read_mesh(Path(name))


def areas(mesh):
    return np.concatenate([signed_areas(mesh.nodes, block) for block in mesh.blocks])


@given(
    st.sampled_from(list(SHAPES.values())),
    st.sampled_from([("gmsh22", ".msh"), ("gmsh", ".msh"), ("vtu", ".vtu"), ("xdmf", ".xdmf"), ("abaqus", ".inp")]),
    st.booleans(),
    st.integers(0, 999),
)
def test_what_meshio_writes_comes_back_clean(shape, kind, binary, seed):
    random, mesh = np.random.default_rng(seed), rectangle_mesh(np.array([[1, 2], [4, 4]]), 3, 2, shape)
    order, cells = random.permutation(len(mesh.nodes) + 2), mesh.blocks[0].cells
    nodes = np.pad(np.vstack([mesh.nodes, [[9, 9], [8, 8]]]), ((0, 0), (0, 1)), constant_values=3)[order]
    cells = np.argsort(order)[np.where(random.random((len(cells), 1)) < 0.5, cells[:, shape.mirrored], cells)]
    path = Path("mesh" + kind[1])
    if kind[0] == "abaqus":
        rows = [
            ", ".join(map(str, [i + 1, *row])) for table in (nodes, cells + 1) for i, row in enumerate(table.tolist())
        ]
        rows.insert(len(nodes), f"*Element, type=CPE{cells.shape[1]}")
        path.write_text("\n".join(["*Node", *rows]), encoding="utf-16" if binary else "utf-8")
    else:
        meshio.write(
            path,
            meshio.Mesh(nodes, [(shape.meshio_name, cells)]),
            kind[0],
            **({} if kind[0] == "xdmf" else {"binary": binary or "gmsh" in kind[0]}),
        )
    result = read_mesh(path)
    assert len(result.nodes) == len(mesh.nodes) and areas(result) == pytest.approx(areas(mesh))
    assert result.centres() == pytest.approx(mesh.centres())


def test_abaqus_parts_instances_sets_and_surfaces():
    mesh = read("a.INP", ABAQUS.replace("\n", "\r\n"))
    assert areas(mesh) == pytest.approx([0.5, 0.5, 1, 1]) and len(mesh.nodes) == 10
    assert mesh.nodes[nodes_on(mesh, "far TIP")] == pytest.approx(np.array([[10, 2]]))
    assert (len(nodes_on(mesh, "Base")), len(nodes_on(mesh, "Two.Base")), len(mesh.element_groups["All"])) == (4, 2, 4)
    assert mesh.nodes[edges_on(mesh, "Slope")].tolist() == [[[2, 0], [1, 1]]]
    assert "plane strain" in mesh.notes[0]


def test_gmsh_with_gaps_two_groups_and_an_entity_without_one():
    mesh = read("a.msh", b"\xef\xbb\xbf" + GMSH.encode())
    assert areas(mesh).tolist() == [0.5, 0.5] and list(mesh.element_groups) == ["3", "a b"]
    assert mesh.labels[nodes_on(mesh, "base")].tolist() == ["3", "7"]


def test_a_cell_listed_in_two_groups_counts_once():
    nodes, cells = "3\n1 0 0 0\n2 1 0 0\n3 0 1 0", "2\n1 2 2 5 1 1 2 3\n2 2 2 6 1 1 2 3"
    mesh = read(
        "a.msh", f"$MeshFormat\n2.2 0 8\n$EndMeshFormat\n$Nodes\n{nodes}\n$EndNodes\n$Elements\n{cells}\n$EndElements"
    )
    assert mesh.element_count == 1 and list(mesh.element_groups) == ["5", "6"]


def test_flags_in_vtu_are_groups():
    mesh = meshio.Mesh(np.eye(3) * [1, 1, 0], [("triangle", [[0, 1, 2]])], {"clamp": [1, 0, 1], "heat": [0.5, 1, 2]})
    mesh.write("a.vtu")
    groups = read_mesh(Path("a.vtu")).node_groups
    assert groups["clamp"].tolist() == [0, 2] and not any("heat" in name for name in groups)


@pytest.mark.parametrize(
    ("name", "content", "cause"),
    [
        ("a.msh", GMSH[:-30], "truncated"),
        ("a.msh", GMSH.replace("1 1 2.5", "1 1 2.7"), "3D"),
        ("a.msh", GMSH.replace("2 1 2 2", "3 1 4 2"), "3D"),
        ("a.msh", GMSH.replace("1 1 2.5", "1 nan 2.5"), "node 50"),
        ("a.msh", GMSH.replace("0 1 2.5", "1 0.5 2.5"), "inverted"),
        ("a.inp", ABAQUS.replace("10, 40,\n    30", "10, 30,\n    40"), "inverted"),
        ("a.inp", ABAQUS.replace("CPE3", "C3D4"), "3D"),
        ("a.inp", ABAQUS[:200], "truncated"),
        ("a.vtu", "<VTKFile", "truncated"),
        ("a.stl", "", "Save it as"),
    ],
    ids=lambda value: value[:9],
)
def test_bad_meshes_name_their_cause(name, content, cause):
    with pytest.raises(InputError, match=cause):
        read(name, content)


@given(
    st.sampled_from([("a.msh", GMSH), ("a.inp", ABAQUS)]),
    st.floats(0, 1),
    st.integers(0, 30),
    st.text("0-9.,*$\n e", max_size=5),
)
def test_a_damaged_file_gives_a_sound_mesh_or_a_message(file, position, length, insert):
    name, text = file
    cut = int(position * len(text))
    with suppress(InputError):
        assert (areas(read(name, text[:cut] + insert + text[cut + length :])) > 0).all()
