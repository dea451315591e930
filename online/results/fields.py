"""The fields of a step in the user's units, as ParaView gets them."""

from typing import TYPE_CHECKING

import numpy as np

from morphfe.fullorder.laws import layout
from morphfe.online.results.output import to_meshio
from morphfe.online.results.steps import Step
from morphfe.online.results.stored import StoredRun

if TYPE_CHECKING:
    import meshio


def step_mesh(run: StoredRun, step: Step) -> "meshio.Mesh":
    """The names of the arrays are public: see docs/formats.md."""
    units = run.units
    amplitudes = run.nodal_amplitudes(step) * units.length
    point_data = {
        "displacement": step.arrays["fields"][:, layout.NODAL_U] * units.length,
        "amplitude": amplitudes if amplitudes.shape[1] > 1 else amplitudes.sum(axis=1),
    }
    stress = step.arrays["cell.stress"]
    switched = np.zeros(run.mesh.element_count, np.int8)
    switched[step.status["switched_elements"]] = 1
    cell_data = {
        "stress": stress * units.stress / layout.state_units(stress.shape[1], units.length),
        "exact_share": step.arrays["cell.exact_share"],
        "estimated_error": step.arrays["cell.estimated_error"],
        "switched": switched,
    }
    return to_meshio(run.mesh, units.length, point_data, cell_data)
