"""Certifying a step: finishing it with the exact law, and measuring how far that moves it."""

from typing import Any

from morphfe.fullorder.base.errors import ConvergenceError
from morphfe.fullorder.laws.law import Law
from morphfe.online.results.comparison import Solution, field_errors, relative_error
from morphfe.online.solver.branching import stable_equilibrium
from morphfe.online.solver.newton import Newton
from morphfe.online.structure.problem import Problem
from morphfe.online.structure.terms import Trial


def certify(problem: Problem, fast: Trial, exact_law: Law) -> tuple[Trial, dict[str, Any]]:
    """The stable equilibrium of the `exact_law` next to the equilibrium `fast`, and its entry in the summary."""
    own_law = problem.bulk.law
    problem.bulk.law = exact_law
    try:
        found, _ = stable_equilibrium(Newton(problem), problem.evaluate(fast.fields, fast.time))
    except ConvergenceError as failure:
        raise ConvergenceError(f"The step at load t = {fast.t:.4g} could not be certified: {failure}.") from failure
    finally:
        problem.bulk.law = own_law
    exact = found.trial
    mesh = problem.structure.mesh
    error_v0, error_v1 = field_errors(Solution(mesh, fast.fields), Solution(mesh, exact.fields))
    return exact, {
        "t": fast.t,
        "error_v0": error_v0,
        "error_v1": error_v1,
        "error_energy": relative_error(fast.energy, exact.energy),
        "stable": bool(exact.response.stable.all()),
    }
