"""The gradients of one step after another."""

from collections.abc import Sequence

import numpy as np

from morphfe.fullorder.base.arrays import Array
from morphfe.fullorder.base.errors import InputError, suggest
from morphfe.online.gradients.columns import Columns, Seed
from morphfe.online.gradients.holes import HoleRates
from morphfe.online.gradients.twins import Reader, Twin
from morphfe.online.hourglass.control import HourglassControl
from morphfe.online.simulation import Simulation
from morphfe.online.structure.loads.pressure import LaggingSkew
from morphfe.online.structure.problem import Problem
from morphfe.online.structure.terms import Trial
from morphfe.online.structure.tools.friction import Friction

Source = HoleRates | Twin

_WITHOUT_GRADIENT: dict[type, str] = {
    Friction: "friction makes the result depend on the way there. Set it to 0, or glue the face with a [[support]]",
    LaggingSkew: "a pressure that follows its edge has no potential here. Hold that edge's ends, or set follow = false",
    HourglassControl: "hourglass control is not differentiated. Use Q4G4 or Q8G4 elements",
}


def require_gradients(problem: Problem) -> None:
    if problem.structure.path.by_arc_length:
        raise InputError("There is no gradient: under arc-length control the rows move. Remove solver.control.")
    for kind, cause in _WITHOUT_GRADIENT.items():
        if problem.terms_of(kind):
            raise InputError(f"There is no gradient: {cause}.")


def no_gradient_of(column: str, others: Sequence[str]) -> InputError:
    return InputError(
        f"There is no gradient of '{column}'. Forces, displacements and energies have one, but for the moments of the "
        f"paper's fixed modes and, by a field, a probe in a meshed hole. {suggest(column, others)}"
    )


class StepGradients:
    """By the values of each of the `sources`. `names` are the `wanted` columns, by default all that have a gradient."""

    def __init__(self, simulation: Simulation, sources: Sequence[Source], wanted: Sequence[str] | None) -> None:
        self._simulation = simulation
        self._problem = simulation.problem
        self._method = simulation.method
        self._sources = sources
        self._columns = Columns(self._problem, self._method)
        self._has_fields = any(isinstance(each, HoleRates) for each in sources)
        self._reader = Reader(self._problem, self._method) if any(isinstance(each, Twin) for each in sources) else None
        known = [*self._columns.seeds, *(() if self._has_fields else self._columns.fitted)]
        self.names = known if wanted is None else list(wanted)
        for name in set(self.names) - set(known):
            raise no_gradient_of(name, known)

    def of_last_step(self, further: dict[str, Seed] | None = None) -> dict[str, list[Array]]:
        """For each column, the gradient (values,) by each source. `further` ones have those by the fields alone."""
        problem = self._problem
        trial = self._simulation.trial
        problem.factor(problem.stiffness(trial))  # which the solver has mostly done
        seeds = {name: self._columns.seeds[name](trial) for name in self.names if name in self._columns.seeds}
        seeds |= further or {}
        adjoints = {name: problem.system.solve(seed.slope) for name, seed in seeds.items() if self._has_fields}
        with self._method.probed():
            trial = self._as_probed(trial)
            reading = self._reader.read(trial) if self._reader else ({}, trial.residual)
            # A twin starts from the run's RVEs, so it comes before any nudge of those.
            found = {
                each: self._by_number(each, trial, reading, seeds) for each in self._sources if isinstance(each, Twin)
            }
            rates = {each: each.at(trial) for each in self._sources if isinstance(each, HoleRates)}

        def gradient(name: str, source: Source) -> Array:
            if isinstance(source, Twin):
                return np.array([found[source].get(name, np.nan)])
            return source.gradient(rates[source], seeds[name], adjoints[name])

        return {name: [gradient(name, source) for source in self._sources] for name in [*self.names, *(further or ())]}

    def _as_probed(self, trial: Trial) -> Trial:
        """A hybrid law may have handed exact points back to the network since."""
        has_switched = self._method.needs_model and self._method.domain.at(trial).response.exact.any()
        return self._problem.evaluate(trial.fields, trial.time) if has_switched else trial

    def _by_number(
        self, twin: Twin, trial: Trial, reading: tuple[dict[str, float], Array], seeds: dict[str, Seed]
    ) -> dict[str, float]:
        """For one number, a single solve serves all columns."""
        assert self._reader is not None
        row, residual = reading
        nudged_row, nudged_residual = twin.read_beside(self._method, trial)
        move = self._problem.system.solve(residual - nudged_residual)
        changes = self._reader.probes(trial, move) if self._columns.fitted else {}
        changes |= {name: seed.unit * float(np.vdot(seed.slope, move)) for name, seed in seeds.items()}
        return {name: (nudged_row[name] - row[name] + changes[name]) / twin.nudge for name in self.names}
