"""From a data set to a model: the guess for cold RVEs, the energy in stages, the gate, and its calibration."""

from dataclasses import replace
from pathlib import Path
from typing import Protocol

import numpy as np

from morphfe.fullorder.base.arrays import Array
from morphfe.fullorder.base.errors import InputError
from morphfe.fullorder.base.interpolant import CONSTANT, Interpolant
from morphfe.fullorder.cell.symmetry import find_symmetries, on_frame
from morphfe.fullorder.files.storage import load_arrays, prefixed, save_arrays, section
from morphfe.fullorder.laws.kinematics import frame_of, rotated
from morphfe.fullorder.rve.solver import RveSolver
from morphfe.surrogate.data.accuracy import measure_accuracy
from morphfe.surrogate.data.samples import INDICATOR, TEST, TRAIN, Samples
from morphfe.surrogate.data.sampling import DataSet, teacher
from morphfe.surrogate.data.walkers import SAMPLE_TOLERANCE
from morphfe.surrogate.model.fluctuations import fit_fluctuations
from morphfe.surrogate.model.gate import Ellipsoids
from morphfe.surrogate.model.model import Model
from morphfe.surrogate.training import enrichment
from morphfe.surrogate.training.calibration import Source, calibrated, run_trials
from morphfe.surrogate.training.gauss_newton.fitter import GaussNewtonFitter
from morphfe.surrogate.training.indicator import fit_contact, fit_domain, fit_gate, probe_states
from morphfe.surrogate.training.invariants import invariants, with_parameters, with_products
from morphfe.surrogate.training.network import Network
from morphfe.surrogate.training.recipes import Recipe
from morphfe.surrogate.training.soap.fitter import SoapFitter
from morphfe.surrogate.training.start import Start, run_solves_section

_FEWEST_STABLE = 100  # samples: with fewer, some role may have none
_STAGES = 20  # each ends in a checkpoint
_ENRICH_AFTER = (3, 7, 11)  # stages: late enough to know the hard states, and early enough to learn them

_DEGREES_AT_REST = {1: 5, 2: 3, 3: 2, 4: 2}  # of the correction in a family's offsets, by their number

_CHECKPOINT = "checkpoint.safetensors"
_ADDITIONS = ("runs", *(f"round_{stage}" for stage in _ENRICH_AFTER), "probes", "indicating", "testing")
WORK_FILES = (_CHECKPOINT, *(f"added_{name}.safetensors" for name in _ADDITIONS))

# Each purpose has a stream of random numbers of its own. Those of the rounds are the numbers of their stages.
_FIRST_STREAM = 1000
_FOR_RUNS = -1
_FOR_PROBES, _FOR_GATE, _FOR_CALIBRATION, _FOR_TEST = range(_STAGES, _STAGES + 4)

# Refining adds the runs' exact solves, and more neighbours of them, in proportion to the data set.
_SAMPLES_PER_RUN_SOLVE = 15
_SAMPLES_PER_NEIGHBOUR = 5


class Fitter(Protocol):
    """Changes a network's weights so as to lower its errors."""

    def __init__(self, network: Network, recipe: Recipe, floor: float, trained: bool) -> None: ...

    @property
    def network(self) -> Network:
        """With the weights as they are now."""

    def fit(self, samples: Samples, steps: range) -> float:
        """Take these of the recipe's steps, and return the loss."""

    def arrays(self) -> dict[str, Array]:
        """All that a checkpoint needs besides the network."""

    def restore(self, arrays: dict[str, Array]) -> None:
        """Undo `arrays`."""


def _is_objective(solver: RveSolver) -> bool:
    """Whether a rigid rotation leaves the energy alone at v = 0. It does if the modes are foreign to that state."""
    any_small_strain = np.array([[0.01, 0.004, 0.004, -0.003]])
    state = solver.layout.unpatterned(any_small_strain)
    before, after = solver.respond(np.vstack([state, rotated(state, 0.5)])).energy
    return bool(abs(after / before - 1) < 1e-6)


class Training:
    """Trains a model on `data`. With a `folder` it keeps its work there, and goes on from the work that it finds."""

    def __init__(self, solver: RveSolver, data: DataSet, recipe: Recipe, start: Start, folder: Path | None) -> None:
        self.solver = teacher(solver, data.order.theory)
        self.data = data
        self.recipe = recipe
        self.start = start
        self.folder = folder
        self.theory = data.order.theory
        self.layout = self.solver.layout
        self.symmetries = find_symmetries(solver.cell)
        self.samples = data.samples  # grows as states are added
        self.fluctuation: dict[str, Array] = {}
        self.losses: list[float] = []  # of the stages so far

    def run(self) -> Model:
        """Train, or go on training."""
        if self.start.parent:
            self.start.parent.require_layout(self.layout)
        network, kept_run_solves = self._learn_energy()
        energy = self._energy_of(network)
        domain = self._fit_domain()
        arrays = (
            energy.arrays
            | prefixed("gate", self._fit_gate(energy, domain))
            | prefixed("touch", fit_contact(domain, self.samples, self.recipe.seed))
            | prefixed("fluctuation", self.fluctuation)
            | prefixed("cell", self.solver.cell.signature())
            | prefixed("training", network.arrays())
            | kept_run_solves
        )
        model = self._calibrated(replace(energy, arrays=arrays), energy, domain)
        if self.recipe.testing:
            states = self.data.sampler.independent_states(energy, self.recipe.testing, self._random(_FOR_TEST))
            self._add_samples("testing", states, TEST)
        return replace(model, header=model.header | self._description(model))

    def _learn_energy(self) -> tuple[Network, dict[str, Array]]:
        """Also returns what `_add_run_solves` does."""
        self._require_stable_samples()
        self._fit_fluctuations()
        kept_run_solves = self._add_run_solves()
        return self._fit_energy(), kept_run_solves

    @property
    def test_samples(self) -> Samples:
        return self.samples.take(self.samples.roles == TEST)

    def _require_stable_samples(self) -> None:
        stable = np.count_nonzero(self.samples.stable)
        if stable < _FEWEST_STABLE:
            raise InputError(
                f"The RVE has a stable solution at only {stable} of {len(self.samples)} sampled states, too few to "
                "train on. The cell may buckle in a way that its modes do not describe: find them with "
                "`morphfe modes`. Otherwise sample more states, or a smaller --spread, or use --method exact."
            )

    def _random(self, purpose: int) -> np.random.Generator:
        return np.random.default_rng((self.recipe.seed, _FIRST_STREAM + purpose))

    def _within_family(self, states: Array) -> Array:
        """No run goes beyond its bounds, and failures there would teach the gate to distrust the last members."""
        family = self.data.region.family
        if family:
            states[:, self.layout.geometry] = states[:, self.layout.geometry].clip(-family.reach, family.reach)
        return states

    def _solved(self, states: Array, roles: Array | int) -> Samples:
        return enrichment.solve_samples(self.solver, self.fluctuation, states, roles)

    def _add_samples(self, name: str, states: Array, roles: Array | int) -> None:
        """Solve `states`, unless the folder has them under this `name` already."""
        path = self.folder / f"added_{name}.safetensors" if self.folder else None
        if path and path.exists():
            added = Samples.load(path)
        else:
            added = self._solved(self._within_family(states), roles)
            if path:
                added.save(path)
        self.samples = Samples.join([self.samples, added])

    def _fit_fluctuations(self) -> None:
        states = self.samples.usable(TRAIN).states
        states = states[:: 1 + len(states) // self.recipe.for_guess]
        response, displacements = self.solver.solve(states, SAMPLE_TOLERANCE)
        stable = response.stable
        self.fluctuation = fit_fluctuations(self.solver.plan, self.theory, states[stable], displacements[stable])

    def _add_run_solves(self) -> dict[str, Array]:
        """Add the runs' exact solves and neighbours of them. Returns those that the model's file keeps."""
        solves = self.start.run_solves
        if solves is None:
            return {}
        random = self._random(_FOR_RUNS)
        shuffled = solves.take(random.permutation(len(solves)))
        sample_count = len(self.data.samples)
        self.samples = Samples.join([self.samples, shuffled.take(slice(sample_count // _SAMPLES_PER_RUN_SOLVE))])
        roles = enrichment.draw_roles(sample_count // _SAMPLES_PER_NEIGHBOUR, random)
        neighbours = enrichment.around_runs(self.theory, self.layout, solves.states, len(roles), random)
        self._add_samples("runs", neighbours, roles)
        self._fit_fluctuations()
        return run_solves_section(shuffled)

    def _rest_hessians(self, offsets: Array) -> Array:
        """d2W/dz2 (s, k, k) at rest for the geometry (s, p), with the cell's symmetries to the last digit."""
        rest = self.layout.at_rest(offsets)
        _, hessians = frame_of(rest, self.layout).push_forward(0 * rest, self.solver.respond(rest).tangent)
        group = on_frame(self.symmetries.uniform if self.theory.uniform else self.symmetries.exact)
        hessians = (group.swapaxes(1, 2) @ hessians[:, None] @ group).mean(axis=1)
        used_columns = self.theory.restricted(hessians, self.layout)
        return self.theory.restricted(used_columns.swapaxes(1, 2), self.layout).swapaxes(1, 2)

    def _random_network(self, random: np.random.Generator) -> Network:
        training = self.samples.usable(TRAIN)
        inputs = invariants(self.symmetries, self.theory, self.layout, _is_objective(self.solver))
        if self.data.region.contact:
            inputs = with_products(inputs)
        inputs = with_parameters(inputs, self.layout)
        z = frame_of(training.states, self.layout).z
        family = self.data.region.family
        members = Interpolant.among(family.grid, _DEGREES_AT_REST[len(family.names)]) if family else CONSTANT
        hessians = self._rest_hessians(members.points)
        return Network.initial(self.layout, inputs, z, training.energy, hessians, self.recipe.widths, random, members)

    def _first_fitter(self) -> Fitter:
        """A fitter at the last checkpoint, or else at the start."""
        kind: type[Fitter] = GaussNewtonFitter if self.theory.uniform else SoapFitter
        floor = self.solver.error_floor
        inherited = self.start.network(floor)
        trained = inherited is not None
        if self.folder and (self.folder / _CHECKPOINT).exists():
            arrays, header = load_arrays(self.folder / _CHECKPOINT, "training")
            self.losses = header["losses"]
            fitter = kind(Network.from_arrays(section("network", arrays), self.layout), self.recipe, floor, trained)
            fitter.restore(arrays)
            return fitter
        random = np.random.default_rng(self.recipe.seed)
        network = inherited.widened(self.recipe.widths, random) if inherited else self._random_network(random)
        return kind(network, self.recipe, floor, trained)

    def _save_checkpoint(self, fitter: Fitter) -> None:
        if self.folder:
            arrays = prefixed("network", fitter.network.arrays()) | fitter.arrays()
            save_arrays(self.folder / _CHECKPOINT, "training", arrays, {"losses": self.losses})

    def _energy_of(self, network: Network) -> Model:
        """A model that has an energy and nothing else."""
        return Model(prefixed("energy", network.export()), {"theory": self.theory.name}, self.layout)

    def _fit_energy(self) -> Network:
        fitter = self._first_fitter()
        ends = np.linspace(0, self.recipe.steps, _STAGES + 1).astype(int)
        training = self.samples.usable(TRAIN)
        for stage in range(_STAGES):
            if stage == len(self.losses):
                self.losses.append(fitter.fit(training, range(ends[stage], ends[stage + 1])))
                self._save_checkpoint(fitter)
            if stage in _ENRICH_AFTER and self.recipe.near_worst:
                energy = self._energy_of(fitter.network)
                floor = self.solver.error_floor
                states = enrichment.near_worst(energy, training, floor, self.recipe.near_worst, self._random(stage))
                self._add_samples(f"round_{stage}", states, TRAIN)
                training = self.samples.usable(TRAIN)
        return fitter.network

    def _fit_domain(self) -> Ellipsoids:
        group = on_frame(self.symmetries.uniform)
        states = self.samples.usable(TRAIN).states
        return fit_domain(self.theory, self.layout, group, states, self.solver.error_floor, self.recipe.seed)

    def _fit_gate(self, energy: Model, domain: Ellipsoids) -> dict[str, Array]:
        probes = probe_states(self.theory, domain, self.recipe.probes, self._random(_FOR_PROBES))
        self._add_samples("probes", probes, INDICATOR)
        if self.recipe.indicating:
            states = self.data.sampler.independent_states(energy, self.recipe.indicating, self._random(_FOR_GATE))
            self._add_samples("indicating", states, INDICATOR)
        return fit_gate(energy, domain, self.samples, self.recipe.seed)

    def _calibrated(self, model: Model, energy: Model, domain: Ellipsoids) -> Model:
        random = self._random(_FOR_CALIBRATION)
        wanted = self.recipe.calibrating
        sampled = Source(lambda count: self.data.sampler.independent_states(energy, count, random), wanted)
        others = [
            Source(lambda count: self._within_family(probe_states(self.theory, domain, count, random)), wanted // 2)
        ]
        solves = self.start.run_solves
        if solves is not None:

            def around_runs(count: int) -> Array:
                neighbours = enrichment.around_runs(self.theory, self.layout, solves.states, count, random)
                return random.permutation(self._within_family(neighbours))

            others.append(Source(around_runs, wanted // 2))
        of_sampled = run_trials(model, self.solver, sampled)
        return calibrated(model, of_sampled, [run_trials(model, self.solver, source) for source in others])

    def _description(self, model: Model) -> dict:
        """The part of the header that says how `model` was made, and how good it is."""
        return {
            "cell": self.solver.cell.fingerprint(),
            "family": family.record() if (family := self.solver.cell.family) else None,
            "data": self.data.order.options(),
            "uniform_rves": self.data.uniform_rves,
            "data_fingerprint": self.start.data_fingerprint(self.data),
            "recipe": {"steps": self.recipe.steps, "seed": self.recipe.seed},
            "parent": self.start.parent.fingerprint if self.start.parent else None,
            "samples": self.samples.counts(),
            "symmetries": {"exact": len(self.symmetries.exact), "uniform": len(self.symmetries.uniform)},
            "losses": self.losses,
            "accuracy": measure_accuracy(model, self.solver, self.test_samples),
        }
