"""From the keys of a case to the gradients of its run."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Self, cast

import numpy as np
from scipy.sparse import csr_array

from morphfe.experiments.case import Case
from morphfe.experiments.case.fields import spreading_of
from morphfe.experiments.case.holes import HOLE_KEYS
from morphfe.experiments.case.variables import Leaf, Variable, spanning, variables_of, with_leaves
from morphfe.experiments.commands.job import Job
from morphfe.experiments.commands.model_choice import choose_method
from morphfe.experiments.commands.options import PathLike, check_tolerance
from morphfe.fullorder.base.arrays import Array
from morphfe.fullorder.base.errors import InputError, suggest
from morphfe.fullorder.laws.layout import GEOMETRY
from morphfe.online.gradients.columns import Seed
from morphfe.online.gradients.holes import NUDGE, HoleRates
from morphfe.online.gradients.steps import Source, StepGradients, no_gradient_of, require_gradients
from morphfe.online.gradients.twins import Twin
from morphfe.online.methods import DEFAULT_METHOD
from morphfe.online.methods.two_scale import TwoScale
from morphfe.online.simulation import Simulation
from morphfe.surrogate.model.family import refitted
from morphfe.surrogate.model.gate import DEFAULT_TOLERANCE

_SAME_NODE = 100 * NUDGE  # in l
_WITHOUT_ZONES = (
    "The gradient by a field leaves out the meshed zones, with {share:.0%} of the holes, as if those did not change."
)


@dataclass(frozen=True)
class Gradients:
    """Arrays (steps, *shape of the value), by column and then by key."""

    arrays: dict[str, dict[str, Array]] = field(default_factory=dict)
    keys: tuple[str, ...] = ()

    def of(self, column: str, key: str) -> Array:
        spellings = {each.lower(): each for each in self.keys}
        if str(key).lower() not in spellings:
            hint = suggest(str(key), self.keys) if self.keys else ""
            raise InputError(f'This result has no gradient by {key}. Solve with gradients=["{key}"]. {hint}'.strip())
        if column not in self.arrays:
            raise no_gradient_of(column, list(self.arrays))
        return self.arrays[column][spellings[key.lower()]].copy()


class Differentiation:
    """Follows the runs of its `job`, and keeps the gradients of their steps by the `variables`.

    Those are of the `columns`, by default all. `further` may give the seeds of more, in each step.
    """

    def __init__(self, job: Job, variables: list[Variable], columns: Sequence[str] | None = None) -> None:
        self.job = job
        self.further: Callable[[Simulation], dict[str, Seed]] = lambda simulation: {}
        self._variables = variables
        self._leaves = [leaf for variable in variables for leaf in variable.leaves]
        self._columns = columns
        self._names: list[str] = []
        self._steps: list[dict[str, list[Array]]] = []
        job.follower = self._follow

    @classmethod
    def checked(
        cls,
        case: Case,
        keys: str | Sequence[str],
        method: str = DEFAULT_METHOD,
        model: PathLike | None = None,
        tolerance: float = DEFAULT_TOLERANCE,
        columns: Sequence[str] | None = None,
    ) -> Self:
        """As `Job.checked`."""
        check_tolerance(tolerance)
        variables = variables_of(case, keys)
        leaves = [leaf for variable in variables for leaf in variable.leaves]
        # A model must serve a nudged number too, but the run keeps the cell that it would have without gradients.
        kind, choice = choose_method(spanning(case, leaves), method, model)
        numbers = {leaf.hole_key for leaf in leaves if not leaf.is_field}
        case = spanning(case, [leaf for leaf in leaves if leaf.is_field])
        case = replace(case, spans={key: span for key, span in case.spans.items() if key not in numbers})
        if kind.needs_model and any(leaf.hole_key is None for leaf in leaves):
            raise InputError(
                f"A model knows one material, so the {kind.name} method has no gradient by its constants. "
                'Use the method "exact" or "resolved".'
            )
        if kind.has_rves and not kind.has_amplitudes:
            raise InputError(f'The {kind.name} method has no gradients. Use the method "exact" or "hybrid".')
        job = Job.of(case, kind, choice.serving(case.cell) if kind.needs_model else choice, tolerance)
        _require_lattice(job, leaves)
        return cls(job, variables, columns)

    def _follow(self, simulation: Simulation) -> Callable[[], None]:
        require_gradients(simulation.problem)
        _require_lattice(self.job, self._leaves)
        sources = [self._source(simulation, leaf) for leaf in self._leaves]
        gradients = StepGradients(simulation, sources, self._columns)
        self._names = gradients.names
        self._steps = []
        return lambda: self._steps.append(gradients.of_last_step(self.further(simulation)))

    def _source(self, simulation: Simulation, leaf: Leaf) -> Source:
        method = simulation.method
        if not leaf.is_field:
            return self._twin(simulation, leaf)
        assert leaf.hole_key
        name = GEOMETRY[HOLE_KEYS.index(leaf.hole_key)]
        return HoleRates(simulation.problem, cast(TwoScale, method), name, partial(self.spreading, leaf))

    def spreading(self, leaf: Leaf, places: Array) -> csr_array:
        """The matrix (p, values) from those of a field to its offsets at `places` (p, 2), which are in l."""
        case = self.job.case
        assert case.holes and leaf.hole_key
        matrix = spreading_of(leaf.data or leaf.values, leaf.hole_key, case.outline, places * case.holes.length)
        return matrix / case.holes.unit_of(leaf.hole_key)

    def _twin(self, simulation: Simulation, leaf: Leaf) -> Twin:
        job = self.job
        nudge = NUDGE * _scale(job, leaf)
        case = with_leaves(job.case, [replace(leaf, values=leaf.values + nudge)])
        zone = job.method.setting.zone
        method, structure = case.discretized(job.kind, job.method.setting.tolerance, zone.record() if zone else None)
        nodes, own = structure.mesh.nodes, job.structure.mesh.nodes
        if nodes.shape != own.shape or np.abs(nodes - own).max() > _SAME_NODE:
            raise InputError(
                f"There is no gradient by {leaf.hole_key} here: the mesh of the holes changes at this very value. "
                "Use a slightly different one, or no zones and the exact method."
            )
        model = job.choice.model
        method.start(refitted(model, case.cell) if model else None)
        return Twin(method, structure, nudge)

    @property
    def notes(self) -> list[str]:
        share = self.job.method.meshed_share
        return [_WITHOUT_ZONES.format(share=share)] if share and any(leaf.is_field for leaf in self._leaves) else []

    def gradients(self) -> Gradients:
        """Of the steps so far."""
        arrays: dict[str, dict[str, Array]] = {}
        for name in self._steps[0] if self._steps else self._names:
            flat = np.array([np.concatenate(step[name]) for step in self._steps])
            flat = flat.reshape(len(self._steps), sum(leaf.values.size for leaf in self._leaves))
            ends = np.cumsum([each.values.size for each in self._variables])
            parts = zip(self._variables, np.split(flat, ends, axis=1))
            arrays[name] = {each.key: part.reshape(len(part), *each.shape) for each, part in parts}
        return Gradients(arrays, tuple(each.key for each in self._variables))


def _require_lattice(job: Job, leaves: list[Leaf]) -> None:
    if not job.method.has_rves and (key := next((leaf.hole_key for leaf in leaves if leaf.is_field), None)):
        raise InputError(
            f"There is no gradient by the field {key} where every hole is meshed. "
            'Use the method "hybrid" or "exact", without structure.resolve.'
        )


def _scale(job: Job, leaf: Leaf) -> float:
    """Over which the part changes much with that number."""
    if leaf.hole_key:
        assert job.case.holes
        return job.case.holes.unit_of(leaf.hole_key)
    name = next(step for step in reversed(leaf.path) if isinstance(step, str)).strip().lower()
    value = float(leaf.values)
    if name == "nu":
        return min(10 * (0.5 - value), 1)
    if name == "alpha":
        return 1.0
    return abs(value) if name == "d1" else max(abs(value), job.method.setting.units.stress)
