"""How good a model is, on states that had no part in making it."""

from typing import NamedTuple

import numpy as np

from morphfe.fullorder.base.arrays import Array
from morphfe.fullorder.laws.law import stress_error
from morphfe.fullorder.laws.layout import Layout
from morphfe.fullorder.rve.buckling import LOADINGS, buckling_strain
from morphfe.fullorder.rve.solver import RveSolver
from morphfe.surrogate.data.samples import Samples
from morphfe.surrogate.model.gate import DEFAULT_TOLERANCE, is_trusted
from morphfe.surrogate.model.model import Model
from morphfe.surrogate.model.theories import THEORIES

_INFINITE_ERROR = 1e9  # stands for that of an unstable state, since JSON has no infinity


class Errors(NamedTuple):
    """The errors (m,) of a model, in the parts of stress and tangent that its theory uses."""

    estimated: Array
    of_stress: Array  # infinite where the RVE is not stable
    of_tangent: Array  # relative, in the Frobenius norm


def true_errors(model: Model, samples: Samples, floor: float) -> Errors:
    theory = THEORIES[model.theory]
    layout = model.layout
    response = model.evaluate(samples.states)
    exact_stress = theory.used_stress(samples.stress, layout)
    of_stress = stress_error(theory.used_stress(response.stress, layout), exact_stress, floor)
    exact_tangent = theory.used_tangent(samples.tangent, layout)
    difference = theory.used_tangent(response.tangent, layout) - exact_tangent
    of_tangent = np.linalg.norm(difference, axis=(1, 2)) / np.linalg.norm(exact_tangent, axis=(1, 2))
    return Errors(response.estimated_error, np.where(samples.stable, of_stress, np.inf), of_tangent)


def _median_errors(errors: Errors, test: Samples, layout: Layout) -> dict[str, float]:
    patterned = layout.is_patterned(test.states)
    figures = {}
    for name, of_kind in {"unpatterned": ~patterned, "patterned": patterned, "touching": test.in_contact}.items():
        rows = test.stable & of_kind
        if rows.any():
            figures[f"median_stress_error_{name}"] = np.median(errors.of_stress[rows])
            figures[f"median_tangent_error_{name}"] = np.median(errors.of_tangent[rows])
    return figures


def _gate_figures(errors: Errors) -> dict[str, float]:
    trusted = is_trusted(errors.estimated, DEFAULT_TOLERANCE)
    figures = {"trusted_share": trusted.mean()}
    if trusted.any():
        true = errors.of_stress[trusted]
        figures["trusted_above_tolerance"] = np.mean(true > DEFAULT_TOLERANCE)
        figures["trusted_above_estimate"] = np.mean(true > errors.estimated[trusted])
        figures["largest_trusted_error"] = min(true.max(), _INFINITE_ERROR)
    return figures


def _buckling_figures(model: Model, solver: RveSolver) -> dict[str, float]:
    figures = {}
    for name, loading in LOADINGS.items():
        exact = buckling_strain(solver.respond, solver.layout, loading)
        own = buckling_strain(model.evaluate, solver.layout, loading)
        first_word = name.split()[0]
        figures[f"buckling_strain_{first_word}"] = exact
        figures[f"buckling_error_{first_word}"] = own / exact - 1
    return figures


def measure_accuracy(model: Model, solver: RveSolver, test: Samples) -> dict[str, float]:
    """Named figures. One that does not exist, such as the buckling strain of a cell that never buckles, is left out."""
    errors = true_errors(model, test, solver.error_floor)
    figures: dict[str, float] = {"test_states": len(test)}
    figures |= _gate_figures(errors)
    if test.in_contact.any():
        of_contact = Errors._make(array[test.in_contact] for array in errors)
        figures |= {f"{name}_touching": value for name, value in _gate_figures(of_contact).items()}
    figures |= _median_errors(errors, test, model.layout)
    figures |= _buckling_figures(model, solver)
    return {name: float(value) for name, value in figures.items() if np.isfinite(value)}
