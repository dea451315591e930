"""The networks that are trained are the one that runs evaluate."""

import itertools
from dataclasses import replace

import numpy as np
import pytest
import torch

from morphfe.fullorder.cell.cell import Cell
from morphfe.fullorder.cell.symmetry import find_symmetries, on_frame
from morphfe.fullorder.files.storage import prefixed
from morphfe.fullorder.laws.kinematics import frame_of
from morphfe.fullorder.laws.layout import H
from morphfe.surrogate.data.samples import TRAIN, Samples
from morphfe.surrogate.model.model import Model
from morphfe.surrogate.model.polynomials import jets_at, tabulate
from morphfe.surrogate.model.theories import CORRECTED, PAPER
from morphfe.surrogate.training.gauss_newton.fitter import GaussNewtonFitter
from morphfe.surrogate.training.gauss_newton.residuals import Linearization, Residuals
from morphfe.surrogate.training.invariants import invariants
from morphfe.surrogate.training.network import Network
from morphfe.surrogate.training.soap.twin import Twin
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
    return Network.initial(layout, inputs, z, z[:, 0], rest_hessian, [12, 8], GaussNewtonFitter.normal(0))


def compiled(network):
    return Model(prefixed("energy", network.export()), {}, network.layout)


def test_the_compiled_energy_is_the_torch_network_and_symmetric(symmetries, layout):
    states = random_states(PAPER, layout)
    network = random_network(PAPER, symmetries, layout, states)
    model = compiled(network)
    frame = frame_of(states, layout)
    twin = Twin(network)
    with torch.no_grad():
        own = twin(torch.tensor(frame.z).float(), twin.inputs(frame.z))
    stress, tangent = frame.pull_back(own.gradient.numpy(), own.hessian.numpy())
    response = model.evaluate(states)
    assert distance(own.energy.numpy(), response.energy) < 1e-3
    assert distance(stress, response.stress) < 1e-3
    assert distance(tangent, response.tangent) < 1e-3
    assert_consistent(model.evaluate, states[1:5], 1e-6, 1e-5)

    uniform = layout.compose(states[1, H], layout.amplitudes(states[1]))
    assert np.ptp(model.evaluate(symmetries.exact @ states[1]).energy) < 1e-12
    assert np.ptp(model.evaluate(symmetries.uniform @ uniform).energy) < 1e-12


def test_gauss_newton_has_the_derivatives_of_the_compiled_energy(symmetries, layout):
    states = random_states(CORRECTED, layout)
    network = random_network(CORRECTED, symmetries, layout, states)
    assert np.ptp(compiled(network).evaluate(symmetries.uniform @ states[1]).energy) < 1e-12
    own_answers = Samples.of(states, compiled(network).evaluate(states), TRAIN)
    residuals = Residuals(network, own_answers, floor=0.02)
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
    widened = Network.from_arrays(network.widened([20, 6], GaussNewtonFitter.normal(1)).arrays(), layout)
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
