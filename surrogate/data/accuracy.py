"""How good a model is, on states that had no part in making it."""

import numpy as np

from morphfe.fullorder.laws.law import stress_error
from morphfe.fullorder.laws.layout import PATTERNED_FROM
from morphfe.fullorder.rve.buckling import LOADINGS, buckling_strain
from morphfe.fullorder.rve.solver import RveSolver
from morphfe.fullorder.support.arrays import Array
from morphfe.surrogate.data.samples import Samples
from morphfe.surrogate.model.gate import DEFAULT_TOLERANCE
from morphfe.surrogate.model.model import Model


def true_errors(model: Model, samples: Samples, floor: float) -> tuple[Array, Array, Array]:
    """Estimated errors, true errors and relative tangent errors, each (m,). Infinite where the RVE is not stable."""
    response = model.evaluate(samples.states)
    of_stress = np.where(samples.stable, stress_error(response.stress, samples.stress, floor), np.inf)
    norms = [np.linalg.norm(tangent, axis=(1, 2)) for tangent in (response.tangent - samples.tangent, samples.tangent)]
    return response.estimated_error, of_stress, norms[0] / norms[1]


def measure_accuracy(model: Model, solver: RveSolver, test: Samples) -> dict[str, float]:
    """Named figures. One that does not exist, such as the buckling strain of a cell that never buckles, is left out."""
    estimated, true, of_tangent = true_errors(model, test, solver.error_floor)
    patterned, trusted = (
        np.abs(test.states[:, 4::3]).max(axis=1, initial=0) > PATTERNED_FROM,
        estimated <= DEFAULT_TOLERANCE,
    )
    figures = {"test_states": len(test), "trusted_share": trusted.mean()}
    for name, rows in (("unpatterned", test.stable & ~patterned), ("patterned", test.stable & patterned)):
        if rows.any():
            figures[f"median_stress_error_{name}"] = np.median(true[rows])
            figures[f"median_tangent_error_{name}"] = np.median(of_tangent[rows])
    if trusted.any():
        figures["trusted_above_tolerance"] = np.mean(true[trusted] > DEFAULT_TOLERANCE)
        figures["trusted_above_estimate"] = np.mean((true > estimated)[trusted])
        figures["largest_trusted_error"] = min(true[trusted].max(), 1e9)
    for name, loading in LOADINGS.items():
        exact, own = (buckling_strain(f, test.states.shape[1], loading) for f in (solver.respond, model.evaluate))
        figures[f"buckling_strain_{name.split()[0]}"], figures[f"buckling_error_{name.split()[0]}"] = (
            exact,
            own / exact - 1,
        )
    return {name: float(value) for name, value in figures.items() if np.isfinite(value)}
