"""The derivatives by one number of a case, from a twin of the part in which that number is nudged.

The twin is only evaluated, at the run's own solution. So all that follows from the number is followed: the units, the
edges' constants, the stiffness of contact.
"""

from dataclasses import replace

import numpy as np

from morphfe.fullorder.base.arrays import Array
from morphfe.fullorder.base.stopwatch import Stopwatch
from morphfe.online.methods.method import Method
from morphfe.online.results.history import History
from morphfe.online.results.reactions import Reactions
from morphfe.online.structure.part import Structure
from morphfe.online.structure.problem import Problem
from morphfe.online.structure.terms import Trial
from morphfe.online.structure.tools.tether import Tether


class Reader:
    """Reads the trials of a problem, without the tether, whose anchor a twin does not share."""

    def __init__(self, problem: Problem, method: Method) -> None:
        self._problem = problem
        self._method = method
        self._history = History(problem, method)
        self._reactions = Reactions(problem)

    def read(self, trial: Trial) -> tuple[dict[str, float], Array]:
        """Its row of the history, and its residual (nodes, fields)."""
        own = [each.forces for term, each in trial.contributions.items() if not isinstance(term, Tether)]
        trial = replace(trial, residual=np.sum(own, axis=0))
        report = self._method.report(self._problem.structure.on_the_part(trial))
        return self._history.row(trial, report, self._reactions.forces(trial)), trial.residual

    def probes(self, trial: Trial, move: Array) -> dict[str, float]:
        """How their columns change on a small `move` of the fields."""
        report = self._method.report(self._problem.structure.on_the_part(replace(trial, fields=move)))
        return self._history.probes(move, report.macro_fields)


class Twin:
    """Its `method` is started, and its number is larger by `nudge`."""

    def __init__(self, method: Method, structure: Structure, nudge: float) -> None:
        self.nudge = nudge
        self._method = method
        self._problem = method.problem(structure, Stopwatch(), is_solved=False)
        self._reader = Reader(self._problem, method)

    def read_beside(self, other: Method, trial: Trial) -> tuple[dict[str, float], Array]:
        """As in `Reader`, at the fields of a `trial` of the `other` method."""
        self._method.start_beside(other)
        with self._method.probed():
            own = self._problem.evaluate(trial.fields, trial.time)
            reading = self._reader.read(own)
        for term in self._problem.terms:
            if term not in self._problem.domains:
                term.commit(own)  # contact between faces remembers which side is which
        return reading
