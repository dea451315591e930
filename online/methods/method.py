"""What every method is: an object that builds its mesh and its law, and says what it reports and checkpoints."""

from abc import ABC, abstractmethod
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, ClassVar

import numpy as np

from morphfe.fullorder.base.arrays import Array
from morphfe.fullorder.base.stopwatch import Stopwatch
from morphfe.fullorder.base.units import Units
from morphfe.fullorder.cell.cell import Cell
from morphfe.fullorder.cluster import Client
from morphfe.fullorder.fem.mesh import Mesh
from morphfe.fullorder.laws.law import Law
from morphfe.fullorder.laws.layout import NODAL_V
from morphfe.fullorder.laws.material import Materials
from morphfe.fullorder.rve.solver import RveSolver
from morphfe.online.contact.boundary import Boundary
from morphfe.online.contact.faces import FaceContact
from morphfe.online.contact.log import ContactLog
from morphfe.online.contact.walls import WallContact
from morphfe.online.potential import build_problem, domains_of
from morphfe.online.structure.domain import Domain
from morphfe.online.structure.part import Part, Structure
from morphfe.online.structure.problem import Problem
from morphfe.online.structure.terms import Check, Trial
from morphfe.online.theories.edges.holds import PatternHolds
from morphfe.online.theories.theory import Corrections, Theory
from morphfe.online.tiling.footprint import Footprint
from morphfe.online.tiling.groups import wall_edges
from morphfe.online.tiling.tiles import Zone
from morphfe.online.zones.zoned import ZonedPart
from morphfe.surrogate.model.gate import DEFAULT_TOLERANCE
from morphfe.surrogate.model.model import Model


@dataclass(frozen=True)
class Setting:
    """What the user chose. A method takes from it what it needs."""

    cell_if_any: Cell | None
    units: Units
    theory: Theory
    part: Part
    tolerance: float = DEFAULT_TOLERANCE
    zone: Zone | None = None  # in which every hole is to be meshed
    seeks_trouble: bool = False  # whether each step is to say where the holes should be meshed too

    @property
    def cell(self) -> Cell:
        """For the methods that are chosen only where there is one."""
        assert self.cell_if_any is not None
        return self.cell_if_any

    @cached_property
    def footprint(self) -> Footprint:
        return Footprint(self.cell, self.part)

    @cached_property
    def zoned(self) -> ZonedPart | None:
        """For a method that homogenizes the rest of the part."""
        return ZonedPart(self.zone) if self.zone else None

    def materials_record(self) -> dict[str, list[dict[str, Any]]]:
        """The keys of a case that give each material of the cell and of the solid regions, in the user's units."""
        of_cell = self.cell_if_any.materials.distinct if self.cell_if_any else ()
        return {
            "cell": [material.scaled(self.units.stress).record() for material in of_cell],
            "solid": [region.material.scaled(self.units.stress).record() for region in self.part.regions],
        }


@dataclass(frozen=True)
class StepReport:
    """What a method keeps of a converged step, in reduced units."""

    macro_fields: Array  # (nodes of the macro mesh, 2 + n): v0 and the amplitudes
    largest_amplitude: float
    arrays: dict[str, Array] = field(default_factory=dict)  # under their keys in the step's file
    element_means: dict[str, Array] = field(default_factory=dict)  # (elements, ...), beyond those of every run

    @classmethod
    def of_fields(cls, macro_fields: Array, arrays: dict[str, Array]) -> "StepReport":
        return cls(macro_fields, float(np.abs(macro_fields[:, NODAL_V]).max(initial=0)), arrays)


class Method(ABC):
    """A run makes a method, puts supports and loads on its `part`, and then calls `start`, `problem` and `close`."""

    name: ClassVar[str]
    needs_model: ClassVar[bool] = False
    without_model: ClassVar[str | None] = None  # the method that gives the same answer where there is no model
    uses_elements: ClassVar[bool] = True  # false if it takes only the outline from the part, and makes its own mesh
    has_rves: ClassVar[bool] = False  # which can be solved again from a stored run
    has_amplitudes: ClassVar[bool] = False  # as fields. Only then can it be joined to a zone
    is_reference: ClassVar[bool] = False  # whether others can be validated against it
    approximates: ClassVar[str | None] = None  # the method that it must agree with, to within the tolerance
    # In l. Where the solver has not seen the pattern's bifurcation, the pattern counts as started at this amplitude.
    onset_amplitude: ClassVar[float] = 0.01

    part: Part  # on which it solves
    macro_mesh: Mesh  # on which it reports v0 and the amplitudes
    n_modes: int  # the amplitudes among the nodal fields of `part`
    law: Law  # which fills the part outside its solid regions, once started
    domain: Domain  # of that law, once there is a problem

    def __init__(self, setting: Setting) -> None:
        self.setting = setting
        self.theory = setting.theory
        self.part = setting.part
        self.macro_mesh = setting.part.mesh
        self.n_modes = 0
        self.corrections = Corrections()
        self.contact_log: ContactLog | None = None  # if the cell has contact

    @classmethod
    def for_setting(cls, setting: Setting) -> "Method":
        """One of this class, unless the setting leaves it nothing to do."""
        return cls(setting)

    @abstractmethod
    def start(self, model: Model | None = None, client: Client | None = None) -> None:
        """Build the `law` for a new run. There is a `model` if the method needs one."""

    def close(self) -> None:
        """Free what `start` took on a cluster."""
        return

    def require_memory(self, points: int, certifying: bool, on_cluster: bool) -> None:
        """Refuse a run that cannot fit on this machine."""
        return

    @abstractmethod
    def warm_up_law(self) -> Law:
        """A law that runs the same kernels as the run's own, on any points, and leaves that one untouched."""

    def rve_tools(self) -> tuple[Model | None, RveSolver | None]:
        """The guide and the solver with which the run's RVEs are solved again most quickly."""
        return None, None

    @property
    def meshed_share(self) -> float:
        """Of the holes."""
        return self.setting.zone.share if self.setting.zone else 0.0

    def walls(self) -> tuple[Array, Array]:
        """Where holes are meshed: the edges of their walls, and those on seams."""
        return wall_edges(self.setting.footprint, self.part)

    @cached_property
    def boundary(self) -> Boundary:
        return Boundary(self.part, self.walls()[0] if self.setting.cell_if_any else None)

    @property
    def materials(self) -> Materials:
        """Of the elements of `part`. A homogenized one counts as the softest of its cell's."""
        softest = min(self.setting.cell.materials.distinct, key=lambda material: material.shear_modulus)
        return self.part.materials_with(softest)

    def _face_contact(self) -> FaceContact | None:
        if not (self.part.contact and len(self.boundary.faces)):
            return None
        in_holes = next((term for term in self.corrections.terms if isinstance(term, WallContact)), None)
        return FaceContact(self.boundary, self.materials, in_holes)

    def solid_shares(self) -> Array:
        """The share (elements,) of each element's area that is not a hole."""
        return np.ones(self.part.mesh.element_count)

    def pattern_holds(self, structure: Structure) -> PatternHolds | None:
        """What the supports and solids of the real part do to the amplitudes; None if this method has none."""
        return None

    def problem(self, structure: Structure, watch: Stopwatch, is_solved: bool = True) -> Problem:
        """The potential of a structure that was built on `part`. For `is_solved`, see `Problem`."""
        with watch("other"):
            domains = domains_of(structure, self.law, watch, self.corrections.quadrature)
            self.domain = domains[0]
            terms = [*self.corrections.terms, *filter(None, [self.contact_log, self._face_contact()])]
            return build_problem(structure, domains, watch, terms, self.setting.cell_if_any, is_solved)

    def macro_fields(self, fields: Array) -> Array:
        """v0 and any amplitudes on the `macro_mesh`, from the nodal `fields` of its part."""
        return fields

    @abstractmethod
    def report(self, trial: Trial) -> StepReport: ...

    def checks(self) -> dict[str, Check]:
        """What to look for in a converged step, by the kind of warning."""
        return {}

    def stop_auditing(self) -> None:
        """Until the next `start`."""
        return

    @contextmanager
    def probed(self) -> Iterator[None]:
        """In this block, after a commit, its law is smooth and leaves no trace. So it can be differenced."""
        try:
            yield
        finally:
            self.law.discard()

    def start_beside(self, other: "Method") -> None:
        """Take what the law of an `other` of its kind remembers, whose case differs only a little."""
        return

    def certifier(self) -> "Method | None":
        """A started method with the exact law, if this one's law is an approximation. The caller closes it."""
        return None

    def checkpoint(self) -> dict[str, Array]:
        """The arrays that a restart needs, beyond those of `report`."""
        return {}

    def status(self) -> dict[str, Any]:
        """The counts so far, as JSON."""
        return {"rve_iterations": 0}

    def restore(self, arrays: dict[str, Array], status: dict[str, Any]) -> None:
        """Go on after a stored step, whose `arrays` hold the checkpoint in the section "resume"."""
        return

    def summary(self) -> dict[str, Any]:
        """The method's entries in summary.json."""
        contact = {"contact": self.contact_log.summary()} if self.contact_log else {}
        return {"exact_share": 1.0, "meshed_share": self.meshed_share} | contact
