"""Meshes, materials and cells as the named arrays that files hold.

The names belong to the formats: see docs/formats.md.
"""

from typing import Any

import numpy as np

from morphfe.fullorder.base.arrays import Array
from morphfe.fullorder.base.units import Units
from morphfe.fullorder.cell.cell import Cell
from morphfe.fullorder.cell.family import Family
from morphfe.fullorder.fem.mesh import Block, Mesh
from morphfe.fullorder.fem.shapes import SHAPES
from morphfe.fullorder.files.storage import prefixed, section
from morphfe.fullorder.laws.material import Material, Materials


def mesh_arrays(mesh: Mesh) -> dict[str, Array]:
    """Nodes and elements, without groups."""
    ranks = np.array([list(SHAPES).index(block.shape.name) for block in mesh.blocks])
    order = {"order": ranks} if (np.diff(ranks) < 0).any() else {}  # cutting quadrilaterals puts triangles last
    return {"nodes": mesh.nodes} | {block.shape.name: block.cells for block in mesh.blocks} | order


def stored_mesh(arrays: dict[str, Array]) -> Mesh:
    """Undo `mesh_arrays`."""
    shapes = [list(SHAPES.values())[rank] for rank in arrays.get("order", range(len(SHAPES)))]
    blocks = tuple(Block(shape, arrays[shape.name]) for shape in shapes if shape.name in arrays)
    return Mesh(arrays["nodes"], blocks)


def materials_arrays(name: str, materials: Materials) -> tuple[dict[str, Array], dict[str, Any]]:
    """The array and the entry in the file's header, both called `name`. The header has the keys of a case file."""
    return {name: materials.index}, {name: materials.record()}


def stored_materials(name: str, arrays: dict[str, Array], header: dict[str, Any]) -> Materials:
    """Undo `materials_arrays`."""
    return Materials.of([Material.from_record(record) for record in header[name]], arrays[name])


def cell_arrays(cell: Cell) -> tuple[dict[str, Array], dict[str, Any]]:
    """A cell's arrays, and its entries in the file's header."""
    arrays = {
        "cell.periods": cell.periods,
        "cell.identity": cell.identity,
        "cell.modes": cell.modes,
    }
    header: dict[str, Any] = {"units": {"length": cell.units.length, "stress": cell.units.stress}}
    if cell.parameters:
        header["cell.parameters"] = list(cell.parameters)
    if cell.family:
        header["cell.family"] = cell.family.record()
    if cell.contact:
        arrays["cell.contact"] = np.ones(1, bool)
    of_materials, materials_header = materials_arrays("cell.materials", cell.materials)
    return arrays | of_materials | prefixed("cell_mesh", mesh_arrays(cell.mesh)), header | materials_header


def stored_cell(arrays: dict[str, Array], header: dict[str, Any]) -> Cell:
    """Undo `cell_arrays`."""
    if "cell.moduli" in arrays:  # version 1 of a run's setup
        materials = Materials.of_papers_law(arrays["cell.moduli"])
    else:
        materials = stored_materials("cell.materials", arrays, header)
    return Cell(
        mesh=stored_mesh(section("cell_mesh", arrays)),
        periods=arrays["cell.periods"],
        identity=arrays["cell.identity"],
        materials=materials,
        modes=arrays["cell.modes"],
        units=Units(length=header["units"]["length"], stress=header["units"]["stress"]),
        contact="cell.contact" in arrays,
        parameters=tuple(header.get("cell.parameters", ())),
        family=Family.from_record(header["cell.family"]) if "cell.family" in header else None,
    )
