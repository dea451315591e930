"""The fully resolved part: every hole is meshed, and the micromorphic fields are recovered afterwards."""

from dataclasses import replace
from functools import cached_property

import numpy as np

from morphfe.fullorder.base.arrays import Array
from morphfe.fullorder.cell.cell import solid_law
from morphfe.fullorder.cluster import Client
from morphfe.fullorder.fem.building import rectangle_mesh
from morphfe.fullorder.fem.mesh import Mesh
from morphfe.fullorder.fem.shapes import Q8
from morphfe.fullorder.laws.law import Law
from morphfe.fullorder.laws.material import Materials
from morphfe.fullorder.laws.solid import SolidLaw
from morphfe.online.contact.log import ContactLog
from morphfe.online.contact.overlap import MeshedHoles
from morphfe.online.contact.walls import WallContact, meshed_walls
from morphfe.online.methods.method import Method, Setting, StepReport
from morphfe.online.structure.terms import Check, Trial
from morphfe.online.theories.theory import Corrections
from morphfe.online.tiling.groups import with_groups_of
from morphfe.online.tiling.recovery import Recovery, window_of
from morphfe.online.tiling.tiling import tile_part
from morphfe.surrogate.model.model import Model

_ROUNDING = 1e-6  # of a number of periods


class Resolved(Method):
    """It reports v0 and v on the part's own mesh."""

    name = "resolved"
    uses_elements = False
    is_reference = True

    def __init__(self, setting: Setting) -> None:
        super().__init__(setting)
        cell = setting.cell
        part = setting.part
        footprint = setting.footprint
        tiling = tile_part(footprint)
        mesh = with_groups_of(footprint, tiling.mesh, tiling.part_elements)
        rules = tuple(block.shape.standard_points for block in mesh.blocks)
        self.part = replace(part, mesh=mesh, rules=rules, regions=())
        macro = _one_element_a_period(part.mesh.bounds, window_of(cell)) if part.is_rectangle else part.mesh
        self.macro_mesh = macro

        patterned = np.ones(len(macro.nodes), bool) if part.is_rectangle else ~part.in_solids
        corotational = setting.theory.corotational
        self.recovery = Recovery.of(tiling.patch, macro, patterned, footprint.lattice.encloses, corotational)
        self._materials = tiling.materials
        self.law = solid_law(tiling.materials, self.recovery.points)
        walls = meshed_walls(mesh, tiling.materials, footprint.whole) if cell.contact else None
        if walls:
            contact = WallContact(walls)
            self.corrections = Corrections(terms=(contact,))
            self.contact_log = ContactLog(contact.closed_share)

    @property
    def meshed_share(self) -> float:
        return 1.0

    @property
    def materials(self) -> Materials:
        return self._materials

    def start(self, model: Model | None = None, client: Client | None = None) -> None:
        """The solid's law has no memory, so there is nothing to renew."""

    def warm_up_law(self) -> Law:
        return SolidLaw(self.setting.cell.materials.distinct[0])

    def macro_fields(self, fields: Array) -> Array:
        return self.recovery.fields(fields)

    def report(self, trial: Trial) -> StepReport:
        return StepReport.of_fields(self.macro_fields(trial.fields), {})

    @cached_property
    def _holes(self) -> MeshedHoles:
        return MeshedHoles(self.part.mesh, self.setting.cell)

    def checks(self) -> dict[str, Check]:
        return {"holes": self._holes.check}


def _one_element_a_period(bounds: Array, period: Array) -> Mesh:
    """The macro mesh of a rectangle, which has none of its own."""
    columns, rows = np.ceil((bounds[1] - bounds[0]) / period - _ROUNDING).astype(int)
    return rectangle_mesh(bounds, columns, rows, Q8)
