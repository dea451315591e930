"""A whole compression test in CalculiX and in scikit-fem, on the mesh of a resolved run."""

import os
import re
import subprocess
import time
from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.linalg import splu

from morphfe.experiments.bench import peers
from morphfe.experiments.bench.sparse_peers import PEERS, Pardiso
from morphfe.experiments.case import Case
from morphfe.experiments.export import export
from morphfe.fullorder.base.arrays import Array
from morphfe.online.methods import Resolved

_TOLERANCE = 1e-12  # of the first correction's work
_MOST_ITERATIONS = 12
_MOST_HALVINGS = 8
_TOTAL_FORCE = re.compile(r"total force \S+ for set TOP and time\s+(\S+)\s+\S+\s+(\S+)")

_Factoring = Callable[[csr_array], Callable[[Array], Array]]


class PeerJob(NamedTuple):
    seconds: float  # from a mesh to the last step
    forces: Array  # (steps,) on the top, along y; fewer if it has stopped early


def calculix(case: Case, folder: Path, cores: int) -> PeerJob:
    """With the deck of `morphfe export`, and the solver that the installed `ccx` has."""
    export(case, folder / "job.inp")
    environment = os.environ | {"OMP_NUM_THREADS": str(cores)}
    start = time.perf_counter()
    subprocess.run(["ccx", "-i", "job"], cwd=folder, env=environment, capture_output=True, check=False)
    seconds = time.perf_counter() - start
    totals = _TOTAL_FORCE.findall((folder / "job.dat").read_text())
    return PeerJob(seconds, np.array([float(force) for moment, force in totals if float(moment).is_integer()]))


def _superlu(matrix: csr_array) -> Callable[[Array], Array]:
    return splu(matrix.tocsc(), "MMD_AT_PLUS_A", diag_pivot_thresh=0, options={"SymmetricMode": True}).solve


class _ByPardiso:
    """It analyses the first matrix alone."""

    def __init__(self) -> None:
        self._solver: Pardiso | None = None

    def __call__(self, matrix: csr_array) -> Callable[[Array], Array]:
        self._solver = self._solver or Pardiso(matrix)
        self._solver.take(matrix)
        self._solver.factor()
        return self._solver.solve


def has_pardiso() -> bool:
    """It is the fastest of the `PEERS` on meshed holes and two cores."""
    return PEERS["pardiso"].is_installed()


class _PlainNewton:
    """As a user would write it: a tangent predictor, full steps, and a step that fails is halved."""

    def __init__(self, peer: peers.Peer, is_fixed: Array) -> None:
        self._peer = peer
        self._free = np.flatnonzero(peer.numbering @ ~is_fixed.ravel())
        self._factored: _Factoring = _ByPardiso() if has_pardiso() else _superlu

    def _solved(self, start: Array, imposed: Array) -> tuple[Array, Array] | None:
        """The displacements (nodes, 2) and the reactions, once the supports have moved by `imposed`."""
        numbering, free = self._peer.numbering, self._free
        displacements = start.copy()
        works: list[float] = []
        for _ in range(_MOST_ITERATIONS):
            stiffness, forces = self._peer.assemble(displacements)
            if not np.isfinite(forces).all():
                return None
            move = numbering @ imposed.ravel() * (not works)
            residual = (forces + stiffness @ move)[free]
            move[free] = -self._factored(csr_array(stiffness)[free][:, free])(residual)
            works.append(abs(move[free] @ residual))
            if works[-1] < _TOLERANCE * works[0]:
                return displacements, (numbering.T @ forces).reshape(start.shape)
            displacements += (numbering.T @ move).reshape(start.shape)
        return None

    def advance(self, start: Array, imposed: Array, halvings: int = 0) -> tuple[Array, Array] | None:
        solved = self._solved(start, imposed)
        if solved or halvings == _MOST_HALVINGS:
            return solved
        middle = self.advance(start, imposed / 2, halvings + 1)
        return middle and self.advance(middle[0], imposed / 2, halvings + 1)


def scikit_fem(case: Case) -> PeerJob:
    """For a neo-Hookean part whose supports move in equal steps."""
    method, structure = case.discretized(Resolved)
    constraints = structure.constraints
    imposed = constraints.values(structure.path.time_of(1))
    on_top = imposed.any(axis=1)
    start = time.perf_counter()
    peer = peers.scikit_fem_on(structure.mesh, peers.NeoHookean(*method.materials.distinct[0].constants))
    newton = _PlainNewton(peer, constraints.fixed)
    displacements = structure.at_rest()
    forces: list[float] = []
    with np.errstate(invalid="ignore"):
        while len(forces) < structure.path.step_count and (solved := newton.advance(displacements, imposed)):
            displacements, reactions = solved
            forces.append(reactions[on_top, 1].sum() * method.setting.units.force)
    return PeerJob(time.perf_counter() - start, np.array(forces))
