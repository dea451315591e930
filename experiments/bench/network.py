"""What the network's compiled kernel gains over the NumPy passes that train it."""

from collections.abc import Callable
from functools import partial

import numpy as np

from morphfe.experiments.bench.timing import best_times, relative_difference, require_agreement
from morphfe.experiments.studies.independent_states import independent_states
from morphfe.fullorder.base.arrays import Array
from morphfe.fullorder.files.storage import section
from morphfe.fullorder.laws.kinematics import frame_of
from morphfe.surrogate.model.model import SHIPPED_CORRECTED_MODEL, SHIPPED_MODEL, Model
from morphfe.surrogate.training.network import Network
from morphfe.surrogate.training.soap.batch import REST, Derivatives, MiniBatch

_STATES = 512  # the ratio is much the same from 128 to 2048


def _in_numpy(network: Network, states: Array) -> Derivatives:
    """It is spared the way back from the frame, which the kernel takes."""
    z = frame_of(states, network.layout).z
    return MiniBatch(network, network.matrices, z, network.input_jets(z), network.input_hessians(z)).derivatives()


def _speedup(model: Model, rounds: int) -> float:
    states = independent_states(_STATES, spread=1.0, seed=0)
    states[REST] = 0
    network = Network.from_arrays(section("training", model.arrays), model.layout)
    response = model.evaluate(states)
    _, hessian = frame_of(states, model.layout).push_forward(response.stress, response.tangent)
    difference = relative_difference(_in_numpy(network, states).hessian, hessian)
    require_agreement("The kernel's tangents and NumPy's", difference, 1e-6)

    outputs = (np.empty_like(part) for part in (response.energy, response.stress, response.tangent))
    rivals: dict[str, Callable[[], object]] = {
        "kernel": partial(model.energy.respond_into, states, *outputs),
        "numpy": partial(_in_numpy, network, states),
    }
    times = best_times(rivals, rounds)
    return times["numpy"] / times["kernel"]


def kernel_against_numpy(rounds: int) -> dict[str, float]:
    """Energy, stress and tangent of the shipped models, both ways in double precision and without the gate."""
    models = [Model.load(path) for path in (SHIPPED_MODEL, SHIPPED_CORRECTED_MODEL)]
    return {f"network_kernel_speedup_{model.theory}": _speedup(model, rounds) for model in models}
