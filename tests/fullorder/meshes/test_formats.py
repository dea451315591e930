"""What holds for every format: a mesh reads back the same, and a damaged file gives a sound mesh or a message."""

import re
import shutil
from contextlib import suppress
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from morphfe.fullorder.base.errors import InputError
from morphfe.fullorder.fem.shapes import Q4, SHAPES, T6
from morphfe.fullorder.meshes import from_meshio, read_mesh
from morphfe.fullorder.meshes.groups import select
from tests.fullorder.meshes.samples import WRITERS, Sample, areas, places, read
from tests.helpers import DATA, SHARED, needs_shared

REAL_FILES = sorted(path for path in (DATA / "meshes").iterdir() if path.suffix != ".md")
NAMED_FILES = [path for path in REAL_FILES if path.name.startswith(("gmsh_", "vtk_"))]
# Text that means something to some format, or that makes a count absurd.
INSERTS = [
    b"",
    b"\n",
    b",",
    b" ",
    b"-1",
    b"0",
    b"7",
    b"1e308",
    b"nan",
    b"99999999999999999999",
    b"*",
    b"$",
    b'"',
    b"\xff",
]


def assert_same(mesh, sample, top="top", body="body"):
    used = np.unique(sample.cells)
    assert np.array_equal(mesh.nodes, sample.nodes[used, :2])
    assert [block.shape for block in mesh.blocks] == [sample.shape]
    assert np.array_equal(np.sort(used[mesh.blocks[0].cells]), np.sort(sample.cells))
    assert areas(mesh) == pytest.approx(6 / len(sample.cells))
    assert np.array_equal(used[select(mesh, top).edges()], sample.lines)
    assert np.array_equal(select(mesh, body).elements, np.arange(len(sample.cells)))
    assert mesh.notes == ()


@pytest.mark.parametrize("name", WRITERS)
@settings(max_examples=8)
@given(shape=st.sampled_from(list(SHAPES.values())), seed=st.integers(0, 999))
def test_a_mesh_reads_back_the_same(name, shape, seed):
    sample = Sample.of(shape, seed)
    WRITERS[name](sample, Path(name))
    groups = ("7", "8") if name == "numbered.mesh" else ()
    assert_same(read_mesh(Path(name)), sample, *groups)


@given(st.sampled_from(list(SHAPES.values())), st.integers(0, 999))
def test_a_mesh_in_memory_keeps_its_sets_and_physical_names(shape, seed):
    sample = Sample.of(shape, seed)
    assert_same(from_meshio(sample.with_sets()), sample)
    assert_same(from_meshio(sample.with_physical_groups()), sample)


@pytest.mark.parametrize("path", NAMED_FILES, ids=lambda path: path.name)
def test_files_of_gmsh_and_vtk(path):
    mesh = read_mesh(path)
    top = np.array(places(mesh, "top"))
    assert areas(mesh).sum() == pytest.approx(3)
    assert top[[0, -1]].tolist() == [[1, 1], [2, 1]]
    assert places(mesh, "tip") == [[3, 0]]
    assert all("centre nodes" in note or "pieces" in note or "plane strain" in note for note in mesh.notes)


@pytest.mark.parametrize(
    ("name", "top"), [("numbered_gmsh_1.msh", "curve:1"), ("numbered_binary.vtk", "curve:1"), ("numbered_q8.mesh", "4")]
)
def test_files_without_names_warn_of_a_side(name, top):
    mesh = read_mesh(DATA / "meshes" / name)
    assert np.array(places(mesh, top))[[0, -1]].tolist() == [[1, 1], [2, 1]]
    assert "without a name" in select(mesh, "top").warning


def test_a_structured_grid():
    assert areas(read_mesh(DATA / "meshes/image.vtk")).tolist() == [0.5] * 6


@needs_shared
def test_sound_meshes_of_other_people_give_no_warning():
    for path in [*(SHARED / "meshes").glob("*.msh"), *(SHARED / "meshes").glob("*.inp")]:
        assert [note for note in read_mesh(path).notes if "plane strain" not in note] == []


def mutated(content, random):
    """The content with some bytes replaced, one number replaced, a line left out or repeated, or its end cut off."""
    start = random.integers(len(content))
    insert = INSERTS[random.integers(len(INSERTS))]
    lines = content.split(b"\n")
    line = random.integers(len(lines))
    numbers = list(re.finditer(rb"\d+", content))
    number = numbers[random.integers(len(numbers))]
    mutants = [
        content[:start] + insert + content[start + random.integers(12) :],
        content[:start] + random.bytes(1) + content[start + 1 :],
        content[: number.start()] + insert + content[number.end() :],
        b"\n".join(lines[:line] + lines[line + 1 :]),
        b"\n".join(lines[: line + 1] + lines[line:]),
        content[:start],
    ]
    return mutants[random.integers(len(mutants))]


def assert_sound_or_refused(name, content):
    with suppress(InputError):
        mesh = read(name, content)
        assert (areas(mesh) > 0).all()
        select(mesh, "top").edges()


@pytest.mark.parametrize("name", [*WRITERS, *(path.name for path in REAL_FILES)])
def test_a_mutated_file_gives_a_sound_mesh_or_a_message(name):
    if name in WRITERS:
        WRITERS[name](Sample.of(T6, 0), Path(name))
    else:
        shutil.copy(DATA / "meshes" / name, name)
    content = Path(name).read_bytes()
    random = np.random.default_rng(0)
    for _ in range(80):
        assert_sound_or_refused(name, mutated(content, random))


# A flat Abaqus deck and a legacy VTK file have no closing mark, so some of their beginnings are whole files.
@pytest.mark.parametrize("name", [name for name in WRITERS if not name.endswith((".inp", ".vtk"))])
def test_a_truncated_file_never_gives_fewer_elements(name):
    sample = Sample.of(Q4, 0)
    WRITERS[name](sample, Path(name))
    content = Path(name).read_bytes()
    for end in np.linspace(0, len(content), 40, endpoint=False, dtype=int):
        with suppress(InputError):
            assert read(name, content[:end]).element_count == len(sample.cells)


@pytest.mark.parametrize(
    ("name", "content", "cause"),
    [
        ("a.stl", "solid", "Save it as"),
        ("a.inp", "", "is empty"),
        ("a.msh", '(0 "Fluent")', "ANSYS Fluent"),
        ("a.mesh", "MFEM mesh v1.0", "MFEM"),
        ("a.mesh", "MeshVersionFormatted 1 Tetrahedra 1 1 2 3 4 0", "3D mesh"),
        ("a.mesh", "MeshVersionFormatted 1 TrianglesP3 1 1", "'TrianglesP3' is not supported"),
        ("a.unv", "    -1\n2412\n1 136 1 1 7 2\n1 2\n    -1\n", "spring"),
        ("a.vtu", '<VTKFile type="ImageData"/>', "ImageData is not supported"),
        ("a.vtu", "<VTKFile", "truncated"),
        ("a.xdmf", '<Xdmf><Domain><Grid><Topology Type="Hexahedron"/></Grid></Domain></Xdmf>', "3D mesh"),
    ],
)
def test_what_cannot_be_used_is_named(name, content, cause):
    with pytest.raises(InputError, match=cause):
        read(name, content)


def test_a_missing_hdf5_file_is_named():
    WRITERS["hdf5.xdmf"](Sample.of(Q4, 0), Path("part.xdmf"))
    Path("part.h5").unlink()
    with pytest.raises(InputError, match=r"part\.h5, which is missing"):
        read_mesh(Path("part.xdmf"))
