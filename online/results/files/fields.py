"""The fields of a step and of an RVE in the user's units, as ParaView gets them.

The names of the arrays are public: see docs/results.md.
"""

from dataclasses import replace

import numpy as np

from morphfe.fullorder.base.arrays import Array
from morphfe.fullorder.laws.layout import GEOMETRY, NODAL_U, NODAL_V, SOLID, Layout
from morphfe.fullorder.rve.localization import MicroField
from morphfe.online.results.files.cauchy import element_cauchy, von_mises
from morphfe.online.results.files.vtu import OutputGrid, in_space
from morphfe.online.results.ligaments import ligaments
from morphfe.online.results.microstructure import Microscope
from morphfe.online.results.steps import Step
from morphfe.online.results.stored import StoredRun

_SYMMETRIC_TENSOR = ("XX", "YY", "ZZ", "XY", "YZ", "XZ")  # in ParaView's order


def stress_names(layout: Layout, homogenized: bool) -> list[str]:
    """The paper's Theta, Pi and Lambda, or a solid's first Piola stress P."""
    symbol = "Theta" if homogenized else "P"
    modes = range(1, layout.n_modes + 1)
    of_modes = [name for i in modes for name in (f"Pi{i}", f"Lambda{i}_1", f"Lambda{i}_2")]
    return [f"{symbol}{indices}" for indices in ("11", "12", "21", "22")] + of_modes


def _cauchy_arrays(cauchy: Array) -> dict[str, Array]:
    return {"cauchy_stress": np.pad(cauchy, ((0, 0), (0, 2))), "von_mises": von_mises(cauchy)}


def step_grid(run: StoredRun, step: Step, microscope: Microscope | None) -> OutputGrid:
    """Without a `microscope`, elements that have RVEs get no principal stress and stretch."""
    units = run.units
    amplitudes = run.nodal_amplitudes(step) * units.length
    n_modes = amplitudes.shape[1]
    point_data = {
        "displacement": in_space(step.arrays["fields"][:, NODAL_U] * units.length),
        "amplitude": amplitudes if n_modes > 1 else amplitudes.sum(axis=1),
        **run.hole_values(run.mesh.nodes),
    }
    stress = step.arrays["cell.stress"]
    layout = Layout(step.arrays["fields"][:, NODAL_V].shape[1])
    switched = np.zeros(run.mesh.element_count, np.int8)
    switched[step.status["switched_elements"]] = 1
    cauchy, in_plane_only = run.cauchy_stress(step)
    in_rubber = ligaments(run, step, microscope)
    cell_data = {
        "stress": stress * units.stress / layout.units(units),
        "exact_share": step.arrays["cell.exact_share"],
        "estimated_error": step.arrays["cell.estimated_error"],
        "switched": switched,
        **_cauchy_arrays(cauchy * units.stress),
        "in_plane_only": in_plane_only.astype(np.int8),
        "principal_stress": in_rubber.stress * units.stress,
        "principal_stretch": in_rubber.stretch,
        "meshed": run.meshed_holes.astype(np.int8),
    }
    components = {
        "amplitude": [f"v{i}" for i in range(1, n_modes + 1)],
        "stress": stress_names(layout, homogenized=run.rves is not None),
        "cauchy_stress": _SYMMETRIC_TENSOR,
    }
    return OutputGrid(run.mesh, units.length, point_data, cell_data, components)


def at_rest(grid: OutputGrid) -> OutputGrid:
    """The frame before the first step, with the arrays of a step's `grid`."""
    point_data = {
        name: values if name in GEOMETRY else np.zeros_like(values) for name, values in grid.point_data.items()
    }
    cell_data = {name: np.zeros_like(values) for name, values in grid.cell_data.items()}
    cell_data |= {name: grid.cell_data[name] for name in ("in_plane_only", "meshed")}
    cell_data["principal_stretch"] += 1
    return replace(grid, point_data=point_data, cell_data=cell_data)


def micro_grid(field: MicroField) -> OutputGrid:
    """An RVE: element means of its stresses, and each element's largest principal Cauchy stress and stretch."""
    cell = field.cell
    units = cell.units
    largest, stretch = (
        np.concatenate([part.max(axis=1) for part in cell.assembler.by_element(values)])
        for values in (field.principal, field.stretch)
    )
    states = cell.assembler.states(np.ascontiguousarray(field.displacement))
    cauchy = element_cauchy(cell.law, states, field.piola, field.by_element)
    point_data = {"displacement": in_space(field.displacement * units.length)}
    cell_data = {
        "stress": field.by_element(field.piola) * units.stress,
        "principal_stress": largest * units.stress,
        "principal_stretch": stretch,
        **_cauchy_arrays(cauchy * units.stress),
    }
    components = {"stress": stress_names(SOLID, homogenized=False), "cauchy_stress": _SYMMETRIC_TENSOR}
    return OutputGrid(cell.mesh, units.length, point_data, cell_data, components)
