"""Our factorization beside the installed peers, on the stiffnesses at rest of the two blocks.

Each rival runs in a process of its own: their OpenMP libraries clash, and their idle threads keep a core busy.
"""

import importlib
import json
import logging
import sys
from pathlib import Path
from typing import Any

import numpy as np
from scipy.sparse import bsr_array, csr_array
from threadpoolctl import threadpool_limits

from morphfe.experiments.bench.baseline import THIS_CHECKOUT
from morphfe.experiments.bench.blocks import BLOCKS, SMALL_BLOCKS, TimedBlock
from morphfe.experiments.bench.sparse_peers import PEERS, Solver
from morphfe.experiments.bench.timing import best_times, relative_difference, require_agreement
from morphfe.experiments.commands.job import Job
from morphfe.fullorder.base.arrays import Array
from morphfe.fullorder.base.stopwatch import Stopwatch
from morphfe.fullorder.compiled.threads import limit_threads
from morphfe.fullorder.fem.ldl import SparseLDL

_OWN = "own"
_CORES = {"one_core": 1, "two_cores": 2}
_ROUNDS = 3
_AGREEMENT = 1e-6
_logger = logging.getLogger("morphfe")


def _save_stiffness(block: TimedBlock, path: Path) -> None:
    job = Job.checked(block.case(), block.method)
    job.method.start(job.choice.model)
    problem = job.method.problem(job.structure, Stopwatch())
    graph = problem.pattern.graph
    np.savez(path, blocks=problem.metric, columns=graph.indices, starts=graph.indptr, fixed=problem.constraints.fixed)


def _own(stiffness: bsr_array, fixed: Array) -> Solver:
    ldl = SparseLDL(csr_array((np.ones(len(stiffness.data), bool), stiffness.indices, stiffness.indptr)), fixed)
    return Solver(lambda: ldl.factor(stiffness.data), ldl.solve)


def _time_rival(name: str, path: Path, cores: int) -> dict[str, float]:
    """Milliseconds. A peer gets only the free unknowns, and the solution is checked against a known one."""
    with np.load(path) as stored:
        stiffness = bsr_array((stored["blocks"], stored["columns"], stored["starts"]))
        fixed = stored["fixed"]
    free = ~fixed.ravel()
    known = np.cos(np.arange(fixed.size)) * free
    load = stiffness @ known
    if name != _OWN:
        known = known[free]
        load = load[free]
        stiffness = stiffness.tocsr()[free][:, free]
        importlib.import_module(PEERS[name].module)  # the limit on threads reaches only libraries that are loaded
    with limit_threads(cores), threadpool_limits(cores):
        solver = _own(stiffness, fixed) if name == _OWN else PEERS[name].start(stiffness)
        solver.factor()
        error = relative_difference(solver.solve(load), known)
        require_agreement(f"The solution of {name} and the true one", error, _AGREEMENT)
        seconds = best_times({"factor": solver.factor, "solve": lambda: solver.solve(load)}, _ROUNDS)
    return {task: 1e3 * value for task, value in seconds.items()}


def _compare(block: TimedBlock, peers: list[str], folder: Path) -> dict[str, float]:
    path = folder / f"{block.method}_stiffness.npz"
    _save_stiffness(block, path)
    times = {name: json.loads(THIS_CHECKOUT.python("-m", __name__, name, path).output) for name in (_OWN, *peers)}
    figures: dict[str, float] = {}
    for cores in _CORES:
        for name, of_rival in times.items():
            figures |= {f"{block.method}_{task}_ms_{name}_{cores}": value for task, value in of_rival[cores].items()}
        if peers:
            best = min(times[name][cores]["factor"] for name in peers)
            figures[f"{block.method}_factor_over_best_peer_{cores}"] = times[_OWN][cores]["factor"] / best
    return figures


def against_sparse_peers(folder: Path, small: bool) -> dict[str, Any]:
    """The times of a factorization and of a solve, and the peers that could not be timed."""
    installed = [name for name, peer in PEERS.items() if peer.is_installed()]
    missing = [name for name in PEERS if name not in installed]
    for name in missing:
        _logger.warning("%s is not timed. To compare with it, install %s.", name.upper(), PEERS[name].requirement)
    figures: dict[str, Any] = {"sparse_peers_missing": missing}
    for block in SMALL_BLOCKS[:1] if small else BLOCKS:
        figures |= _compare(block, installed, folder)
    return figures


if __name__ == "__main__":
    print(json.dumps({label: _time_rival(sys.argv[1], Path(sys.argv[2]), cores) for label, cores in _CORES.items()}))
