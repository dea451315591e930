"""The mesh of a part with every hole, whether or not its case is held and loaded."""

from dataclasses import replace

from morphfe.experiments.case import Case
from morphfe.fullorder.fem.mesh import Mesh
from morphfe.online.methods import WITHOUT_CELL, Resolved
from morphfe.online.tiling.tiling import tile_part


def real_mesh(case: Case, for_outlines: bool = False) -> Mesh:
    """In the user's units. Outlines are made of arcs, so for those the coarsest mesh gives round holes exactly."""
    table = case.table.cell
    if table is None:
        return case.setting(WITHOUT_CELL)[1]
    if for_outlines and not table.mesh:
        case = case.changed(cell={"resolution": "converged" if table.shape else "coarse"})
    setting, *_ = replace(case, wider_cell=case.built_cell(read_modes=bool(table.mesh))).setting(Resolved)
    mesh = tile_part(setting.footprint).mesh
    return replace(mesh, nodes=mesh.nodes * setting.units.length)
