"""How each column of the history changes with the solution. It mirrors `results/history.py`."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial

import numpy as np

from morphfe.fullorder.base.arrays import Array
from morphfe.fullorder.base.plane import left_of
from morphfe.fullorder.fem.integration import interpolation
from morphfe.fullorder.laws.layout import DIMENSIONS, HOLE_PRESSURE, NODAL_U, H
from morphfe.online.methods.method import Method
from morphfe.online.results.history import ON_THE_SOLID, PROBE_CANDIDATES, levers_of
from morphfe.online.results.reactions import Reactions
from morphfe.online.results.tools import contact_forces
from morphfe.online.structure.domain import DomainState
from morphfe.online.structure.loads.hole_pressure import HolePressure
from morphfe.online.structure.part import Attachment
from morphfe.online.structure.problem import Problem
from morphfe.online.structure.stiffness import Stiffness
from morphfe.online.structure.terms import Trial
from morphfe.online.structure.tools.pressing import Pressing

_AXES = "xy"
_ANTICLOCKWISE = np.array([-1.0, 1.0])  # a moment is  levers . forces  with these signs


@dataclass
class Seed:
    """The derivatives of one column, in reduced units. Those after the first matter where the holes change."""

    unit: float  # of the column
    slope: Array  # (nodes, fields) dJ/du in all
    on_residual: Array | float = 0.0  # (nodes, fields)
    on_energy: float = 0.0
    on_give: Array | None = None  # (nodes, fields)
    on_points: Array | float = 0.0  # (m, k) by the stresses of the lattice, each times its weight
    on_weights: Array | float = 0.0  # (m,) by those weights, beyond that
    on_states: Array | None = None  # (m, k) by the lattice's states themselves


Seeding = Callable[[Trial], Seed]


class Columns:
    """`seeds` has those that have a gradient. A probe in a meshed hole is among the `fitted` ones instead."""

    def __init__(self, problem: Problem, method: Method) -> None:
        self._problem = problem
        self._structure = problem.structure
        self._method = method
        self._units = method.setting.units
        self._reactions = Reactions(problem)
        self.fitted: list[str] = []
        self.seeds: dict[str, Seeding] = {"energy": self._energy, "hourglass_energy": self._constant}
        for entries in (self._of_probes(), self._of_attachments(), self._of_tools()):
            self.seeds.update(entries)
        for load in problem.terms_of(HolePressure):
            self.seeds[f"{load.name}_pressure"] = self._constant
            self.seeds[f"{load.name}_volume_change"] = partial(self._volume, load)

    def _displacements(
        self, prefix: str, nodes: Array, weights: Array, gives: bool = False
    ) -> Iterator[tuple[str, Seeding]]:
        def seed(axis: int, trial: Trial) -> Seed:
            slope = self._structure.at_rest()
            np.add.at(slope[:, axis], nodes, weights)
            return Seed(self._units.length, slope, on_give=slope if gives else None)

        return ((f"{prefix}_u{name}", partial(seed, axis)) for axis, name in enumerate(_AXES))

    def _of_probes(self) -> Iterator[tuple[str, Seeding]]:
        zone = self._method.setting.zone
        for name, place in self._structure.probes.items():
            if self._method.uses_elements:
                (values, _, _), outside = interpolation(self._structure.mesh, place[None], PROBE_CANDIDATES)
                if not (zone and zone.holds(place[None])[0] and outside[0] >= ON_THE_SOLID):
                    yield from self._displacements(name, values.indices, values.data)
                    continue
            self.fitted += [f"{name}_u{axis}" for axis in _AXES]

    def _of_attachments(self) -> Iterator[tuple[str, Seeding]]:
        # Modes that do not rotate leave a couple, which the moments share in a way that is not followed here.
        is_objective = self._method.theory.corotational or not self._structure.n_modes
        for each in self._structure.attachments:
            if each.reacting is not None:
                for axis, name in enumerate(_AXES):
                    yield f"{each.name}_f{name}", partial(self._force, each.name, axis)
            if each.role == "support" and is_objective:
                yield f"{each.name}_moment", partial(self._moment, each.name)
            if each.role == "load":
                weights = np.ones(len(each.nodes)) if each.weights is None else each.weights
                yield from self._displacements(f"{each.name}_mean", each.nodes, weights / weights.sum(), gives=True)
            if each.pairs is not None:
                signs = np.tile([-1, 1], len(each.pairs)) / len(each.pairs)
                yield from self._displacements(each.name.removesuffix("_periodic") + "_jump", each.pairs.ravel(), signs)

    def _of_tools(self) -> Iterator[tuple[str, Seeding]]:
        for pressing in self._problem.terms_of(Pressing):
            tool = pressing.tool
            for axis, name in enumerate(_AXES):
                yield f"{tool.name}_f{name}", partial(self._of_tool, pressing, np.eye(DIMENSIONS)[axis])
            yield f"{tool.name}_moment", partial(self._tool_moment, pressing)
            yield from self._displacements(tool.name, np.array([tool.node]), np.ones(1))

    def _constant(self, trial: Trial) -> Seed:
        return Seed(1.0, self._structure.at_rest())

    def _positions(self, trial: Trial) -> Array:
        return self._structure.mesh.nodes + trial.fields[:, NODAL_U]

    def _through_stress(self, points: DomainState, on_points: Array) -> Array:
        """The slope (nodes, fields) of a sum of weighted stresses with the factors `on_points` (m, k)."""
        stress = np.einsum("mi,mij->mj", on_points, points.response.tangent)
        return points.integration.forces(stress, self._structure.layout.n_fields)

    def _with_pressures(self, seed: Seed, trial: Trial, pressures: Callable[[DomainState], Array]) -> Seed:
        """Less the integral of some `pressures` (m,) times the lattice's stress on them."""
        points = self._method.domain.at(trial)
        if HOLE_PRESSURE in points.layout.parameters:
            seed.on_points = np.zeros(points.states.shape)
            seed.on_points[:, points.layout.names.index(HOLE_PRESSURE)] = -pressures(points)
            seed.slope += self._through_stress(points, seed.on_points)
        return seed

    def _energy(self, trial: Trial) -> Seed:
        internal = trial.residual - sum(trial.contributions[load].forces for load in self._structure.loads)
        seed = Seed(self._units.energy, internal, on_energy=1.0)
        return self._with_pressures(seed, trial, lambda points: points.layout.hole_pressures(points.states))

    def _volume(self, load: HolePressure, trial: Trial) -> Seed:
        level = float(load.level(load.peak_time)) or 1
        seed = Seed(self._units.volume, -load.evaluate(trial.fields, load.peak_time).forces / level)
        return self._with_pressures(
            seed, trial, lambda points: load.at_points(points.integration)(load.peak_time)[:, 0] / level
        )

    def _named(self, name: str) -> dict[int, Attachment]:
        attachments = enumerate(self._structure.attachments)
        return {number: each for number, each in attachments if each.name == name and each.reacting is not None}

    def _of_reactions(self, name: str, weights: Array, unit: float, trial: Trial) -> Seed:
        """Of the sum of an attachment's nodal forces with these `weights` (nodes, 2)."""
        problem = self._problem
        on_residual, on_stresses = self._reactions.transposed(dict.fromkeys(self._named(name), weights))
        seed = Seed(unit, problem.pattern.multiply(problem.stiffness(trial), on_residual), on_residual)
        for points in problem.stressed_points(trial) if on_stresses.any() else ():
            integration = points.integration
            owners = integration.owners
            areas = np.bincount(owners, integration.weights)[owners]
            on_points = np.zeros(points.states.shape)
            on_points[:, H] = on_stresses.reshape(len(on_stresses), -1)[owners] / areas[:, None]
            seed.slope += self._through_stress(points, on_points)
            if points is self._method.domain.at(trial):
                means = integration.element_means(points.response.stress)[owners]
                seed.on_points = on_points
                seed.on_weights = -(on_points * means).sum(axis=1)
        return seed

    def _force(self, name: str, axis: int, trial: Trial) -> Seed:
        weights = np.zeros(self._structure.mesh.nodes.shape)
        weights[:, axis] = 1
        return self._of_reactions(name, weights, self._units.force, trial)

    def _moment(self, name: str, trial: Trial) -> Seed:
        levers = levers_of(self._structure, self._positions(trial))
        seed = self._of_reactions(name, _ANTICLOCKWISE * levers, self._units.energy, trial)
        reactions = self._reactions.forces(trial)
        for number, support in self._named(name).items():
            on_places = -left_of(reactions[number])
            if support.weights is None:
                seed.slope[:, NODAL_U] += on_places
            else:
                seed.slope[support.nodes, NODAL_U] += np.outer(support.weights, on_places.sum(axis=0))
        return seed

    def _of_tool(self, pressing: Pressing, weights: Array, trial: Trial) -> Seed:
        """Of the sum of its forces on the part with these `weights`, (nodes, 2) or (2,)."""
        pattern = self._problem.pattern
        stiffness = Stiffness(pattern)
        pressing.add_stiffness(trial, stiffness)
        on_forces = self._structure.at_rest()
        on_forces[:, NODAL_U] = -weights
        on_forces[pressing.tool.node] = 0
        return Seed(self._units.force, pattern.multiply(stiffness.blocks, on_forces))

    def _tool_moment(self, pressing: Pressing, trial: Trial) -> Seed:
        slope = self._of_tool(pressing, left_of(self._positions(trial)), trial).slope
        slope[:, NODAL_U] -= left_of(contact_forces(pressing.tool, trial))
        return Seed(self._units.energy, slope)
