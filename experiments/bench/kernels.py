"""Benchmarks of single points: the exact kernel, its peers, and the surrogate."""

import functools
import itertools
import pickle
import tracemalloc

import numpy as np

from morphfe.experiments.bench import peers
from morphfe.experiments.bench.timing import best_times, relative_difference, require_agreement
from morphfe.experiments.case import load_case
from morphfe.experiments.studies.independent_states import independent_states
from morphfe.fullorder.base.arrays import Array
from morphfe.fullorder.cell.cell import Cell
from morphfe.fullorder.compiled.jit import WIDTH
from morphfe.fullorder.compiled.threads import limit_threads
from morphfe.fullorder.laws.law import Response, stress_error
from morphfe.fullorder.laws.layout import Layout
from morphfe.fullorder.rve.bank import RUN_TOLERANCE, LocalBank, bytes_per_point
from morphfe.fullorder.rve.kernel.iteration import iterate, new_workspace
from morphfe.fullorder.rve.kernel.plan import Plan
from morphfe.fullorder.rve.solver import RveSolver
from morphfe.surrogate.model.model import SHIPPED_MODEL, Model

# A small state in which no entry is zero.
_STATE = Layout(1).compose(np.array([-0.01, 0.004, 0.002, -0.015]), np.array([0.01]), np.array([[0.002, -0.001]]))

_RESOLUTIONS = ("coarse", "fine", "converged")
_ORDERINGS = ("COLAMD", "MMD_AT_PLUS_A")  # of SciPy's solver
_DGEMM_SIZE = 1000
_MACRO_STEP = 0.02  # the share by which a macro iteration moves a point
_SURROGATE_BATCH = 2048  # points, as many as the cantilever has at size 2
_TRACED_POINTS = 512  # a whole page of a bank


def _cell(resolution: str) -> Cell:
    return load_case("cantilever").changed(cell={"resolution": resolution}).cell


class _OurIteration:
    """One Newton iteration of WIDTH points at `_STATE`, each time from a fluctuation of zero."""

    def __init__(self, cell: Cell) -> None:
        self.plan = Plan(cell, cell.layout)
        self.displacement = np.tensordot(_STATE, cell.ansatz, 1)  # (nodes, 2)
        (self._start,) = self.plan.periodic_part(self.displacement[None, cell.masters])
        self._work = new_workspace(self.plan)
        self._work.state[:] = _STATE[:, None]

    def __call__(self) -> None:
        self._work.periodic[:] = self._start[:, None]
        iterate(self.plan.fronts, self.plan.elements, self.plan.coupling, None, self._work, 1.0)

    def step(self) -> Array:
        """The change (nodes, 2) that it makes."""
        self()
        by_rank = (self._work.periodic[:, 0] - self._start).reshape(-1, 2)
        return by_rank[self.plan.ranks]


def against_peers(rounds: int) -> dict[str, float]:
    """One Newton iteration on the coarse cell. Each peer gets the better of two orderings."""
    cell = _cell("coarse")
    ours = _OurIteration(cell)
    libraries = {"scikit_fem": peers.scikit_fem, "felupe": peers.felupe}
    rivals = {}
    for (library, model_of), ordering in itertools.product(libraries.items(), _ORDERINGS):
        step = peers.newton_step(cell, model_of(cell), ordering)
        rivals[f"{library} {ordering}"] = functools.partial(step, ours.displacement)
    # FElupe 11.3's quadratic triangle has a wrong gradient, so only scikit-fem's step can be compared.
    own, theirs = cell.without_mean(np.array([ours.step(), rivals["scikit_fem COLAMD"]()]))
    require_agreement("Our Newton step and scikit-fem's", relative_difference(own, theirs), 1e-8)

    times = best_times({**rivals, "ours": ours}, rounds)
    own_seconds = times["ours"] / WIDTH
    seconds = {library: min(times[f"{library} {ordering}"] for ordering in _ORDERINGS) for library in libraries}
    return {
        "rve_iteration_speedup": min(seconds.values()) / own_seconds,
        "rve_iteration_ms": 1e3 * own_seconds,
        "scikit_fem_iteration_ms": 1e3 * seconds["scikit_fem"],
        "felupe_iteration_ms": 1e3 * seconds["felupe"],
    }


def against_dgemm(rounds: int) -> dict[str, float]:
    """The kernel's rate of operations, beside that of a large matrix product: about the best that the CPU can do."""
    matrix = np.random.default_rng(0).random((_DGEMM_SIZE, _DGEMM_SIZE))
    iterations = {resolution: _OurIteration(_cell(resolution)) for resolution in _RESOLUTIONS}
    times = best_times({"dgemm": lambda: matrix @ matrix, **iterations}, rounds)
    dgemm_gflops = 2 * _DGEMM_SIZE**3 / times["dgemm"] / 1e9
    result = {"dgemm_gflops": dgemm_gflops}
    for resolution, iteration in iterations.items():
        seconds = times[resolution] / WIDTH
        gflops = iteration.plan.flops() / seconds / 1e9
        result[f"{resolution}_iteration_ms"] = 1e3 * seconds
        result[f"{resolution}_gflops"] = gflops
        result[f"{resolution}_dgemm_share"] = gflops / dgemm_gflops
    return result


class _WarmPoints:
    """Each call moves them to or fro by a step like a macro iteration's, and returns their stresses."""

    def __init__(self, solver: RveSolver, states: Array, threads: int) -> None:
        self.evaluations = 0
        self._threads = threads
        self._bank = LocalBank(solver)
        self._points = np.arange(len(states))
        self._ends = itertools.cycle([states * (1 + _MACRO_STEP), states])
        self._bank.solve(self._points, states)

    def __call__(self) -> Array:
        self.evaluations += len(self._points)
        with limit_threads(self._threads):
            return self._bank.solve(self._points, next(self._ends)).stress


def surrogate_and_threads(rounds: int, count: int) -> dict[str, float]:
    """The shipped model, gate included, against warm RVEs of the fine cell; and those on one thread and on two."""
    solver = RveSolver(_cell("fine"))
    model = Model.load(SHIPPED_MODEL).for_newton
    states = independent_states(count, spread=1.0, seed=0)
    on_one = _WarmPoints(solver, states, threads=1)
    on_two = _WarmPoints(solver, states, threads=2)
    for _ in ("to", "fro"):
        stress = on_one()
        require_agreement("One thread and two", np.abs(stress - on_two()).max(), 0)
    errors = stress_error(model.evaluate(states).stress, stress, solver.error_floor)
    require_agreement("Surrogate and exact stresses", float(np.median(errors)), 0.01)

    solver.newton.iterations = 0
    on_one.evaluations = 0
    on_two.evaluations = 0
    batch = np.tile(states, (_SURROGATE_BATCH // count, 1))
    times = best_times({"one": on_one, "two": on_two, "surrogate": lambda: model.evaluate(batch)}, rounds)
    exact_seconds = times["one"] / count
    surrogate_seconds = times["surrogate"] / len(batch)
    return {
        "surrogate_speedup": exact_seconds / surrogate_seconds,
        "surrogate_us": 1e6 * surrogate_seconds,
        "warm_exact_us": 1e6 * exact_seconds,
        "warm_iterations": solver.newton.iterations / (on_one.evaluations + on_two.evaluations),
        "two_thread_speedup": times["one"] / times["two"],
    }


def cold_starts(count: int) -> dict[str, float]:
    """Newton iterations of a cold RVE from the model's guess and from rest, and the bytes that a cluster moves."""
    solver = RveSolver(_cell("fine"))
    states = independent_states(count, spread=1.0, seed=0)
    solver.solve(states[:1], RUN_TOLERANCE)  # the first call also solves the cell at rest

    def iterations_from(guess: Array | None) -> float:
        before = solver.newton.iterations
        solver.solve(states, RUN_TOLERANCE, guess)
        return (solver.newton.iterations - before) / count

    traffic = pickle.dumps((np.arange(count), states, Response.unsolved(*states.shape)))
    return {
        "fallback_iterations": iterations_from(Model.load(SHIPPED_MODEL).guess(solver.plan, states)),
        "from_rest_iterations": iterations_from(None),
        "cluster_bytes_per_point": len(traffic) / count,
    }


def exact_memory() -> dict[str, float]:
    """What warm points allocate, by tracing NumPy, beside what the check before a run assumes."""
    result = {}
    for resolution in _RESOLUTIONS:
        solver = RveSolver(_cell(resolution))
        at_rest = np.zeros((_TRACED_POINTS, solver.plan.layout.size))
        solver.respond(at_rest[:1])  # allocates what all points share
        bank = LocalBank(solver)
        tracemalloc.start()
        bank.solve(np.arange(_TRACED_POINTS), at_rest)
        kept_bytes, _ = tracemalloc.get_traced_memory()
        tracemalloc.stop()
        result[f"{resolution}_kb_per_point"] = kept_bytes / _TRACED_POINTS / 1e3
        result[f"{resolution}_kb_per_point_assumed"] = bytes_per_point(solver) / 1e3
    return result
