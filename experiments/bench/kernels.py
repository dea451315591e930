"""Benchmarks of single points: the exact kernel, its peers, and the surrogate."""

import functools
import itertools
import pickle
from collections.abc import Callable

import numpy as np

from morphfe.experiments.bench import peers
from morphfe.experiments.bench.timing import best_times, require_agreement
from morphfe.experiments.case import load_case
from morphfe.experiments.studies.independent_states import independent_states
from morphfe.fullorder.cell.cell import Cell
from morphfe.fullorder.laws.law import stress_error
from morphfe.fullorder.rve.bank import RUN_TOLERANCE, LocalBank, bytes_per_point
from morphfe.fullorder.rve.kernel.iteration import iterate, new_workspace
from morphfe.fullorder.rve.kernel.plan import Plan
from morphfe.fullorder.rve.solver import RveSolver
from morphfe.fullorder.support.arrays import Array
from morphfe.fullorder.support.compiled.jit import WIDTH
from morphfe.fullorder.support.threads import limit_threads
from morphfe.surrogate.model.model import SHIPPED_MODEL, Model

_STATE = np.array([-0.01, 0.004, 0.002, -0.015, 0.01, 0.002, -0.001])


def _cell(resolution: str) -> Cell:
    return load_case("cantilever").changed(cell={"resolution": resolution}).cell


def _our_step(plan: Plan) -> tuple[Callable[[], Array], Array]:
    """One iteration of WIDTH points from w = 0, which returns the periodic unknowns; and their start."""
    work = new_workspace(plan)
    start = plan.periodic_part(np.tensordot(_STATE, plan.ansatz, 1)[None, plan.cell.masters])[0]
    work.state[:] = _STATE[:, None]

    def step() -> Array:
        work.periodic[:] = start[:, None]
        iterate(plan.fronts, plan.elements, plan.coupling, work, 1.0)
        return work.periodic[:, 0]

    return step, start


def against_peers(rounds: int) -> dict[str, float]:
    """One Newton iteration on the coarse cell. Each peer gets the better of two orderings."""
    cell = _cell("coarse")
    plan, displacement = Plan(cell), np.tensordot(_STATE, cell.ansatz, 1)
    ours, start = _our_step(plan)
    choices = itertools.product((peers.scikit_fem, peers.felupe), ("COLAMD", "MMD_AT_PLUS_A"))
    rivals = {
        f"{peer.__name__} {order}": functools.partial(peers.newton_step(cell, peer(cell), order), displacement)
        for peer, order in choices
    }
    # FElupe 11.3's quadratic triangle has a wrong gradient, so only scikit-fem's step can be compared.
    own, theirs = cell.without_mean(
        np.array([(ours() - start).reshape(-1, 2)[plan.ranks], rivals["scikit_fem COLAMD"]()])
    )
    require_agreement("Our Newton step and scikit-fem's", np.abs(own - theirs).max() / np.abs(theirs).max(), 1e-8)
    times = best_times({**rivals, "ours": ours}, rounds)
    result = {
        f"{peer}_iteration_ms": 1e3 * min(t for name, t in times.items() if name.startswith(peer))
        for peer in ("scikit_fem", "felupe")
    }
    own_ms = 1e3 * times["ours"] / WIDTH
    return {"rve_iteration_speedup": min(result.values()) / own_ms, "rve_iteration_ms": own_ms, **result}


def against_dgemm(rounds: int) -> dict[str, float]:
    matrix, result = np.random.default_rng(0).random((1000, 1000)), {}
    plans = {name: Plan(_cell(name)) for name in ("coarse", "fine", "converged")}
    times = best_times(
        {"dgemm": lambda: matrix @ matrix, **{name: _our_step(plan)[0] for name, plan in plans.items()}}, rounds
    )
    result["dgemm_gflops"] = peak = 2 * len(matrix) ** 3 / times["dgemm"] / 1e9
    for name, plan in plans.items():
        rate = WIDTH * plan.flops() / times[name] / 1e9
        result |= {
            f"{name}_iteration_ms": 1e3 * times[name] / WIDTH,
            f"{name}_gflops": rate,
            f"{name}_dgemm_share": rate / peak,
        }
    return result


def _warm_evaluation(solver: RveSolver, states: Array) -> Callable[[], Array]:
    """Moves warm points to and fro by a step like a macro iteration's, and returns their stresses."""
    bank, points, sides = LocalBank(solver), np.arange(len(states)), itertools.cycle((states * 1.02, states))
    bank.solve(points, states)
    return lambda: bank.solve(points, next(sides)).stress


def surrogate_and_threads(rounds: int, count: int) -> dict[str, float]:
    """The shipped model, gate included, against warm RVEs of the fine cell; and those on one thread and on two."""
    solver, model, states = RveSolver(_cell("fine")), Model.load(SHIPPED_MODEL), independent_states(count, 1.0, 0)
    one, two, many = (
        _warm_evaluation(solver, states),
        _warm_evaluation(solver, states),
        np.tile(states, (2048 // count, 1)),
    )

    def on_two() -> Array:
        with limit_threads(2):
            return two()

    for _ in range(2):
        stress = one()
        require_agreement("One thread and two", np.abs(stress - on_two()).max(), 0)
    errors = stress_error(model.evaluate(states).stress, stress, solver.error_floor)
    require_agreement("Surrogate and exact stresses", float(np.median(errors)), 0.01)
    solver.iterations = 0
    times = best_times({"one": one, "two": on_two, "surrogate": lambda: model.evaluate(many)}, rounds)
    exact, fast, per_evaluation = (
        times["one"] / count,
        times["surrogate"] / len(many),
        solver.iterations / (4 * rounds * count),
    )
    result = {"surrogate_speedup": exact / fast, "surrogate_us": 1e6 * fast, "warm_exact_us": 1e6 * exact}
    result |= {"warm_iterations": per_evaluation, "two_thread_speedup": times["one"] / times["two"]}
    solver.iterations = 0
    response = solver.solve(states, RUN_TOLERANCE, model.guess(solver.plan, states))[0]
    result["fallback_iterations"], solver.iterations = solver.iterations / count, 0
    solver.solve(states, RUN_TOLERANCE)
    traffic = len(pickle.dumps((np.arange(count), states, response))) / count
    return result | {"from_rest_iterations": solver.iterations / count, "cluster_bytes_per_point": traffic}


def exact_memory(count: int) -> dict[str, float]:
    """What warm points allocate, by tracing NumPy, beside what the check before a run assumes."""
    import tracemalloc

    result = {}
    for name in ("coarse", "fine", "converged"):
        bank = LocalBank(RveSolver(_cell(name)))
        bank.solver.respond(np.zeros((1, 7)))
        tracemalloc.start()
        bank.solve(np.arange(count), np.zeros((count, 7)))
        result[f"{name}_kb_per_point"] = tracemalloc.get_traced_memory()[0] / count / 1e3
        tracemalloc.stop()
        result[f"{name}_kb_per_point_assumed"] = bytes_per_point(bank.solver) / 1e3
    return result
