"""The steps that lower the loss, each on a random batch."""

from dataclasses import replace

import numpy as np
from threadpoolctl import threadpool_limits

from morphfe.fullorder.base.arrays import Array
from morphfe.fullorder.base.progress import report_progress
from morphfe.fullorder.files.storage import prefixed, section
from morphfe.surrogate.data.samples import Samples
from morphfe.surrogate.training.network import Network
from morphfe.surrogate.training.recipes import Recipe
from morphfe.surrogate.training.soap.batch import REST
from morphfe.surrogate.training.soap.objective import Objective
from morphfe.surrogate.training.soap.optimizer import Soap

_BATCH = 320
_PEAK_RATE = 5e-3
_PEAK_RATE_OF_TRAINED = 2e-3  # for weights that are good already
_WARM_UP_STEPS = 100  # while the averages settle
_DECAY_POWER = 1.5
_LAST_RATE = 1e-3  # of the peak


class SoapFitter:
    """A `pipeline.Fitter`. `trained` says that the network is not a random one."""

    def __init__(self, network: Network, recipe: Recipe, floor: float, trained: bool) -> None:
        self.recipe = recipe
        self.floor = floor
        self.peak_rate = _PEAK_RATE_OF_TRAINED if trained else _PEAK_RATE
        self.network = replace(network, matrices=[matrix.astype(np.float32) for matrix in network.matrices])
        self.optimizers = [Soap.initial(*matrix.shape) for matrix in network.matrices]
        self._objective: Objective | None = None
        self._samples: Samples | None = None  # those of the objective

    def arrays(self) -> dict[str, Array]:
        arrays: dict[str, Array] = {}
        for i, optimizer in enumerate(self.optimizers):
            arrays |= prefixed(f"optimizer{i}", optimizer.arrays())
        return arrays

    def restore(self, arrays: dict[str, Array]) -> None:
        self.optimizers = [Soap.from_arrays(section(f"optimizer{i}", arrays)) for i in range(len(self.optimizers))]

    def _rate(self, step: int) -> float:
        rising = (step + 1) / _WARM_UP_STEPS
        falling = (1 - step / self.recipe.steps) ** _DECAY_POWER + _LAST_RATE
        return self.peak_rate * min(rising, falling)

    def _step(self, objective: Objective, rows: Array, step: int) -> float:
        loss, gradients = objective.loss(self.network.matrices, rows)
        matrices = [
            matrix + optimizer.change(gradient, self._rate(step), step + 1)
            for matrix, optimizer, gradient in zip(self.network.matrices, self.optimizers, gradients)
        ]
        self.network = replace(self.network, matrices=matrices)
        return loss

    def fit(self, samples: Samples, steps: range) -> float:
        if self._objective is None or samples is not self._samples:
            self._objective = None  # frees the old one's memory first
            self._objective = Objective(self.network, samples, self.floor)
            self._samples = samples
        # The batches depend on the step alone, so that a resumed training repeats them.
        random = np.random.default_rng((self.recipe.seed, steps.start))
        losses = []
        # The matrices are too small to share, and the result must not depend on the number of cores.
        with threadpool_limits(1):
            for step in steps:
                rows = random.integers(1, self._objective.count, _BATCH)
                rows[0] = REST
                losses.append(self._step(self._objective, rows, step))
                report_progress("Training", step + 1, self.recipe.steps)
        return float(np.mean(losses))
