"""The discrete macro problem: energy, residual and stiffness of a structure under a law."""

from dataclasses import dataclass

import numpy as np

from morphfe.fullorder.fem.assembly import Assembler
from morphfe.fullorder.fem.integration import Points, integration_points
from morphfe.fullorder.fem.ldl import SparseLDL
from morphfe.fullorder.fem.mesh import Block
from morphfe.fullorder.fem.shapes import Q4
from morphfe.fullorder.laws.kinematics import frame_of
from morphfe.fullorder.laws.law import Law, Response
from morphfe.fullorder.support.arrays import Array
from morphfe.fullorder.support.stopwatch import Stopwatch
from morphfe.online.hourglass.control import Hourglass, OnePointQuads
from morphfe.online.hourglass.oscillations import oscillating
from morphfe.online.structure.part import HourglassConstants, Structure


@dataclass(frozen=True)
class Trial:
    """Nodal `fields` at the load factor t, and what follows from them."""

    t: float
    fields: Array  # (nodes, 2 + n)
    states: Array  # (m, k)
    response: Response
    energy: float
    hourglass_energy: float
    work: float  # of the external forces
    residual: Array  # (nodes, 2 + n) internal less external forces; at the supports, the reactions

    @property
    def solved(self) -> bool:
        return bool(np.isfinite(self.energy))

    @property
    def potential(self) -> float:
        return self.energy + self.hourglass_energy - self.work


class Problem:
    """`volume_averages` (k, k) are needed only for the paper's stabilization."""

    def __init__(
        self, structure: Structure, law: Law, volume_averages: Array | None = None, watch: Stopwatch | None = None
    ) -> None:
        self.structure, self.law, self.watch = structure, law, watch or Stopwatch()
        self.hourglass: Hourglass | None = None
        self._integrate(np.zeros(structure.mesh.element_count, bool))
        at_rest = self.evaluate(np.zeros(structure.fixed.shape), 0.0)
        k = self.assembler.state_size  # a first-order run has no amplitudes
        bases = {
            "paper": None if volume_averages is None else volume_averages[:k, :k],
            "condensed": at_rest.response.tangent[0],
        }
        choice = structure.hourglass
        self._hourglass_basis = choice if isinstance(choice, HourglassConstants) else bases[choice]
        self._stabilize()
        with self.watch("factorization"):
            self.ldl = SparseLDL(self.assembler.graph, structure.fixed)
        # Shifts and eigenvalues are measured against the stiffness at rest, which makes them dimensionless. The small
        # diagonal keeps it definite where a rule has spurious modes.
        self.metric, graph = self.stiffness(at_rest), self.assembler.graph
        diagonal = graph.indices == np.repeat(np.arange(graph.shape[0]), np.diff(graph.indptr))
        self.metric[diagonal] *= 1 + 1e-12 * np.eye(self.assembler.n_fields)

    def _integrate(self, switched: Array) -> None:
        """Place the integration points. One-point quadrilaterals come first, less the `switched` (elements,) ones."""
        mesh, parts = self.structure.mesh, []
        for block, rule, numbers in zip(mesh.blocks, self.structure.rules, mesh.by_block(np.arange(len(switched)))):
            for rows, count in ((~switched[numbers], rule), (switched[numbers], 4)):
                if rows.any():
                    parts.append(
                        (integration_points(mesh.nodes, Block(block.shape, block.cells[rows]), count), numbers[rows])
                    )
        parts.sort(key=lambda part: not _is_one_point_quad(part[0]))
        self.switched, self._element_order = switched, np.concatenate([numbers for _, numbers in parts])
        self.assembler = Assembler([points for points, _ in parts], len(mesh.nodes), self.structure.n_modes)

    def _stabilize(self) -> None:
        first, self.hourglass = self.assembler.points[0], None
        if _is_one_point_quad(first):
            if self._hourglass_basis is None:
                raise ValueError("the paper's stabilization needs the volume averages")
            quads = OnePointQuads.of(self.structure.mesh.nodes, first)
            self.hourglass = Hourglass(quads, self._hourglass_basis, self.structure.hourglass == "condensed")

    def switch(self, switched: Array) -> None:
        """Integrate the one-point elements `switched` (elements,) with four points."""
        self._integrate(switched)
        self._stabilize()
        self.law.reset()

    def switch_oscillating(self, trial: Trial) -> bool:
        """Switch the elements that oscillate in `trial`, if that is asked for. Returns whether there were any."""
        if not (self.hourglass and self.structure.local_switch):
            return False
        strain = np.linalg.norm(frame_of(trial.states[:, :4]).z[:, :3], axis=1).max()
        found, switched = oscillating(self.hourglass.quads, trial.fields, max(strain, 1e-6)), self.switched.copy()
        switched[self._element_order[: len(found)][found]] = True
        if found.any():
            self.switch(switched)
        return bool(found.any())

    def places(self) -> Array:
        """The integration points (m, 2)."""
        return np.concatenate([part.interpolate(self.structure.mesh.nodes) for part in self.assembler.points])

    def element_means(self, values: Array) -> Array:
        """Values (m, ...) at the points as means (elements, ...), in the mesh's order."""
        return self.assembler.element_means(values)[np.argsort(self._element_order)]

    def evaluate(self, fields: Array, t: float) -> Trial:
        with self.watch("assembly"):
            states = self.assembler.states(fields)
            with self.watch("law"):
                response = self.law.evaluate(states)
            forces, stored = self.assembler.forces(response.stress), 0.0
            if self.hourglass:
                stored = self.hourglass.add_forces(fields, states[: len(self.hourglass.matrices)], forces)
            energy, external = float(self.assembler.weights @ response.energy), t * self.structure.external
            return Trial(
                t, fields, states, response, energy, stored, float(np.vdot(external, fields)), forces - external
            )

    def stiffness(self, trial: Trial) -> Array:
        with self.watch("assembly"):
            stiffness = self.assembler.stiffness(trial.response.tangent)
            if self.hourglass:
                states = trial.states[: len(self.hourglass.matrices)]
                self.hourglass.add_stiffness(trial.fields, states, self.assembler.slots[0], stiffness)
            return stiffness

    def factor(self, stiffness: Array) -> int:
        """Returns the number of unstable modes."""
        with self.watch("factorization"):
            return self.ldl.factor(stiffness)

    def solve(self, right_side: Array) -> Array:
        with self.watch("factorization"):
            return self.ldl.solve(right_side)


def _is_one_point_quad(points: Points) -> bool:
    return points.block.shape == Q4 and points.weights.shape[1] == 1
