"""All that is known of a run and bears on its error, as plain numbers by name."""

import numpy as np

from morphfe.fullorder.base.arrays import Array
from morphfe.fullorder.fem.building import element_areas
from morphfe.online.methods import Method
from morphfe.online.results.curves import Curve, force_curves
from morphfe.online.results.steps import Step
from morphfe.online.results.stored import StoredRun
from morphfe.online.structure.part import Structure
from morphfe.online.trust.traits import traits_of

Facts = dict[str, float]

_SHARES_OF_ENERGY = ("strain_gradient", "strain_jumps", "pattern_jumps", "stub_bending")
_PLAIN_SYMPTOMS = ("amplitude", "strain", "touching", "band", "indented", "lifted", "closed_faces")


class Evidence:
    """Is shown a run's steps in order, and keeps the little that it needs of each."""

    def __init__(self, method: Method, structure: Structure) -> None:
        self.method = method
        self.structure = structure
        self._steps: list[Step] = []

    def add(self, step: Step) -> None:
        arrays = {name: step.arrays[name] for name in ("drives",) if name in step.arrays}
        self._steps.append(Step(step.row, arrays, {"symptoms": step.status.get("symptoms")}))

    @property
    def is_complete(self) -> bool:
        """Releases 1 and 2 kept no symptoms."""
        return all(step.status["symptoms"] is not None for step in self._steps)

    @property
    def run(self) -> StoredRun:
        """With the rows and the drives of the steps, but not their fields."""
        return StoredRun.of(self.method, self.structure, self._steps)

    def facts(self) -> Facts:
        """Of a run with amplitudes that has at least one step."""
        _, solver = self.method.rve_tools()
        assert solver is not None
        facts = traits_of(self.structure, solver)
        symptoms = [step.status["symptoms"] for step in self._steps]
        largest = {name: max(each.get(name, 0.0) for each in symptoms) for name in symptoms[-1]}
        energy = largest["energy"] or 1.0
        facts |= {name: largest.get(name, 0.0) for name in _PLAIN_SYMPTOMS}
        facts["unstable"] = max(step.row.get("unstable_modes", 0.0) for step in self._steps)
        facts |= {name: largest[name] / energy for name in _SHARES_OF_ENERGY}

        least_stiffness = min(each["least_stiffness"] for each in symptoms)
        facts["stiffness_left"] = least_stiffness / facts.pop("amplitude_stiffness")
        mean_stress = np.sqrt(
            2 * abs(energy) * facts.pop("axial_stiffness") / element_areas(self.method.setting.part.mesh).sum()
        )
        facts["point_force"] = float(largest["point_force"] / mean_stress)
        curves = force_curves(self.run)
        return facts | _of_main_curve(curves[0] if curves else None)


def _of_main_curve(curve: Curve | None) -> Facts:
    if curve is None or not (curve.force.any() and curve.displacement.any()):
        return {"softening": 0.0, "drop": 0.0, "magnification": 1.0}
    force = np.abs(curve.force) / np.abs(curve.force).max()
    displacement = np.abs(curve.displacement) / np.abs(curve.displacement).max()
    first = np.flatnonzero(displacement)[0]
    farthest = displacement.argmax()
    first_secant = force[first] / displacement[first]
    return {
        "softening": float(1 - force[farthest] / first_secant) if first_secant else 0.0,
        "drop": float(1 - force[farthest]),
        "magnification": _magnification(force, displacement) if curve.is_of_load else 1.0,
    }


def _magnification(force: Array, displacement: Array) -> float:
    """By how much a flat curve turns an error in the force into one in the displacement. Both have the maximum 1."""
    rises = np.abs(np.diff(force))
    compliances = np.divide(np.abs(np.diff(displacement)), rises, out=np.zeros(len(rises)), where=rises > 0)
    return float(max((compliances * np.maximum(force[1:], force[:-1])).max(), 1))
