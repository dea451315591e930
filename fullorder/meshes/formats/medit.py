"""Medit's text format (.mesh), as Gmsh, FreeFEM and Mmg write it. Its groups are numbers, called references."""

import re
from pathlib import Path

from morphfe.fullorder.base.errors import InputError
from morphfe.fullorder.meshes.cells import LINE, FileCell, plane_kind, solid
from morphfe.fullorder.meshes.formats.content import mesh_text, real, whole
from morphfe.fullorder.meshes.raw import RawMesh

# The sizes that the cells of a section may have. Gmsh writes quadratic quadrilaterals under the keyword of linear ones.
_SIZES = {
    "edges": (2,),
    "edgesp2": (3,),
    "triangles": (3,),
    "trianglesp2": (6,),
    "quadrilaterals": (4, 8, 9),
    "quadrilateralsq2": (9,),
}
_SOLIDS = ("tetrahedra", "prisms", "pyramids", "hexahedra", "hexaedra")
# How the keywords begin that only describe the geometry, or guide a mesher.
_HARMLESS = (
    *("meshversionformatted", "end", "identifier", "geometry", "corners", "ridges", "required", "normal", "tangent"),
    *("subdomain", "vertexon", "verticeson", "edgeon", "edgeson", "angleofcornerbound", "boundingbox", "solat"),
    *("meshsupportofvertices", "identityofmeshsupport", "time", "iterations"),
)


def read_medit(path: Path) -> RawMesh:
    """Read a .mesh file. The reference 3 of cells is the group '3', and that of vertices the group 'vertex:3'."""
    text = mesh_text(path)
    if text.lstrip().startswith("MFEM"):
        raise InputError("this is a mesh of MFEM, not of Medit. Save it from MFEM as .vtk or .vtu.")
    mesh = RawMesh()
    dimension = 3
    for keyword, words in _sections(text):
        folded = keyword.lower()
        if folded == "dimension":
            dimension = whole(words[0])
        elif folded == "vertices":
            _read_vertices(mesh, _rows(keyword, words, (dimension,)))
        elif folded in _SIZES:
            _read_cells(mesh, folded, _rows(keyword, words, _SIZES[folded]))
        elif words == ["0"] or folded.startswith(_HARMLESS):
            continue
        elif folded.startswith(_SOLIDS):
            raise solid(keyword)
        else:
            raise InputError(f"its section '{keyword}' is not supported. Export the mesh as .msh, of order 1 or 2.")
    return mesh


def _sections(text: str) -> list[tuple[str, list[str]]]:
    """Each keyword with the words that follow it."""
    words = [word for word in re.findall(r'"[^"]*"|#.*|\S+', text) if not word.startswith("#")]
    if not words or words[0].lower() != "meshversionformatted":
        raise InputError("it does not begin with MeshVersionFormatted, as Medit's text files do. Export it as .msh.")
    sections: list[tuple[str, list[str]]] = []
    for word in words:
        if word[0].isalpha() and word.lower() not in ("nan", "inf"):
            sections.append((word, []))
        else:
            sections[-1][1].append(word)
    return sections


def _rows(keyword: str, words: list[str], sizes: tuple[int, ...]) -> list[list[str]]:
    """The rows behind a section's count, each of one of the `sizes` and then a reference."""
    count = whole(words[0])
    for size in sizes:
        width = size + 1
        if len(words) - 1 == count * width:
            return [words[start : start + width] for start in range(1, len(words), width)]
    raise ValueError(f"{keyword} does not hold the {count} rows that it announces")


def _read_vertices(mesh: RawMesh, rows: list[list[str]]) -> None:
    several_references = len({row[-1] for row in rows}) > 1
    for label, (*coordinates, reference) in enumerate(rows, 1):
        mesh.add_node(label, [real(word) for word in coordinates])
        if several_references and whole(reference):
            mesh.add_node_set(mesh.numbered_group(f"vertex:{whole(reference)}"), [label])


def _read_cells(mesh: RawMesh, keyword: str, rows: list[list[str]]) -> None:
    for row in rows:
        *nodes, reference = map(whole, row)
        kind = LINE if keyword.startswith("edges") else plane_kind(len(nodes))
        mesh.add_cell(FileCell(kind, nodes), [mesh.numbered_group(str(reference))] if reference else [])
