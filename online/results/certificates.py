"""Certifying a step: finishing it with the exact law, and measuring how far that moves it."""

from typing import Any

from morphfe.fullorder.base.errors import ConvergenceError
from morphfe.fullorder.laws.law import Law
from morphfe.online.results.comparison import Solution, field_errors, relative_error
from morphfe.online.solver.branching import stable_equilibrium
from morphfe.online.solver.newton import Newton
from morphfe.online.structure.domain import Domain
from morphfe.online.structure.problem import Problem
from morphfe.online.structure.terms import Trial, Unlinked


def _equilibrium_beside(problem: Problem, fast: Trial) -> Trial:
    while True:
        try:
            found, _ = stable_equilibrium(Newton(problem), problem.evaluate(fast.fields, fast.time))
        except Unlinked:
            problem.relink()
        else:
            return found.trial


def certify(problem: Problem, fast: Trial, domain: Domain, exact_law: Law) -> tuple[Trial, dict[str, Any]]:
    """The stable equilibrium next to `fast` with the `exact_law` in a `domain`, and its entry in the summary."""
    own_law = domain.law
    domain.law = exact_law
    try:
        exact = _equilibrium_beside(problem, fast)
    except ConvergenceError as failure:
        raise ConvergenceError(f"The step at load t = {fast.t:.4g} could not be certified: {failure}.") from failure
    finally:
        domain.law = own_law
    mesh = problem.structure.mesh
    error_v0, error_v1 = field_errors(Solution(mesh, fast.fields), Solution(mesh, exact.fields))
    return exact, {
        "t": fast.t,
        "error_v0": error_v0,
        "error_v1": error_v1,
        "error_energy": relative_error(fast.energy, exact.energy),
        "stable": bool(domain.at(exact).response.stable.all()),
    }
