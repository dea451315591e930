"""The periodic cell, in reduced units and centred on the origin."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache
from typing import Self

import numpy as np
from scipy.sparse import csr_array, eye_array, kron

from morphfe.fullorder.base.arrays import Array
from morphfe.fullorder.base.errors import InputError
from morphfe.fullorder.base.interpolant import CONSTANT, Interpolant
from morphfe.fullorder.base.units import Units
from morphfe.fullorder.cell import signatures
from morphfe.fullorder.cell.family import Family
from morphfe.fullorder.cell.periodicity import periodic_identity
from morphfe.fullorder.cell.pores import Pores, harmonics
from morphfe.fullorder.fem.assembly import Assembler
from morphfe.fullorder.fem.building import sorting_order
from morphfe.fullorder.fem.integration import Points, integration_points, mass_times
from morphfe.fullorder.fem.mesh import Mesh
from morphfe.fullorder.laws.layout import H_SIZE, SOLID, Layout, displacement_gradient
from morphfe.fullorder.laws.material import Material, Materials, MaterialsLike, as_materials
from morphfe.fullorder.laws.solid import SolidLaw

_KEPT_MESHES = 32
_UNEVEN = np.array([-0.31, -0.17, 0.13, 0.07])  # of each largest offset
_FULLEST_PERIOD = 1.0001  # the share that a solid may fill: all of it, with coordinates in single precision


@dataclass(frozen=True, eq=False)
class Cell:
    """A mesh with its materials, periods and patterning modes."""

    mesh: Mesh
    periods: Array  # (2, 2), one in each row
    identity: Array  # (nodes,) the same for periodic images, counted from zero
    materials: Materials  # of each element
    modes: Array  # (n, nodes, 2)
    units: Units
    contact: bool = False  # whether the walls of each hole press on each other, or pass through
    parameters: tuple[str, ...] = ()  # of its states, as in `Layout`
    family: Family | None = None  # of a built-in cell, which is its reference

    @classmethod
    def from_mesh(cls, mesh: Mesh, periods: Array, materials: MaterialsLike, length: float) -> Self:
        """A cell without modes, from a mesh, its periods and its materials in the user's units. `length` is l."""
        identity = periodic_identity(mesh, periods)
        materials = as_materials(materials).spread_over(mesh.element_count)
        units = Units(length, materials.stress_unit)
        nodes = (mesh.nodes - mesh.bounds.mean(axis=0)) / length
        # An order that depends on the geometry alone, so that stored modes and models fit a renumbered mesh.
        order = sorting_order(nodes)
        cell = cls(
            mesh=replace(mesh, nodes=nodes).renumbered(order),
            periods=periods / length,
            identity=_in_order_of_appearance(identity[order]),
            materials=materials.reduced(units.stress),
            modes=np.zeros((0, len(nodes), 2)),
            units=units,
        )
        if cell.assembler.weights.sum() > _FULLEST_PERIOD * cell.area:
            raise InputError("The cell's mesh is larger than one period. Correct [cell] periods, stacking or size.")
        return cell

    @classmethod
    def built_in(cls, stacking: str, size: float, diameter: float, resolution: str, material: MaterialsLike) -> "Cell":
        """A lattice of holes that are `size` apart."""
        values = (diameter / size, diameter / size, 0.0, 0.0)
        return cls.of_family(Family(Pores(stacking, resolution), values, values), size, material)

    @classmethod
    def of_family(cls, family: Family, length: float, material: MaterialsLike) -> "Cell":
        """Its reference, with the stacking's modes. `length` is l."""
        (only,) = as_materials(material).distinct
        cell = cls._meshed(family.pores, tuple(family.reference), only)
        modes = family.pores.modes(cell.mesh.nodes)
        units = replace(cell.units, length=length)
        return replace(cell, modes=modes, units=units, parameters=family.names, family=family)

    @staticmethod
    @lru_cache(maxsize=_KEPT_MESHES)
    def _meshed(pores: Pores, values: tuple[float, ...], material: Material) -> "Cell":
        """The runs of a design or a sweep build the same few again and again."""
        rays = Family(pores, values, values).rays
        return Cell.from_mesh(replace(rays.mesh, nodes=rays.nodes(np.array(values))), pores.periods, material, 1.0)

    def in_family(self, family: Family) -> "Cell":
        """The reference of another `family`, with all else as this cell has it."""
        cell = Cell.of_family(family, self.units.length, self.materials.distinct[0])
        parameters = (*self.layout.without_geometry().parameters, *family.names)
        return replace(cell, materials=self.materials, units=self.units, contact=self.contact, parameters=parameters)

    @property
    def is_graded(self) -> bool:
        return bool(self.layout.geometry_names)

    @cached_property
    def has_stackings_modes(self) -> bool:
        """Only these follow the holes. Others keep their nodal values throughout a family."""
        own = self.family.pores.modes(self.mesh.nodes) if self.family else None
        return own is not None and own.shape == self.modes.shape and np.allclose(own, self.modes)

    def offsets_in(self, states: Array) -> Array:
        """The geometry (..., p) of `states`, with or without their grad v."""
        return states[..., states.shape[-1] - len(self.layout.geometry_names) :]

    def harmonics_at(self, offsets: Array) -> Array:
        """By how much (..., 2, 3) those of `pores.py` differ from the reference's at `offsets` (..., p)."""
        assert self.family is not None
        return harmonics(self.family.values(offsets)) - harmonics(self.family.reference)

    def nodes_at(self, offsets: Array) -> Array:
        """Those (..., nodes, 2) of the members with `offsets` (..., p). A uniform cell has only its own (nodes, 2)."""
        if not (self.family and self.is_graded):
            return self.mesh.nodes
        return self.mesh.nodes + np.tensordot(self.harmonics_at(offsets), self.family.rays.moves, 2)

    def modes_at(self, nodes: Array) -> Array:
        """Those (n, nodes, 2) of the member with these `nodes`."""
        return self.family.pores.modes(nodes) if self.family and self.has_stackings_modes else self.modes

    def member(self, offsets: Array) -> "Cell":
        """The uniform cell with these `offsets` (p,), with its nodes numbered as this one's."""
        if not (self.family and self.is_graded):
            return self
        nodes = self.nodes_at(offsets)
        return replace(
            self,
            mesh=replace(self.mesh, nodes=nodes),
            modes=self.modes_at(nodes),
            parameters=self.layout.without_geometry().parameters,
            family=self.family.member(offsets),
        )

    def member_in(self, state: Array) -> "Cell":
        """That of a `state` (k,)."""
        return self.member(self.offsets_in(state))

    def copies(self, centres: Array, offsets_at: Callable[[Array], Array]) -> Array:
        """The nodes (c, nodes, 2) of cells about their `centres` (c, 2). Each hole has the offsets at its own."""
        if not (self.family and self.is_graded):
            return np.broadcast_to(self.mesh.nodes, (len(centres), *self.mesh.nodes.shape))
        rays = self.family.rays
        nodes = np.tile(self.mesh.nodes, (len(centres), 1, 1))
        for hole, centre in enumerate(rays.centres):
            own = rays.holes == hole
            nodes[:, own] += np.tensordot(self.harmonics_at(offsets_at(centres + centre)), rays.moves[:, :, own], 2)
        return nodes

    @cached_property
    def typical(self) -> "Cell":
        """A member that has no more symmetry than all others. The reference may have equal or round holes by chance."""
        if not (self.family and self.is_graded):
            return self
        return self.member(self.family.reach * _UNEVEN[: len(self.family.reach)])

    @property
    def interpolant(self) -> Interpolant:
        """Between the `samples`."""
        return self.family.interpolant if self.family and self.is_graded else CONSTANT

    @cached_property
    def samples(self) -> list["Cell"]:
        """The plain members whose constants stand for the family's."""
        return [self.member(offsets).plain for offsets in self.interpolant.points]

    @property
    def corner(self) -> Array:
        """The lower left one (2,) of its bounding box, without the bulges of a biholar cell's sides."""
        return -np.diag(self.periods) / 2 if self.family and self.family.pores.bulge else self.mesh.bounds[0]

    @property
    def solid_share(self) -> float:
        return float(self.assembler.weights.sum() / self.area)

    def solid_shares(self, offsets: Array) -> Array:
        """Those (m,) of the members with `offsets` (m, p). A uniform cell has one."""
        return self.interpolant(np.array([each.solid_share for each in self.samples]), offsets)

    @property
    def n_modes(self) -> int:
        return len(self.modes)

    @property
    def layout(self) -> Layout:
        return Layout(self.n_modes, self.parameters)

    @cached_property
    def plain(self) -> "Cell":
        """With walls that pass through each other, and no parameters. The theories' constants are those of this one."""
        if self.is_graded:
            return self.member(np.zeros(len(self.layout.geometry_names))).plain
        return replace(self, contact=False, parameters=()) if self.contact or self.parameters else self

    @property
    def area(self) -> float:
        """Holes included."""
        return float(abs(np.linalg.det(self.periods)))

    @cached_property
    def masters(self) -> Array:
        """The first node of each class of periodic images."""
        return np.unique(self.identity, return_index=True)[1]

    @cached_property
    def points(self) -> list[Points]:
        return [integration_points(self.mesh.nodes, block) for block in self.mesh.blocks]

    @cached_property
    def assembler(self) -> Assembler:
        """Plain assembly on the mesh, without periodicity. The RVE solver has its own."""
        return Assembler(self.points, len(self.mesh.nodes), SOLID)

    @cached_property
    def law(self) -> SolidLaw:
        """The law at the cell's integration points."""
        return solid_law(self.materials, self.points)

    def solid_law(self, elements: Array, points: list[Points]) -> SolidLaw:
        """The law at the `points` of a mesh whose elements are copies of the cell's `elements`."""
        return solid_law(self.materials.take(elements), points)

    @cached_property
    def ansatz(self) -> Array:
        """G (k, nodes, 2): the nodal displacement that each entry of the state gives, fluctuation aside."""
        return np.pad(ansatz_at(self.mesh.nodes, self.modes), ((0, len(self.parameters)), (0, 0), (0, 0)))

    def integrate_against(self, fields: Array) -> Array:
        """M times fields (c, nodes, 2): a dot product with the result integrates over the solid."""
        node_count = len(self.mesh.nodes)
        columns = fields.transpose(1, 0, 2).reshape(node_count, -1)
        return mass_times(self.points, columns).reshape(node_count, -1, 2).transpose(1, 0, 2)

    @cached_property
    def _nodal_shares(self) -> Array:
        """The weights (nodes, 1) of a mean over the solid."""
        weights = mass_times(self.points, np.ones((len(self.mesh.nodes), 1)))
        return weights / weights.sum()

    def without_mean(self, fields: Array) -> Array:
        """Fields (c, nodes, 2) less their means over the solid."""
        return fields - (self._nodal_shares * fields).sum(axis=1, keepdims=True)

    def constraints(self, fields: Array) -> Array:
        """Rows (c, nodes, 2) that average w, less its mean, against `fields`. They ignore translations."""
        if not len(fields):
            return fields
        return self.integrate_against(self.without_mean(fields)) / self.area

    def periodic_basis(self) -> csr_array:
        """The matrix that spreads periodic fields, with the first master held, to all unknowns."""
        count = len(self.mesh.nodes)
        from_masters = csr_array((np.ones(count), (np.arange(count), self.identity)))
        return kron(from_masters[:, 1:], eye_array(2), "csr")

    def volume_averages(self) -> Array:
        """The paper's averaged tangents at rest (k, k), with no relaxation of the fluctuation."""
        at_rest = self.law.evaluate(np.zeros((len(self.assembler.weights), H_SIZE)))
        stiffness = self.assembler.matrix(self.assembler.stiffness(at_rest.tangent))
        ansatz = self.ansatz.reshape(self.layout.size, -1)
        return ansatz @ (stiffness @ ansatz.T) / self.area

    def signature(self) -> dict[str, Array]:
        """What a model depends on: ratios only, and no numbering of the user's."""
        parts = signatures.signature(
            self.mesh, self.identity, self.modes, self.materials, self.contact, self.parameters
        )
        if self.family and self.is_graded:
            parts["range"] = np.array([*self.family.lowest, *self.family.highest, self.family.clearance])
        return parts

    @cached_property
    def _fingerprint(self) -> str:
        return signatures.fingerprint(self.signature())

    def fingerprint(self) -> str:
        """A short name for the signature. Use `differences` to compare cells: rounding can split equal ones."""
        return self._fingerprint

    def differences(self, signature: dict[str, Array]) -> list[str]:
        """What differs from this cell in another's signature, in words that fit after "another"."""
        return signatures.differences(self.signature(), signature)


def _in_order_of_appearance(labels: Array) -> Array:
    """Labels (nodes,) that run from 0 without gaps, renumbered so that each new one is the next number."""
    _, first_places = np.unique(labels, return_index=True)
    new_labels = np.argsort(np.argsort(first_places))
    return new_labels[labels]


def ansatz_at(places: Array, modes: Array) -> Array:
    """G (k, p, 2) of u = H X + sum (v + X . grad v) phi = q G, at `places` (p, 2) where the modes are (n, p, 2)."""
    layout = Layout(len(modes))
    unit_states = np.eye(layout.size)
    affine = places @ displacement_gradient(unit_states).swapaxes(1, 2)
    local_amplitudes = layout.amplitudes(unit_states)[..., None] + layout.amplitude_gradients(unit_states) @ places.T
    return affine + np.einsum("knp,npi->kpi", local_amplitudes, modes)


def at_points(by_element: Array, points: list[Points]) -> Array:
    """Values (elements, ...) repeated for each integration point."""
    counts = [np.full(len(part.weights), part.weights.shape[1]) for part in points]
    return np.repeat(by_element, np.concatenate(counts), axis=0)


def solid_law(by_element: Materials, points: list[Points]) -> SolidLaw:
    """The law at the integration `points` of a mesh whose elements have these materials."""
    return SolidLaw(replace(by_element, index=at_points(by_element.index, points)))
