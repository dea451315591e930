"""The network that is trained is the one that runs evaluate."""

import itertools
from dataclasses import replace

import numpy as np
import pytest

from morphfe.fullorder.cell.cell import Cell
from morphfe.fullorder.cell.symmetry import find_symmetries, on_frame
from morphfe.fullorder.files.storage import prefixed
from morphfe.fullorder.laws.kinematics import VOLUMETRIC, frame_of, rotated
from morphfe.fullorder.laws.layout import H, Layout
from morphfe.surrogate.data.samples import TRAIN, Samples
from morphfe.surrogate.model.model import Model
from morphfe.surrogate.model.polynomials import jets_at, tabulate
from morphfe.surrogate.model.theories import CORRECTED, PAPER
from morphfe.surrogate.training.gauss_newton.residuals import Linearization, Residuals
from morphfe.surrogate.training.invariants import invariants
from morphfe.surrogate.training.loss import RobustLoss
from morphfe.surrogate.training.network import Network
from morphfe.surrogate.training.soap.batch import MiniBatch
from morphfe.surrogate.training.soap.objective import Objective
from tests.helpers import MODULI, assert_consistent, distance


@pytest.fixture(scope="module", params=["square", "hexagonal"])
def lattice(request):
    return Cell.built_in(request.param, 1.0, 0.85, "coarse", MODULI)


@pytest.fixture(scope="module")
def symmetries(lattice):
    return find_symmetries(lattice)


@pytest.fixture
def layout(lattice):
    return lattice.layout


def random_states(theory, layout):
    """The first is the state of rest."""
    states = np.random.default_rng(0).uniform(-0.1, 0.1, (200, layout.size))
    states[0] = 0
    return theory.used_stress(states, layout)


def random_network(theory, symmetries, layout, states):
    z = frame_of(states, layout).z
    rest_hessian = np.zeros((layout.size, layout.size))
    inputs = invariants(symmetries, theory, layout, objective=True)
    return Network.initial(layout, inputs, z, z[:, 0], rest_hessian[None], [12, 8], np.random.default_rng(0))


def compiled(network):
    return Model(prefixed("energy", network.export()), {}, network.layout)


def assert_training_sees_the_compiled_energy(network, states):
    frame = frame_of(states, network.layout)
    jets = network.input_jets(frame.z)
    hessians = network.input_hessians(frame.z[:50])
    own = MiniBatch(network, network.matrices, frame.z, jets, hessians).derivatives()
    response = compiled(network).evaluate(states)
    gradient, hessian = frame.push_forward(response.stress, response.tangent)
    assert distance(own.energy, response.energy) < 1e-6
    assert distance(own.gradient, gradient) < 1e-6
    assert distance(own.hessian, hessian[:50]) < 1e-6


def test_the_compiled_energy_is_the_trained_network_and_symmetric(symmetries, layout):
    states = random_states(PAPER, layout)
    network = random_network(PAPER, symmetries, layout, states)
    assert_training_sees_the_compiled_energy(network, states)
    model = compiled(network)
    assert_consistent(model.evaluate, states[1:5], 1e-6, 1e-5)

    uniform = layout.compose(states[1, H], layout.amplitudes(states[1]))
    assert np.ptp(model.evaluate(symmetries.exact @ states[1]).energy) < 1e-12
    assert np.ptp(model.evaluate(symmetries.uniform @ uniform).energy) < 1e-12


def test_a_parameter_becomes_an_input_by_a_polynomial_alone():
    """It stands where a second amplitude would."""
    layout = Layout(n_modes=1, parameters=("hole_pressure",))
    states = random_states(PAPER, layout)
    z = frame_of(states, layout).z
    inputs = [{(VOLUMETRIC,): 1.0}, {(layout.v.start, layout.v.start): 1.0}, {(layout.given.start,): 1.0}]
    rest_hessian = np.zeros((layout.size, layout.size))
    network = Network.initial(layout, inputs, z, z[:, 0], rest_hessian[None], [12, 8], np.random.default_rng(0))
    assert_training_sees_the_compiled_energy(network, states)

    model = compiled(network)
    flat = states * [1, 1, 1, 1, 0, 0, 0, 1]
    assert model.evaluate(flat).stress[1:, layout.given].all()
    assert distance(model.evaluate(rotated(flat, 0.5)).energy, model.evaluate(flat).energy) < 1e-11


def test_the_stochastic_steps_follow_the_gradient_of_their_loss(symmetries, layout):
    states = random_states(PAPER, layout)
    states[::2, layout.modes] *= 0.1  # near the onset
    network = random_network(PAPER, symmetries, layout, states)
    own_answers = Samples.of(states, compiled(network).evaluate(states), TRAIN)
    objective = Objective(network, own_answers, floor=1e-5, precision=np.float64)
    rows = np.arange(objective.count)
    assert objective.loss(network.matrices, rows)[0] < 1e-9

    random = np.random.default_rng(1)
    matrices = [matrix * random.uniform(0.9, 1.1, matrix.shape) for matrix in network.matrices]
    _, gradients = objective.loss(matrices, rows)
    step = 1e-8
    for i, gradient in enumerate(gradients):
        direction = random.normal(size=gradient.shape)
        ahead, behind = (
            objective.loss([*matrices[:i], matrices[i] + change * direction, *matrices[i + 1 :]], rows)[0]
            for change in (step, -step)
        )
        assert (gradient * direction).sum() == pytest.approx((ahead - behind) / (2 * step), rel=1e-5)


def test_gauss_newton_has_the_derivatives_of_the_compiled_energy(symmetries, layout):
    states = random_states(CORRECTED, layout)
    network = random_network(CORRECTED, symmetries, layout, states)
    assert np.ptp(compiled(network).evaluate(symmetries.uniform @ states[1]).energy) < 1e-12
    own_answers = Samples.of(states, compiled(network).evaluate(states), TRAIN)
    residuals = Residuals(network, own_answers, floor=0.02, robust=RobustLoss())
    assert residuals.loss(network.matrices) < 1e-12

    random = np.random.default_rng(1)
    parts = [random.normal(size=matrix.shape) for matrix in network.matrices]
    direction = np.concatenate([part.ravel() for part in parts])

    def moved(distance):
        return [matrix + distance * part for matrix, part in zip(network.matrices, parts)]

    # Where the residuals vanish, the Gauss-Newton matrix is the loss's Hessian.
    curvature = direction @ Linearization(residuals, network.matrices).matrix() @ direction
    step = 1e-9  # the loss is quadratic only in small residuals
    assert 2 * residuals.loss(moved(step)) / step**2 == pytest.approx(curvature, rel=0.002)
    slope = (residuals.loss(moved(1.001e-3)) - residuals.loss(moved(0.999e-3))) / 2e-6
    linear = Linearization(residuals, moved(1e-3))
    assert linear.gradient(linear.matrices) @ direction == pytest.approx(slope, rel=1e-4)


def test_a_widened_network_has_the_same_energy_and_survives_its_file(symmetries, layout):
    states = random_states(CORRECTED, layout)
    network = random_network(CORRECTED, symmetries, layout, states)
    network = replace(network, matrices=[3 * matrix for matrix in network.matrices])
    widened = Network.from_arrays(network.widened([20, 6], np.random.default_rng(1)).arrays(), layout)
    assert widened.widths == [20, 8]
    assert distance(compiled(widened).evaluate(states).stress, compiled(network).evaluate(states).stress) < 1e-10


def test_the_corrected_invariants_tell_apart_all_states_that_no_symmetry_joins(symmetries, layout):
    """Changing the sign of some variables is the likeliest way to fool them."""
    k = layout.size
    used = CORRECTED.variables(layout)
    z = CORRECTED.restricted(np.random.default_rng(0).uniform(0.5, 1.5, k), layout)
    flipped = np.tile(z, (2 ** len(used), 1))
    flipped[:, used] *= list(itertools.product((1, -1), repeat=len(used)))
    values = jets_at(tabulate(invariants(symmetries, CORRECTED, layout, objective=True), k), flipped, np.float64)[:, 0]
    look_alike = np.abs(values - values[0]).max(axis=1) < 1e-3
    are_images = np.abs(flipped[:, None] - on_frame(symmetries.uniform) @ z).max(axis=2).min(axis=1) < 1e-3
    assert np.array_equal(look_alike, are_images)
