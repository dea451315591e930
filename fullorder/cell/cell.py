"""The periodic cell, in reduced units and centred on the origin."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np
from scipy.sparse import csr_array, eye_array, kron

from morphfe.fullorder.cell.periodicity import periodic_identity
from morphfe.fullorder.cell.stackings import STACKINGS
from morphfe.fullorder.fem.assembly import Assembler
from morphfe.fullorder.fem.integration import Points, integration_points, mass_times
from morphfe.fullorder.fem.mesh import Mesh
from morphfe.fullorder.laws.solid import SolidLaw
from morphfe.fullorder.support.arrays import Array
from morphfe.fullorder.support.errors import InputError
from morphfe.fullorder.support.storage import digest
from morphfe.fullorder.support.units import Units


@dataclass(frozen=True, eq=False)
class Cell:
    """A mesh with its materials, periods and patterning modes."""

    mesh: Mesh
    periods: Array  # (2, 2), one in each row
    identity: Array  # (nodes,) the same for periodic images, counted from zero
    moduli: Array  # (elements, 3): a1, a2, kappa
    modes: Array  # (n, nodes, 2)
    units: Units

    @classmethod
    def from_mesh(cls, mesh: Mesh, periods: Array, moduli: Array, length: float) -> Self:
        """A cell without modes from a mesh, periods and moduli (3,) or (elements, 3), all in the user's units."""
        identity = periodic_identity(mesh, periods)
        moduli = np.broadcast_to(np.asarray(moduli, float), (mesh.element_count, 3))
        units = Units(length, float(moduli[:, 0].min()))
        nodes = (mesh.nodes - mesh.bounds.mean(axis=0)) / length
        # An order that depends on the geometry alone, so that stored modes and models fit a renumbered mesh.
        order = np.argsort(nodes @ [1, np.e / np.pi])
        first = np.unique(identity[order], return_index=True)[1]
        identity = np.argsort(np.argsort(first))[identity[order]]
        mesh, no_modes = replace(mesh, nodes=nodes).renumbered(order), np.zeros((0, len(nodes), 2))
        cell = cls(mesh, periods / length, identity, moduli / units.stress, no_modes, units)
        if cell.assembler.weights.sum() > 1.0001 * cell.area:
            raise InputError("The cell's mesh is larger than one period. Correct [cell] periods, stacking or size.")
        return cell

    @classmethod
    def built_in(cls, stacking: str, size: float, diameter: float, resolution: str, moduli: Array) -> "Cell":
        """A lattice of holes that are `size` apart."""
        lattice = STACKINGS[stacking]
        cell = cls.from_mesh(lattice.mesh(diameter / size, resolution), lattice.periods, moduli, 1.0)
        return replace(cell, modes=lattice.modes(cell.mesh.nodes), units=replace(cell.units, length=size))

    @property
    def n_modes(self) -> int:
        return len(self.modes)

    @property
    def state_size(self) -> int:
        return 4 + 3 * self.n_modes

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
        return Assembler(self.points, len(self.mesh.nodes), 0)

    @cached_property
    def material(self) -> SolidLaw:
        """The law at the cell's integration points."""
        return self.solid_law(np.arange(self.mesh.element_count), self.points)

    def solid_law(self, elements: Array, points: list[Points]) -> SolidLaw:
        """The law at the `points` of a mesh whose elements are copies of the cell's `elements`."""
        return SolidLaw(at_points(self.moduli[elements], points))

    @cached_property
    def ansatz(self) -> Array:
        """G (k, nodes, 2): the nodal displacement that each entry of the state gives, fluctuation aside."""
        return ansatz_at(self.mesh.nodes, self.modes)

    def integrate_against(self, fields: Array) -> Array:
        """M times fields (c, nodes, 2): a dot product with the result integrates over the solid."""
        columns = fields.transpose(1, 0, 2).reshape(len(self.mesh.nodes), -1)
        return mass_times(self.points, columns).reshape(len(columns), -1, 2).transpose(1, 0, 2)

    def without_mean(self, fields: Array) -> Array:
        """Fields (c, nodes, 2) less their means over the solid."""
        return fields - (self._nodal_shares * fields).sum(axis=1, keepdims=True)

    def constraints(self, fields: Array) -> Array:
        """Rows (c, nodes, 2) that average w, less its mean, against `fields`. They ignore translations."""
        return self.integrate_against(self.without_mean(fields)) / self.area if len(fields) else fields

    @cached_property
    def _nodal_shares(self) -> Array:
        weights = mass_times(self.points, np.ones((len(self.identity), 1)))
        return weights / weights.sum()

    def periodic_basis(self) -> csr_array:
        """The matrix that spreads periodic fields, with one node held, to all unknowns."""
        count = len(self.identity)
        return kron(csr_array((np.ones(count), (np.arange(count), self.identity)))[:, 1:], eye_array(2), "csr")

    def volume_averages(self) -> Array:
        """The paper's averaged tangents at rest (k, k), with no relaxation of the fluctuation."""
        at_rest = self.material.evaluate(np.zeros((len(self.assembler.weights), 4)))
        ansatz = self.ansatz.reshape(self.state_size, -1)
        return ansatz @ (self.assembler.matrix(self.assembler.stiffness(at_rest.tangent)) @ ansatz.T) / self.area

    def signature(self) -> dict[str, Array]:
        """What a model depends on: ratios only, and no numbering of the user's."""
        lumped = np.zeros((len(self.mesh.nodes), 4))
        for block, moduli in zip(self.mesh.blocks, self.mesh.by_block(self.moduli)):
            np.add.at(lumped, block.cells, np.column_stack([np.ones(len(moduli)), moduli])[:, None])
        mesh = np.column_stack([self.mesh.nodes, lumped[:, 0], self.identity])
        return {"mesh": mesh, "modes": self.modes, "material": lumped[:, 1:] / lumped[:, :1]}

    def fingerprint(self) -> str:
        """A short name for the signature. Use `differences` to compare cells: rounding can split equal ones."""
        return digest({name: np.round(array, 5) + 0.0 for name, array in self.signature().items()})[:16]

    def differences(self, signature: dict[str, Array]) -> list[str]:
        """The parts of another cell's signature that differ from this one's."""
        own = self.signature()
        alike = {k: v.shape == signature[k].shape and np.allclose(v, signature[k], 1e-6, 1e-5) for k, v in own.items()}
        return [name for name, same in alike.items() if not same] if alike["mesh"] else ["mesh"]


def ansatz_at(places: Array, modes: Array) -> Array:
    """G (k, p, 2) of u = H X + sum (v + X . grad v) phi = q G, at `places` (p, 2) where the modes are (n, p, 2)."""
    affine = [np.outer(places[:, j], np.eye(2)[i]) for i in range(2) for j in range(2)]
    patterns = [mode * factor for mode in modes for factor in (1, *places.T[:, :, None])]
    return np.array([*affine, *patterns])


def at_points(by_element: Array, points: list[Points]) -> Array:
    """Values (elements, ...) repeated for each integration point."""
    counts = np.concatenate([np.full(len(part.weights), part.weights.shape[1]) for part in points])
    return np.repeat(by_element, counts, axis=0)
