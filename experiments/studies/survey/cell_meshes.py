"""The error of the built-in cells' own meshes, against the finest of them."""

import numpy as np

from morphfe.experiments.case import load_case
from morphfe.experiments.studies.context import Row
from morphfe.fullorder.cell.stackings import STACKINGS
from morphfe.fullorder.laws.layout import H12
from morphfe.fullorder.rve.constants.bulk import Uniaxial, relaxed, relaxed_tangent
from morphfe.fullorder.rve.localization import micro_field
from morphfe.fullorder.rve.solver import RveSolver
from morphfe.online.trust.cell_mesh import FINEST

DIAMETERS = (0.75, 0.8, 0.85, 0.9, 0.95)

_AMPLITUDES = (0.02, 0.04, 0.06, 0.08, 0.1)  # in l, on the way into the pattern
_ITERATIONS = 12
_LONGEST_STEP = 0.03  # of the axial strain
_TOLERANCE = 1e-6


def _behaviour(stacking: str, diameter: float, resolution: str) -> dict[str, float]:
    """Of an endless lattice of the paper's rubber, shortened along y and free across, at the last amplitude."""
    cell = load_case("paper").changed(cell={"stacking": stacking, "diameter": diameter, "resolution": resolution}).cell
    solver = RveSolver(cell, uniform=True)
    bulk = Uniaxial(solver, np.array([0.0, 1.0]), np.array([1.0, 0.0]))
    first_amplitude = np.eye(cell.layout.size)[cell.layout.v][0]
    state = np.zeros(cell.layout.size)
    for amplitude in _AMPLITUDES:
        cell.layout.amplitudes(state)[0] = amplitude
        # Newton's method on the axial strain, until the amplitude is in equilibrium too.
        for _ in range(_ITERATIONS):
            (state,), response = relaxed(solver, state[None], bulk.lateral)
            tangent = relaxed_tangent(response.tangent[0], bulk.lateral)
            step = -(first_amplitude @ response.stress[0]) / (first_amplitude @ tangent @ bulk.axial)
            state = state + np.clip(step, -_LONGEST_STEP, _LONGEST_STEP) * bulk.axial
            if abs(step) < _TOLERANCE:
                break
    _, (displacement,) = solver.solve(state[None])
    return {
        "plateau": float(response.stress[0] @ bulk.axial),
        "shear": float(solver.rest_tangent[H12, H12]),
        "peak_stress": float(micro_field(cell, displacement).principal.max()),
    }


def cell_mesh_errors(stackings: tuple[str, ...], diameters: tuple[float, ...]) -> list[Row]:
    """Relative errors of the stress on the plateau, the shear stiffness at rest, and the largest principal stress."""
    rows = []
    for stacking in stackings:
        for diameter in diameters:
            found = {name: _behaviour(stacking, diameter, name) for name in STACKINGS[stacking].divisions}
            true = found.pop(FINEST)
            for resolution, own in found.items():
                errors = {name: round(own[name] / true[name] - 1, 4) for name in true}
                rows.append({"stacking": stacking, "resolution": resolution, "diameter": diameter} | errors)
    return rows
