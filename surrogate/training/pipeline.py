"""From samples to a model, in stages that each end in a checkpoint."""

from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any

import numpy as np
import torch

from morphfe.fullorder.cell.cell import Cell
from morphfe.fullorder.cell.symmetry import find_symmetries, on_frame
from morphfe.fullorder.laws.kinematics import frame_of, rotated
from morphfe.fullorder.rve.solver import RveSolver
from morphfe.fullorder.support.arrays import Array
from morphfe.fullorder.support.storage import load_arrays, prefixed, save_arrays, section
from morphfe.surrogate.data.accuracy import measure_accuracy, true_errors
from morphfe.surrogate.data.samples import CALIBRATION, INDICATOR, TEST, TRAIN, Samples
from morphfe.surrogate.data.walkers import SAMPLE_TOLERANCE
from morphfe.surrogate.model.fluctuations import fit_fluctuations
from morphfe.surrogate.model.model import Model
from morphfe.surrogate.training.enrichment import around_runs, near_worst, solve_samples
from morphfe.surrogate.training.fitting import Objective, descend
from morphfe.surrogate.training.indicator import COVERAGE, fit_domain, fit_gate, probe_states
from morphfe.surrogate.training.invariants import invariants
from morphfe.surrogate.training.network import Network
from morphfe.surrogate.training.optimizer import Soap

_WIDTHS = {1: [40, 40, 40]}  # by the number of modes
_WIDTHS_OTHERWISE = [64, 56, 48]
_STAGES = 20
_LESSONS, _NEAR_ERROR = 600, 0.2
_ENRICH_AFTER = (3, 7, 11)  # stages
_RATE, _REFINING_RATE = 5e-3, 2e-3


@dataclass(frozen=True)
class Recipe:
    steps: int
    seed: int


def _is_objective(solver: RveSolver) -> bool:
    """Whether a rigid turn leaves the energy alone at v = 0. It does if the modes are foreign to that state."""
    state = np.pad([[0.01, 0.004, 0.004, -0.003]], ((0, 0), (0, solver.plan.state_size - 4)))
    energy = solver.respond(np.vstack([state, rotated(state, 0.5)])).energy
    return bool(abs(energy[1] / energy[0] - 1) < 1e-6)


class Training:
    """Trains a model for `cell`. Given a `parent` and the exact solves `from_runs`, refines that."""

    def __init__(
        self,
        cell: Cell,
        samples: Samples,
        recipe: Recipe,
        folder: Path,
        parent: Model | None,
        from_runs: Samples | None,
    ) -> None:
        self.solver, self.symmetries = RveSolver(cell), find_symmetries(cell)
        self.samples, self.recipe, self.folder, self.parent = samples, recipe, folder, parent
        self.original_count, self.losses = len(samples), list[float]()
        self.fluctuation = self._fit_fluctuations()
        self.lessons: dict[str, Array] = {}
        if from_runs is not None:
            random = self._random(-1)
            shuffled = from_runs.take(random.permutation(len(from_runs)))
            self.lessons = vars(shuffled.take(slice(_LESSONS)))
            self.samples = Samples.join([samples, shuffled.take(slice(len(samples) // 15))])
            self._add_samples("runs", *around_runs(from_runs.states, len(samples) // 5, random))
            self.fluctuation = self._fit_fluctuations()
        self.warm = parent is not None and from_runs is not None and self._is_near(parent, from_runs)
        self.network = self._first_network()
        self.optimizer = Soap(self.network.matrices)

    def _random(self, purpose: int) -> np.random.Generator:
        return np.random.default_rng((self.recipe.seed, 1000 + purpose))

    def _fit_fluctuations(self) -> dict[str, Array]:
        states = self.samples.usable(TRAIN).states
        states = states[:: 1 + len(states) // 3500]
        response, displacements = self.solver.solve(states, SAMPLE_TOLERANCE)
        return fit_fluctuations(self.solver.plan, states[response.stable], displacements[response.stable])

    def _is_near(self, parent: Model, lessons: Samples) -> bool:
        """Far from its data the parent's neurons are saturated, and its weights are a worse start than random ones."""
        errors = true_errors(parent, lessons, self.solver.error_floor)[1]
        return bool(np.quantile(np.minimum(errors, 1), 0.95) < _NEAR_ERROR)

    def _first_network(self) -> Network:
        if self.parent and self.warm:
            return Network.from_state(section("training", self.parent.arrays))
        torch.manual_seed(self.recipe.seed)
        training, group = self.samples.usable(TRAIN), on_frame(self.symmetries.exact)
        rest = np.zeros((1, self.solver.plan.state_size))
        hessian = frame_of(rest).push_forward(rest, self.solver.rest_tangent[None])[1][0]
        hessian = (group.swapaxes(1, 2) @ hessian @ group).mean(axis=0)
        features = invariants(self.symmetries, _is_objective(self.solver))
        widths = _WIDTHS.get(self.solver.cell.n_modes, _WIDTHS_OTHERWISE)
        return Network.initial(features, frame_of(training.states).z, training.energy, hessian, widths)

    def _add_samples(self, name: str, states: Array, roles: Array | int) -> None:
        path = self.folder / f"added_{name}.safetensors"
        if not path.exists():
            solve_samples(self.solver, self.fluctuation, states, roles).save(path)
        self.samples = Samples.join([self.samples, Samples.load(path)])

    def _energy(self) -> Model:
        return Model(prefixed("energy", self.network.export()), {})

    def _save_checkpoint(self) -> None:
        arrays = prefixed("network", self.network.state())
        for i, state in enumerate(self.optimizer.state):
            arrays |= prefixed(f"optimizer{i}", {name: tensor.numpy() for name, tensor in state.items()})
        save_arrays(self.folder / "checkpoint.safetensors", "training", arrays, {"losses": self.losses})

    def _restore_checkpoint(self) -> None:
        if (self.folder / "checkpoint.safetensors").exists():
            arrays, header = load_arrays(self.folder / "checkpoint.safetensors", "training")
            self.network, self.losses = Network.from_state(section("network", arrays)), header["losses"]
            self.optimizer = Soap(self.network.matrices)
            for i, state in enumerate(self.optimizer.state):
                state |= {name: torch.tensor(array) for name, array in section(f"optimizer{i}", arrays).items()}

    def _fit_energy(self) -> None:
        self._restore_checkpoint()
        floor, rate, objective = self.solver.error_floor, _REFINING_RATE if self.warm else _RATE, None
        ends = np.linspace(0, self.recipe.steps, _STAGES + 1).astype(int)
        for stage in range(_STAGES):
            if stage == len(self.losses):
                objective = objective or Objective(self.network, self.samples.usable(TRAIN), floor)
                steps = range(ends[stage], ends[stage + 1])
                self.losses.append(descend(objective, self.optimizer, steps, self.recipe.steps, rate, self.recipe.seed))
                self._save_checkpoint()
            if stage in _ENRICH_AFTER:
                count, random, objective = self.original_count // 24, self._random(stage), None
                worst = near_worst(self._energy(), self.samples.usable(TRAIN), floor, count, random)
                self._add_samples(f"round_{stage}", worst, TRAIN)

    def _fit_gate(self) -> dict[str, Array]:
        group, random = on_frame(self.symmetries.uniform), self._random(_STAGES)
        domain = fit_domain(group, self.samples.usable(TRAIN).states, self.solver.error_floor, self.recipe.seed)
        count = self.original_count // 6
        roles = random.choice([INDICATOR, CALIBRATION], count, p=[0.8, 0.2])
        self._add_samples("probes", probe_states(domain, count, random), roles)
        return fit_gate(self._energy(), domain, self.samples, self.recipe.seed)

    def run(self, origin: dict[str, Any]) -> Model:
        """Train, or go on training. `origin` describes the data in the model's header."""
        threads = torch.get_num_threads()
        torch.set_num_threads(1)  # the matrices are too small to share, and the result must not depend on the cores
        try:
            self._fit_energy()
        finally:
            torch.set_num_threads(threads)
        cell = self.solver.cell
        sections = {"cell": cell.signature(), "gate": self._fit_gate(), "fluctuation": self.fluctuation}
        arrays = self._energy().arrays | prefixed("training", self.network.state()) | prefixed("lessons", self.lessons)
        for name, part in sections.items():
            arrays |= prefixed(name, part)
        header = origin | {
            "cell": cell.fingerprint(),
            "recipe": asdict(self.recipe),
            "parent": self.parent.fingerprint if self.parent else None,
            "samples": self.samples.counts(),
            "symmetries": {name: len(group) for name, group in vars(self.symmetries).items()},
            "coverage": COVERAGE,
            "losses": self.losses,
            "accuracy": measure_accuracy(Model(arrays, {}), self.solver, self.samples.take(self.samples.roles == TEST)),
        }
        return Model(arrays, header)
