"""The fully resolved part: every hole is meshed, and the micromorphic fields are recovered afterwards."""

from dataclasses import replace
from functools import cached_property

import numpy as np

from morphfe.fullorder.base.arrays import Array
from morphfe.fullorder.base.errors import InputError
from morphfe.fullorder.cell.cell import solid_law
from morphfe.fullorder.cell.lattice.lines import cell_centre, rectangular_period
from morphfe.fullorder.cluster import Client
from morphfe.fullorder.fem.building import rectangle_mesh
from morphfe.fullorder.fem.integration import integration_points
from morphfe.fullorder.fem.mesh import Mesh
from morphfe.fullorder.fem.shapes import Q8
from morphfe.fullorder.laws.law import Law
from morphfe.fullorder.laws.material import Materials
from morphfe.fullorder.laws.solid import SolidLaw
from morphfe.online.contact.log import ContactLog
from morphfe.online.contact.overlap import MeshedHoles
from morphfe.online.contact.walls import wall_contact
from morphfe.online.methods.method import Method, Setting, StepReport
from morphfe.online.structure.part import Region
from morphfe.online.structure.terms import Check, Trial
from morphfe.online.theories.theory import Corrections
from morphfe.online.tiling.recovery import Recovery
from morphfe.online.tiling.tiling import Tiling, tile_part
from morphfe.surrogate.model.model import Model

_ROUNDING = 1e-6  # of a number of periods


class Resolved(Method):
    """For any part whose edges follow lattice lines. It reports v0 and v on the part's own mesh."""

    name = "resolved"
    uses_elements = False
    is_reference = True

    def __init__(self, setting: Setting) -> None:
        super().__init__(setting)
        cell = setting.cell
        part = setting.part
        period = rectangular_period(cell)
        if period is None:
            raise InputError("--method resolved needs a cell that repeats along x and along y. Use another method.")
        centre = cell_centre(cell, part.lattice_origin, part.mesh.bounds[0])
        tiling = tile_part(cell, part.mesh, centre, [region.elements for region in part.regions], part.periodic_shifts)
        mesh = tiling.mesh
        rules = tuple(block.shape.standard_points for block in mesh.blocks)
        self.part = replace(part, mesh=mesh, rules=rules, regions=())
        self.macro_mesh = _one_element_a_period(part.mesh.bounds, period) if part.is_rectangle else part.mesh

        points = [integration_points(mesh.nodes, block) for block in mesh.blocks]
        materials = _materials(tiling, part.regions)
        self.law = solid_law(materials, points)
        contact = wall_contact(mesh, materials, part.mesh) if cell.contact else None
        if contact:
            self.corrections = Corrections(terms=(contact,))
            self.contact_log = ContactLog(contact.closed_share)
        solid = np.zeros(self.macro_mesh.element_count, bool) if part.is_rectangle else part.is_solid
        self.recovery = Recovery.of(tiling, points, self.macro_mesh, solid, period, setting.theory.corotational)

    def start(self, model: Model | None = None, client: Client | None = None) -> None:
        """The solid's law has no memory, so there is nothing to renew."""

    def warm_up_law(self) -> Law:
        return SolidLaw(self.setting.cell.materials.distinct[0])

    def report(self, trial: Trial) -> StepReport:
        return StepReport.of_fields(self.recovery.fields(self.domain.integration.interpolate(trial.fields)), {})

    @cached_property
    def _holes(self) -> MeshedHoles:
        return MeshedHoles(self.part.mesh, self.setting.cell)

    def checks(self) -> dict[str, Check]:
        return {"holes": self._holes.check}


def _materials(tiling: Tiling, regions: tuple[Region, ...]) -> Materials:
    """Those of the cell, except in the solid regions. Elements that fill holes lie only there."""
    materials = tiling.patch.cell.materials.take(tiling.patch.source)
    for region in regions:
        materials = materials.with_material(np.isin(tiling.part_elements, region.elements), region.material)
    return materials


def _one_element_a_period(bounds: Array, period: Array) -> Mesh:
    """The macro mesh of a rectangle, which has none of its own."""
    columns, rows = np.ceil((bounds[1] - bounds[0]) / period - _ROUNDING).astype(int)
    return rectangle_mesh(bounds, columns, rows, Q8)
