"""What is to be solved, in reduced units: a `Part` is the body, and a `Structure` is that body held and loaded."""

from dataclasses import dataclass, field, replace

import numpy as np

from morphfe.fullorder.base.arrays import Array
from morphfe.fullorder.fem.mesh import Mesh
from morphfe.fullorder.fem.shapes import Q4
from morphfe.fullorder.laws.layout import DIMENSIONS, Layout
from morphfe.fullorder.laws.material import Material, Materials
from morphfe.online.structure.constraints import Constraints
from morphfe.online.structure.hole_field import HoleField
from morphfe.online.structure.integration import Integration
from morphfe.online.structure.loading import LoadPath, Schedule
from morphfe.online.structure.loads.hole_pressure import HolePressure
from morphfe.online.structure.measured import MeasuredCurve
from morphfe.online.structure.terms import Term, Trial
from morphfe.online.structure.tools.tool import Tool

AS_GIVEN = "as given"  # in `Structure.pattern_at_supports`


@dataclass(frozen=True)
class HourglassConstants:
    """The paper's stabilization constants."""

    alpha1: float
    alpha2: float
    beta: tuple[float, ...]  # one for each mode


@dataclass(frozen=True)
class Region:
    """Elements that are solid, and so have no cell and no amplitudes."""

    elements: Array
    material: Material


@dataclass(frozen=True)
class Imperfection:
    """The standard deviations of each meshed hole's diameter, and of its centre along each axis."""

    diameter: float
    position: float
    seed: int


@dataclass(frozen=True)
class Joint:
    """How a mesh falls into the homogenized part and the zones. The two share no node, and ties join them."""

    is_meshed: Array  # (elements,) in a zone
    first_meshed_node: int  # those of the homogenized part come before it
    edges: Array  # on the seams, from both sides; as in `Mesh.edges`
    links: Array  # (l, 2) pairs of nodes that the ties hold together
    outline: Array  # (s, 2, 2) the ends of the straight pieces of the part's outline that lie in the zones


@dataclass(frozen=True)
class Part:
    """A mesh, and how to integrate on it."""

    mesh: Mesh
    rules: tuple[int, ...]  # integration points per element, for each block
    hourglass: str | HourglassConstants = "condensed"
    local_switch: bool = False
    is_rectangle: bool = False  # given by its corners alone, so that any mesh of it would do
    lattice_origin: Array | None = None  # (2,) a corner of the cell's bounding box; by default the mesh's lower left
    edge_terms: bool = True  # whether the theory may correct the free edges
    contact: bool = False  # whether its faces press on each other
    regions: tuple[Region, ...] = ()  # no two share an element; the method fills the other elements
    periodic_shifts: tuple[Array, ...] = ()  # each (2,), from a periodic side to its image
    rim: float | None = None  # holes that are nearer to the outline are left out; by default it cuts them
    imperfection: Imperfection | None = None
    joint: "Joint | None" = None  # if the mesh has zones, whose elements are then among the regions
    parameters: tuple[str, ...] = ()  # of the states outside the regions, as in `Layout`
    holes: HoleField | None = None  # if they change over the part
    reference_count: int = 0  # the last nodes belong to no element, and carry the motion of a tool or a free jump

    def offsets_at(self, places: Array) -> Array:
        """The geometry (p, parameters) of the states at `places` (p, 2)."""
        return self.holes.at(places) if self.holes else np.zeros((len(places), 0))

    def with_reference_nodes(self, count: int) -> "Part":
        """They lie in the middle of the mesh, where they change no bound. Their places mean nothing."""
        nodes = np.vstack([self.mesh.nodes, *[self.mesh.bounds.mean(axis=0)] * count])
        return replace(self, mesh=replace(self.mesh, nodes=nodes), reference_count=count) if count else self

    @property
    def is_reference(self) -> Array:
        """Which nodes (nodes,) are reference nodes."""
        count = len(self.mesh.nodes)
        return np.arange(count) >= count - self.reference_count

    @property
    def is_solid(self) -> Array:
        """Which elements (elements,) are in a region."""
        is_solid = np.zeros(self.mesh.element_count, bool)
        for region in self.regions:
            is_solid[region.elements] = True
        return is_solid

    def materials_with(self, filling: Material) -> Materials:
        """Those of all elements, with the `filling` outside the regions."""
        materials = Materials.uniform(filling, self.mesh.element_count)
        for region in self.regions:
            materials = materials.with_material(region.elements, region.material)
        return materials

    @property
    def solid_regions(self) -> list[Region]:
        """The regions outside the zones."""
        return [each for each in self.regions if not (self.joint and self.joint.is_meshed[each.elements[0]])]

    @property
    def in_solids(self) -> Array:
        """Which nodes (nodes,) belong to a region or to no element, and so have no amplitudes."""
        in_solids = np.zeros(len(self.mesh.nodes), bool)
        in_solids[self.mesh.nodes_of(np.flatnonzero(self.is_solid))] = True
        return in_solids | self.in_zones | self.is_reference

    @property
    def in_zones(self) -> Array:
        """Which nodes (nodes,) belong to the meshed holes of a zone."""
        count = len(self.mesh.nodes)
        return (np.arange(count) >= (self.joint.first_meshed_node if self.joint else count)) & ~self.is_reference

    @property
    def point_counts(self) -> Array:
        """The number of integration points (elements,) in each element. Regions have no hourglass control."""
        blocks = self.mesh.blocks
        sizes = [len(block.cells) for block in blocks]
        stable_rules = [Q4.standard_points if block.shape == Q4 else rule for block, rule in zip(blocks, self.rules)]
        counts = np.where(self.is_solid, np.repeat(stable_rules, sizes), np.repeat(self.rules, sizes))
        if self.joint is None:
            return counts
        return np.where(self.joint.is_meshed, np.repeat([each.shape.standard_points for each in blocks], sizes), counts)


@dataclass(frozen=True)
class Attachment:
    """Where one support, load or periodic side acts."""

    role: str  # "support", "load" or "periodic"
    name: str  # which begins the names of its columns in the history
    found_as: str  # what the name turned out to mean, such as "side of the bounding box"
    nodes: Array
    edges: Array | None = None  # as in `Mesh.edges`, for a load that acts along edges
    reacting: Array | None = None  # (nodes, 2): the prescribed unknowns whose reactions are this attachment's
    place: Array | None = None  # (2,), if it acts at a point
    weights: Array | None = None  # of `nodes` in its displacement; by default all count alike
    axes: tuple[int, ...] = ()  # along which a support holds all its `nodes`, whether or not an earlier one does too
    pairs: Array | None = None  # (p, 2), of a second periodic side: each node of the first, and its image on this one

    def reacts_at(self, node: int, axis: int) -> bool:
        return self.reacting is not None and bool(self.reacting[node, axis])


@dataclass(frozen=True)
class Structure:
    """A part with its constraints, loads and probes. Nodal arrays are (nodes, 2 + n), as in `layout`."""

    part: Part
    constraints: Constraints
    loads: tuple[Term, ...] = ()
    tools: tuple[Tool, ...] = ()  # the force that drives one is among the `loads`
    path: LoadPath = field(default_factory=LoadPath)
    attachments: tuple[Attachment, ...] = ()
    probes: dict[str, Array] = field(default_factory=dict)  # places (2,)
    measured: tuple[MeasuredCurve, ...] = ()
    warnings: tuple[str, ...] = ()  # about how the mesh and its names were read
    notes: tuple[str, ...] = ()
    pattern_at_supports: dict[str, str] = field(default_factory=dict)  # what each does to v, in words
    misheld: tuple[str, ...] = ()  # the supports whose v is not what their cut demands
    as_written: Constraints | None = None  # before any v was taken from the cuts, if some was

    @property
    def mesh(self) -> Mesh:
        return self.part.mesh

    @property
    def n_modes(self) -> int:
        """The number of amplitudes among the fields of a node."""
        return self.constraints.shape[1] - DIMENSIONS

    @property
    def layout(self) -> Layout:
        """Of a state that has all those fields, and no parameters."""
        return Layout(self.n_modes)

    @property
    def point_count(self) -> int:
        """The number of integration points outside the regions."""
        return int(self.part.point_counts[~self.part.is_solid].sum())

    def parameters(self, integration: Integration) -> Schedule:
        """The `Parameters` of the part outside its regions."""
        pressures = [load.at_points(integration) for load in self.loads if isinstance(load, HolePressure)]
        offsets = self.part.offsets_at(integration.places())
        none = np.zeros((len(offsets), len(self.part.parameters) - offsets.shape[1]))
        return lambda time: np.hstack([sum((each(time) for each in pressures), none), offsets])

    def on_the_part(self, trial: Trial) -> Trial:
        """The `trial` without the reference nodes, as a method knows the mesh."""
        if not self.part.reference_count:
            return trial
        own = slice(-self.part.reference_count)
        return replace(trial, fields=trial.fields[own], residual=trial.residual[own])

    def at_rest(self) -> Array:
        """New nodal fields that are zero."""
        return np.zeros(self.constraints.shape)
