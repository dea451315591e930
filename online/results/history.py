"""The row of history.csv that belongs to a converged step, in the user's units."""

import numpy as np

from morphfe.fullorder.base.arrays import Array
from morphfe.fullorder.fem.integration import interpolation
from morphfe.fullorder.laws.layout import NODAL_U
from morphfe.online.contact.log import ContactLog
from morphfe.online.methods.method import Method, StepReport
from morphfe.online.results.steps import exact_points
from morphfe.online.results.tools import contact_forces, tool_readings
from morphfe.online.structure.loads.hole_pressure import HolePressure
from morphfe.online.structure.part import Structure
from morphfe.online.structure.problem import Problem
from morphfe.online.structure.terms import Trial

PROBE_CANDIDATES = 200  # elements that are tried for a probe; a graded mesh may have many small ones nearer to it
ON_THE_SOLID = 0.01  # in parent coordinates


class History:
    """Probes read the macro fields. In a zone they read the solid, unless they lie in a hole."""

    def __init__(self, problem: Problem, method: Method, earlier: dict[str, float] | None = None) -> None:
        """A run that is resumed after an `earlier` row gains no columns for jumps: releases 1 and 2 had none."""
        self._problem = problem
        self._has_jumps = earlier is None or any(name.endswith("_jump_ux") for name in earlier)
        structure = problem.structure
        self._structure = structure
        self._units = method.setting.units
        self._contact_log = next((term for term in problem.terms if isinstance(term, ContactLog)), None)
        places = np.reshape(list(structure.probes.values()), (-1, 2))
        (self._at_probes, _, _), _ = interpolation(method.macro_mesh, places, PROBE_CANDIDATES)
        self._in_zone = np.zeros(0, int)
        if zone := method.setting.zone:
            (on_solid, _, _), outside = interpolation(structure.mesh, places, PROBE_CANDIDATES)
            self._in_zone = np.flatnonzero(zone.holds(places) & (outside < ON_THE_SOLID))
            self._on_solid = on_solid[self._in_zone]
        self._reacting: dict[str, Array] = {}  # (nodes, 2) by name: supports of one name count as one
        for attachment in structure.attachments:
            if attachment.reacting is not None:
                self._reacting[attachment.name] = self._reacting.get(attachment.name, False) | attachment.reacting
        self._supports = {attachment.name for attachment in structure.attachments if attachment.role == "support"}

    def row(self, trial: Trial, report: StepReport, reactions: dict[int, Array]) -> dict[str, float]:
        """`reactions` are those of `Reactions.forces`."""
        units = self._units
        row = {
            "t": trial.t,
            "energy": trial.energy * units.energy,
            "hourglass_energy": trial.hourglass_energy * units.energy,
            "max_amplitude": report.largest_amplitude * units.length,
            "exact_share": exact_points(self._problem, trial).mean(),
        }
        row |= self.probes(trial.fields, report.macro_fields)
        row |= self._reactions(trial, reactions) | self._displacements_under_loads(trial)
        row |= self._jumps(trial) | self._of_tools(trial) | self._of_hole_pressures(trial)
        if self._contact_log:
            row["contact_share"] = self._contact_log.share(trial)
        return {name: float(value) + 0.0 for name, value in row.items()}  # adding zero mends -0.0

    def probes(self, fields: Array, macro_fields: Array) -> dict[str, float]:
        """Their columns, which are linear in the fields."""
        probed = self._at_probes @ macro_fields[:, NODAL_U]
        if len(self._in_zone):
            probed[self._in_zone] = self._on_solid @ fields[:, NODAL_U]
        columns = {}
        for name, displacement in zip(self._structure.probes, probed * self._units.length):
            columns[f"{name}_ux"], columns[f"{name}_uy"] = displacement
        return columns

    def _reactions(self, trial: Trial, reactions: dict[int, Array]) -> dict[str, float]:
        """Each support's force, and its moment about the origin in the deformed part."""
        attachments = self._structure.attachments
        positions = self._structure.mesh.nodes + trial.fields[:, NODAL_U]
        levers = levers_of(self._structure, positions)
        couples = self._shares_of_couple(trial, positions, levers)
        columns = {}
        for name in self._reacting:
            forces = np.sum([each for number, each in reactions.items() if attachments[number].name == name], axis=0)
            columns[f"{name}_fx"], columns[f"{name}_fy"] = forces.sum(axis=0) * self._units.force
            if name in self._supports:
                columns[f"{name}_moment"] = (_moment(levers, forces) - couples[name]) * self._units.energy
        return columns

    def _shares_of_couple(self, trial: Trial, positions: Array, levers: Array) -> dict[str, float]:
        """What to take from each support's moment, so that supports and loads are in balance.

        Modes that do not rotate leave a couple in the material, which no real support would feel. It is shared out as
        an elastic mount would take it: by how firmly each support holds against rotation, so a pin gets none.
        """
        internal = trial.residual + self._problem.external_forces(trial.fields, trial.time)
        internal = internal[:, NODAL_U] + sum(contact_forces(tool, trial) for tool in self._structure.tools)
        couple = _moment(positions[:, ::-1], internal * ~self._structure.part.is_reference[:, None])
        holds = {name: _polar_moment(levers, self._reacting[name]) for name in self._supports}
        total = sum(holds.values())
        return {name: couple * hold / total if total else 0.0 for name, hold in holds.items()}

    def _displacements_under_loads(self, trial: Trial) -> dict[str, float]:
        columns = {}
        for load in self._structure.attachments:
            if load.role == "load":
                mean = np.average(trial.loaded_fields[load.nodes, NODAL_U], axis=0, weights=load.weights)
                columns[f"{load.name}_mean_ux"], columns[f"{load.name}_mean_uy"] = mean * self._units.length
        return columns

    def _jumps(self, trial: Trial) -> dict[str, float]:
        columns = {}
        for side in self._structure.attachments:
            if side.pairs is not None and self._has_jumps:
                first, second = trial.fields[side.pairs.T, NODAL_U].mean(axis=1) * self._units.length
                name = side.name.removesuffix("_periodic")
                columns[f"{name}_jump_ux"], columns[f"{name}_jump_uy"] = second - first
        return columns

    def _of_tools(self, trial: Trial) -> dict[str, float]:
        units = self._units
        columns = {}
        for name, reading in tool_readings(self._problem, trial).items():
            columns[f"{name}_fx"], columns[f"{name}_fy"] = reading.force * units.force
            columns[f"{name}_moment"] = reading.moment * units.energy
            columns[f"{name}_ux"], columns[f"{name}_uy"] = reading.displacement * units.length
            columns[f"{name}_width"] = reading.width * units.length
            if reading.work_lost is not None:
                columns[f"{name}_work_lost"] = reading.work_lost * units.energy
        return columns

    def _of_hole_pressures(self, trial: Trial) -> dict[str, float]:
        columns = {}
        for load in self._problem.terms_of(HolePressure):
            columns[f"{load.name}_pressure"] = float(load.level(trial.time)) * self._units.stress
            columns[f"{load.name}_volume_change"] = load.gained_area(trial) * self._units.volume
        return columns


def levers_of(structure: Structure, positions: Array) -> Array:
    """The y of each reaction along x, and the x of each along y (nodes, 2), from the nodes' `positions`."""
    levers = positions[:, ::-1].copy()
    for support in structure.attachments:
        if support.reacting is not None and support.weights is not None:
            point = support.weights @ positions[support.nodes]
            levers = np.where(support.reacting, point[::-1], levers)
    return levers


def _moment(levers: Array, forces: Array) -> float:
    """Of `forces` (n, 2) with `levers` (n, 2), about the origin and anticlockwise."""
    return float(levers[:, 1] @ forces[:, 1] - levers[:, 0] @ forces[:, 0])


def _polar_moment(levers: Array, held: Array) -> float:
    """The sum of the squared lever arms of the `held` (n, 2) displacements, about their own centre."""
    arms = (levers[held[:, axis], axis] for axis in range(2))
    return float(sum(len(arm) * arm.var() for arm in arms if len(arm)))
