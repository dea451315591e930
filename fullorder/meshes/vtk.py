"""VTU and XDMF, through meshio. These formats have no groups, so integer data stands in for them."""

from collections.abc import Iterator, Mapping
from pathlib import Path

import numpy as np

from morphfe.fullorder.fem.shapes import SHAPES
from morphfe.fullorder.meshes.raw import RawMesh, unsupported
from morphfe.fullorder.support.arrays import Array

_KINDS = {"vertex": "point", "line": "line", "line3": "line"} | {s.meshio_name: s.name for s in SHAPES.values()}
_MOST_GROUPS = 256  # more values than this are a numbering, not groups


def _groups(data: Mapping[str, Array], named: Mapping[int, str]) -> Iterator[tuple[str, Array]]:
    """Group names with their masks: NAME for a flag, NAME:VALUE for any tag, and Gmsh's own names if they came too."""
    for name, values in data.items():
        tags = np.unique(values)
        if values.size != len(values) or len(tags) > _MOST_GROUPS or (tags != np.round(tags)).any():
            continue
        # meshio writes the sets a and b as the array "a-b", which holds 0 and 1, and -1 elsewhere.
        sets = name.split("-") if tags[0] < 0 or "-" in name else []
        for tag in map(int, tags):
            mask = values.ravel() == tag
            yield f"{name}:{tag}", mask
            if 0 <= tag < len(sets):
                yield sets[tag], mask
            elif name == "gmsh:physical":
                yield named.get(tag, str(tag)), mask
            elif tag == 1 and set(tags) <= {0, 1}:
                yield name, mask


def read_with_meshio(path: Path) -> RawMesh:
    """Read a .vtu or .xdmf file."""
    import meshio

    try:
        # The formats' own readers raise where `meshio.read` would exit.
        source = (meshio.vtu if path.suffix.lower() == ".vtu" else meshio.xdmf).read(str(path))
    except Exception as error:  # the XML, zlib and HDF5 layers each have their own
        raise ValueError(str(error) or type(error).__name__) from error
    mesh = RawMesh()
    for label, coordinates in enumerate(source.points.tolist()):
        mesh.add_node(label, coordinates)
    for name, mask in _groups(source.point_data, {}):
        for label in np.flatnonzero(mask).tolist():
            mesh.add_cell("point", [label], [name])
    for block in source.cells:
        if block.type not in _KINDS:
            raise unsupported(block.type, block.dim == 3)
    cells = [(_KINDS[block.type], nodes) for block in source.cells for nodes in block.data.tolist()]
    for cell in cells:
        mesh.add_cell(*cell)
    named = {int(value[0]): name for name, value in source.field_data.items() if np.size(value) == 2}
    for name, mask in _groups({name: np.concatenate(parts) for name, parts in source.cell_data.items()}, named):
        for index in np.flatnonzero(mask):
            mesh.add_cell(*cells[index], [name])
    return mesh
