"""What a training builds on besides its data set: an earlier model, and the exact solves of runs."""

from typing import NamedTuple

import numpy as np

from morphfe.fullorder.base.arrays import Array
from morphfe.fullorder.files.storage import digest, prefixed, section
from morphfe.surrogate.data.accuracy import true_errors
from morphfe.surrogate.data.samples import Samples
from morphfe.surrogate.data.sampling import DataSet
from morphfe.surrogate.model.model import Model
from morphfe.surrogate.training.network import Network

_RUN_SOLVES_SECTION = "lessons"  # its name in a model's file
_KEPT_RUN_SOLVES = 600

# Far from its data a network's neurons are saturated, and its weights are a worse start than random ones. So the
# parent's are used only if it has this share of the runs' states within this error. The rest are never learnt:
# with a twentieth of a run's states beyond it, refining left 56 to 74 % of the evaluations exact.
_NEAR_SHARE = 0.99
_NEAR_ERROR = 0.2


def run_solves_section(shuffled: Samples) -> dict[str, Array]:
    """The first of the runs' exact solves, as a model's file keeps them so that refining it again forgets nothing."""
    return prefixed(_RUN_SOLVES_SECTION, shuffled.take(slice(_KEPT_RUN_SOLVES)).arrays())


class Start(NamedTuple):
    parent: Model | None = None
    run_solves: Samples | None = None

    @classmethod
    def of(cls, parent: Model, run_solves: Samples | None) -> "Start":
        """From `parent`. New `run_solves` are joined by those that it was refined on."""
        kept = section(_RUN_SOLVES_SECTION, parent.arrays)
        if run_solves and kept:
            run_solves = Samples.join([run_solves, Samples.from_arrays(kept)])
        return cls(parent, run_solves)

    def data_fingerprint(self, data: DataSet) -> str:
        """A short name for all the states that the training is given."""
        of_runs = self.run_solves.states if self.run_solves else np.zeros(0)
        return digest({"sampled": data.samples.states, "runs": of_runs})[:16]

    def network(self, floor: float) -> Network | None:
        """The parent's network, if it is a good start."""
        if self.parent is None:
            return None
        if self.run_solves:
            errors = true_errors(self.parent, self.run_solves, floor).of_stress
            if np.quantile(np.minimum(errors, 1), _NEAR_SHARE) >= _NEAR_ERROR:
                return None
        return Network.from_arrays(section("training", self.parent.arrays), self.parent.layout)
