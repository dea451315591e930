"""Warnings about results that converged and may still be wrong. Each kind is given once, where it first applies."""

import numpy as np

from morphfe.fullorder.cell.holes import Holes
from morphfe.fullorder.fem.mesh import place
from morphfe.fullorder.laws.kinematics import rotated, rotation_angle, volume_ratio
from morphfe.fullorder.laws.layout import PATTERNED_FROM
from morphfe.fullorder.support.arrays import Array
from morphfe.online.methods.resolved import Resolved
from morphfe.online.methods.two_scale import TwoScale
from morphfe.online.structure.problem import Problem, Trial
from morphfe.surrogate.model.model import Model

_SUSPECTS = 4  # of each kind, whose holes are checked at every step
_PLAINLY_OPEN = 0.3  # of a hole's width at rest; predictions are off by about a hundredth of it
_LARGEST_ROTATION = 0.65  # rad: d2W/dv2 is then off by more than half
_LARGEST_HOURGLASS_SHARE = 0.1


class Monitor:
    def __init__(self, problem: Problem, method: TwoScale | Resolved, warnings: dict[str, str]) -> None:
        self.problem, self.method, self.warnings = problem, method, warnings
        self._holes = method.holes if isinstance(method, Resolved) else Holes(method.cell.mesh, method.cell.identity)

    def where(self, point: int, t: float) -> str:
        return f"at {place(self.problem.places()[point] * self.method.cell.units.length)}, load t = {t:.4g}"

    def warn(self, kind: str, message: str) -> None:
        self.warnings.setdefault(kind, message)

    def check(self, trial: Trial) -> None:
        """Look at a converged step."""
        if "holes" not in self.warnings and (closed := self.closed_holes(trial)):
            self.warn(
                "holes",
                f"Holes close {closed}: their walls cross. There is no self-contact, so from here on the results are "
                f"too soft.",
            )
        if isinstance(self.method, TwoScale):
            self._check_stability(trial)
            self._check_hourglass(trial)
            if not self.method.corotational and self.method.n_fields:
                self._check_rotation(trial)
            if self.method.name == "surrogate":
                self._check_trust(trial, self.method.tolerance)

    def closed_holes(self, trial: Trial) -> str | None:
        """Where walls cross, if they do. Of a two-scale run, the most compressed and most patterned RVEs are solved."""
        method = self.method
        if isinstance(method, Resolved):
            crossed = np.flatnonzero(self._holes.crossed((method.mesh.nodes + trial.fields)[None])[0])
            centres = [method.mesh.nodes[self._holes.loops[hole][:, 0]].mean(axis=0) for hole in crossed[:1]]
            return next((f"at {place(c * method.cell.units.length)}, load t = {trial.t:.4g}" for c in centres), None)
        states = method.rve_states(trial.states)
        by_kind = volume_ratio(states), -np.linalg.norm(method.amplitudes(states), axis=1)
        ranked = np.concatenate(
            [np.argsort(np.where(trial.response.solved, key, np.inf))[:_SUSPECTS] for key in by_kind]
        )
        suspects = np.array(list(dict.fromkeys(ranked.tolist())))
        trusted = (~trial.response.exact & (trial.response.estimated_error <= method.tolerance))[suspects].all()
        if method.model and trusted and self._plainly_open(method, method.model, states[suspects]):
            return None
        closed = self._holes.crossed(method.cell.mesh.nodes + method.deformed_cells(states[suspects])).any(axis=1)
        return self.where(suspects[closed][0], trial.t) if closed.any() else None

    def _plainly_open(self, method: TwoScale, model: Model, states: Array) -> bool:
        """Whether the model's predicted holes are so far from closing that no exact solve is needed."""
        nodes, plan = method.cell.mesh.nodes, method.solver.plan
        states = rotated(states, -rotation_angle(states) * method.corotational)
        predicted = plan.displacements(states, model.guess(plan, states))
        return bool((self._holes.narrowing(nodes, nodes + predicted) > _PLAINLY_OPEN).all())

    def _flag(self, kind: str, severity: Array, t: float, message: str) -> None:
        """Warn about the point with the largest `severity` (m,), if any is positive."""
        if kind not in self.warnings and severity.max() > 0:
            where, count = self.where(int(severity.argmax()), t), np.count_nonzero(severity > 0)
            self.warn(kind, message.format(where=where, count=count))

    def _check_stability(self, trial: Trial) -> None:
        message = (
            "An RVE is unstable {where} ({count} in all), in a way that the modes do not describe. The results are too "
            "stiff. `morphfe modes` finds a cell's modes."
        )
        self._flag("unstable", ~trial.response.stable, trial.t, message)

    def _check_rotation(self, trial: Trial) -> None:
        patterned = np.abs(trial.states[:, 4::3]).max(axis=1) > PATTERNED_FROM
        message = (
            f"The pattern is rotated by more than {_LARGEST_ROTATION} rad {{where}}, and the paper's modes do not turn "
            'with it. Set [cell] kinematics = "corotational".'
        )
        self._flag("rotation", patterned * (np.abs(rotation_angle(trial.states)) - _LARGEST_ROTATION), trial.t, message)

    def _check_hourglass(self, trial: Trial) -> None:
        hourglass = self.problem.hourglass
        if hourglass and trial.hourglass_energy > _LARGEST_HOURGLASS_SHARE * trial.energy:
            share = trial.hourglass_energy / max(trial.energy, 1e-300)
            message = (
                f"The hourglass energy is {share:.0%} of the elastic energy, and largest {{where}}. "
                "Refine the mesh, or use Q8G4."
            )
            self._flag(
                "hourglass", hourglass.energies(trial.fields, trial.states[: len(hourglass.matrices)]), trial.t, message
            )

    def _check_trust(self, trial: Trial, tolerance: float) -> None:
        message = (
            "The surrogate is not trusted {where} ({count} points in all): its estimated error is above the tolerance, "
            "or the state is outside its training data. The results may be wrong. Use --method hybrid."
        )
        self._flag("untrusted", np.minimum(trial.response.estimated_error, 1e9) - tolerance, trial.t, message)
