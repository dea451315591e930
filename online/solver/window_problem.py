"""The problem in a window, and the descent in it."""

from contextlib import suppress

import numpy as np

from morphfe.fullorder.base.arrays import Array
from morphfe.fullorder.base.errors import ConvergenceError
from morphfe.online.solver.newton import Equilibrium, Newton
from morphfe.online.solver.steps import NewtonStep
from morphfe.online.solver.surroundings import Surroundings
from morphfe.online.structure.constraints import Constraint, Constraints
from morphfe.online.structure.domain import Domain, DomainState
from morphfe.online.structure.part import Part, Structure
from morphfe.online.structure.problem import Problem
from morphfe.online.structure.stiffness import Stiffness
from morphfe.online.structure.terms import Trial
from morphfe.online.structure.window import MeshWindow

LINEAR = 0.05  # the surroundings describe no larger change of a state
_CLOSE_ENOUGH = 1e-10  # the error; the surroundings are no better
_MOST_ITERATIONS = 100


class WindowProblem(Problem):
    """The terms of the `whole` that have a share `within` a `window`, about one `trial`. See `surround`.

    The nodes of its `border` are all coupled, and the unknowns that are `held` (all nodes, fields) stay.
    """

    def __init__(self, whole: Problem, trial: Trial, window: MeshWindow, border: Array, held: Array) -> None:
        self.fields = trial.fields[window.nodes]
        self._whole = whole
        self._trial = trial
        self._window = window
        self._border = border
        entries = np.flatnonzero(held[window.nodes])
        constraints = Constraints(self.fields.shape, [Constraint(entries, lambda time: self.fields.flat[entries])])
        structure = Structure(Part(window.mesh, ()), constraints, path=whole.structure.path)
        self._shares = {term: own for term in whole.terms if (own := term.within(window))}
        domains = [own for own in self._shares.values() if isinstance(own, Domain)]
        others = [own for own in self._shares.values() if own not in domains]
        super().__init__(structure, domains, others, whole.watch, is_solved=False)
        self._sparse, self._slots = whole.pattern.among(window.nodes)
        self._analyse(self._sparse.linking(border))
        self.metric = self._own(whole.metric)

    def _own(self, blocks: Array) -> Array:
        """Those of the `blocks` of the whole that couple the window's nodes."""
        return self.pattern.taking(self._sparse, blocks[self._slots])

    def surround(self, border_blocks: Array, border_forces: Array) -> Trial:
        """Add all that the shares lack of the whole's forces and stiffness, and what the outside does to the border.

        Returns the trial to start from.
        """
        trial = self._trial
        bare = self.evaluate(self.fields, trial.time)
        forces = trial.residual[self._window.nodes] - bare.residual
        forces[self._border] += border_forces
        rest = Stiffness(self.pattern)
        rest.blocks += self._own(self._whole.stiffness(trial))
        rest.blocks[self.pattern.slots(self._border[:, None], self._border)] += border_blocks
        for term, share in self._shares.items():
            # Not the stand-in's tangents: what they miss at an exact point would stay behind as the crease moves on.
            points, own_points = trial.contributions[term], bare.contributions[share]
            assert isinstance(points, DomainState) and isinstance(own_points, DomainState)
            tangents = points.response.tangent[self._window.inside[points.integration.owners]]
            rest.add_tangents(own_points.integration.assembler, -tangents)
        energy = abs(trial.energy) + abs(trial.work) - bare.energy  # so that errors have the scale of the whole
        self.terms.append(Surroundings(self.fields, energy, forces, self.pattern, rest.blocks))
        return self.evaluate(self.fields, trial.time)

    def points_at_border(self) -> list[Array]:
        """Which points (m,) of each domain lie in an element at the border."""
        marks = np.zeros((len(self.fields), 1))
        marks[self._border] = 1
        return [domain.integration.interpolate(marks)[:, 0] != 0 for domain in self.domains]


class WindowNewton(Newton):
    """It stops early once it `has_reached_border`, and leaves the inertia to the whole problem."""

    def __init__(self, problem: WindowProblem, start: Trial) -> None:
        super().__init__(problem)
        self._start = start
        self._latest = start
        self._at_border = problem.points_at_border()
        self.has_reached_border = False

    def descend(self) -> Array:
        """The move (nodes, fields) as far downhill as it gets."""
        with suppress(ConvergenceError):
            self.converge(self._start)
        return self._latest.fields - self._start.fields

    def _end(self, trial: Trial, step: NewtonStep, iteration: int, is_predicted: bool) -> Equilibrium | None:
        change = max(
            np.abs(domain.at(trial).states[rows] - domain.at(self._start).states[rows]).max(initial=0)
            for domain, rows in zip(self.problem.domains, self._at_border)
        )
        self.has_reached_border = change > LINEAR or iteration >= _MOST_ITERATIONS
        if change < 2 * LINEAR:
            self._latest = trial
        if self.has_reached_border or step.error < _CLOSE_ENOUGH:
            return Equilibrium(trial, step.stiffness, 0, roughness=step.error)
        return None
