"""All that lies around some windows, as a quadratic term on their nodes.

The lattice has soft modes that reach across the whole part. With its border held, a window would lose them, and a
crease could not move in it. So the nodes outside are condensed, with the stiffness that they have at one trial.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import accumulate, pairwise

import numpy as np

from morphfe.fullorder.base.arrays import Array
from morphfe.fullorder.fem.ldl.condensation import Condensation
from morphfe.online.structure.problem import Problem
from morphfe.online.structure.stiffness import Pattern, Stiffness
from morphfe.online.structure.terms import Contribution, Term, Trial
from morphfe.online.structure.window import MeshWindow


class Outside:
    """The nodes of a `problem` that are in none of the `windows`. The unknowns that are `held` (nodes, fields) stay."""

    def __init__(self, problem: Problem, windows: Sequence[MeshWindow], held: Array) -> None:
        self._problem = problem
        self._windows = windows
        self.borders = [window.border(problem.pattern.graph) for window in windows]
        self._border = np.concatenate([window.nodes[own] for window, own in zip(windows, self.borders)])
        ends = accumulate((held.shape[1] * len(own) for own in self.borders), initial=0)
        self._entries = [slice(*pair) for pair in pairwise(ends)]  # of each window among those of all borders
        is_member = np.ones(len(held), bool)
        is_member[np.concatenate([window.nodes for window in windows])] = False
        is_member[self._border] = True
        self._nodes = np.flatnonzero(is_member)
        kept = np.searchsorted(self._nodes, self._border)
        pattern, self._slots = problem.pattern.among(self._nodes)
        outer_held = held[self._nodes]
        outer_held[kept] = False
        order = np.argsort(problem.system.ranks[self._nodes])
        self._condensation = Condensation(pattern.graph, kept, held.shape[1], outer_held, order)
        self._move = np.zeros(held.shape)  # of the windows

    def condense(self, stiffness: Array, residual: Array) -> bool:
        """Find what its relaxing does to the borders. False if it is unstable even while they are held."""
        pattern = self._problem.pattern
        condensed = self._condensation.condensed(stiffness.take(self._slots, axis=0))
        if condensed is None:
            return False
        own, slots = pattern.among(self._border)
        self._softening = condensed - own.matrix(stiffness[slots]).toarray()
        loads = -residual
        loads[self._border] = 0
        self._loads = loads[self._nodes]
        self._reactions = self._condensation.reactions(self._loads)
        return True

    def on_border(self, number: int) -> tuple[Array, Array]:
        """What it adds to the stiffness (b, b, f, f) and to the forces (b, f) of one window's border."""
        own = self._entries[number]
        count = len(self.borders[number])
        forces = self._reactions.ravel()[own] + self._softening[own] @ self._move[self._border].ravel()
        width = len(forces) // count
        blocks = self._softening[own, own].reshape(count, width, count, width).swapaxes(1, 2)
        return blocks, forces.reshape(count, width)

    def follow(self, number: int, move: Array) -> None:
        """One window has made a `move`."""
        self._move[self._windows[number].nodes] = move

    def move(self) -> Array:
        """That of all nodes (nodes, fields), after the windows' moves so far."""
        move = self._move.copy()
        move[self._nodes] = self._condensation.following(self._loads, self._reactions, move[self._border])
        return move


@dataclass(frozen=True, eq=False)
class Surroundings(Term):
    """The `energy` and the `forces` at a window's `fields`, and a constant stiffness on its `pattern`."""

    fields: Array
    energy: float
    forces: Array
    pattern: Pattern
    blocks: Array

    def evaluate(self, fields: Array, time: float) -> Contribution:
        move = fields - self.fields
        resistance = self.pattern.multiply(self.blocks, move)
        energy = self.energy + float(np.vdot(self.forces + resistance / 2, move))
        return Contribution(self.forces + resistance, energy)

    def add_stiffness(self, trial: Trial, stiffness: Stiffness) -> None:
        stiffness.blocks += self.blocks
