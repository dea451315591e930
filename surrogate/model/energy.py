"""The trained energy with its closed-form first and second derivatives, in SIMD lanes.

    W = hidden(I) . gains(I) + correction(z),      I = invariants(z)

z are the frame variables. `hidden` is a perceptron and `gains` one affine map, so their product is a Landau expansion
whose coefficients depend on the state. The correction is the quadratic that makes energy, stress and tangent exact at
rest.

A jet is a value followed by its gradient by z, padded to whole tiles: `columns` lane vectors in all. The Hessian needs
no jets of its own. It is the sum, over all neurons, of (dW / d output) sigma'' grad(input) grad(input)^T, plus the
terms of the product and of the polynomials. The derivative of W by a neuron is called its adjoint.
"""

from typing import NamedTuple

import numpy as np

from morphfe.fullorder.laws.kinematics import frame_in_lanes, frame_parts, frame_rows
from morphfe.fullorder.support.arrays import Array
from morphfe.fullorder.support.compiled.batches import clear, gather, scatter
from morphfe.fullorder.support.compiled.jit import WIDTH, inline, kernel
from morphfe.fullorder.support.compiled.lanes import Pointer, Vec, lane_arrays, lanes, splat, sqrt
from morphfe.fullorder.support.storage import section
from morphfe.surrogate.model.layers import (
    TILE,
    Layers,
    add_multiple,
    pack,
    stored_layers,
    times_matrix,
    times_vector,
    whole_tiles,
    zero_row,
)
from morphfe.surrogate.model.polynomials import Tables, from_arrays, tabulate


class _Work(NamedTuple):
    """Buffers of lane vectors. `NeuralEnergy._new_work` has their sizes."""

    state: Array
    frame: Array
    monomials: Array
    polynomial_jets: Array  # those of the invariants, and then that of the correction
    input_jets: Array  # for each hidden layer, those of its neurons before the activation
    output_jets: Array  # those of the latest hidden layer after the activation
    gain_jets: Array
    slopes: Array  # sigma' of each hidden layer
    curvatures: Array  # sigma'' of each hidden layer
    adjoints: Array  # of the outputs of the layer at hand
    input_adjoints: Array  # of its neurons before the activation
    adjoints_through_gains: Array  # of the invariants
    outer_products: Array  # (columns x columns): the network's share of the Hessian, behind a first row and column
    hessian: Array  # (k x k) by z, lower triangle
    half_pulled: Array  # (k x k): the Hessian times dz/dq
    geometric: Array  # (k): the gradient times the frame's curvatures
    energy: Array
    stress: Array
    tangent: Array


class _Answers(NamedTuple):
    energy: Array  # (m, 1)
    stress: Array  # (m, k)
    tangent: Array  # (m, k * k)


@inline
def _activation(x: Vec) -> tuple[Vec, Vec, Vec]:
    """sigma = x / sqrt(1 + x^2) and its two derivatives: shaped like tanh, but with no exponential."""
    root = 1.0 / sqrt(1.0 + x * x)
    slope = root * root * root
    return x * root, slope, -3.0 * x * slope * root * root


@kernel
def _polynomial_jets(tables: Tables, z: Pointer, monomials: Pointer, jets: Pointer, columns: int) -> None:
    """Write the monomials of z, and add the polynomials' jets to `jets`."""
    monomials[0] = 1.0
    for i in range(1, len(tables.parents)):
        monomials[i] = monomials[tables.parents[i]] * z[tables.variables[i]]
    terms = tables.jets
    for t, coefficient in enumerate(terms.coefficients):
        jets[terms.owners[t] * columns + terms.places[t]] += coefficient * monomials[terms.monomials[t]]


@kernel
def _forward(layers: Layers, work: _Work, columns: int) -> None:
    """Write the jets of all neurons. The last map, to the gains, reads the invariants as the first does."""
    depth, widest = layers.biases.shape
    last = depth - 1
    invariants = lanes(work.polynomial_jets)
    outputs = lanes(work.output_jets)
    source = invariants
    for layer in range(last):
        inputs = lanes(work.input_jets) + layer * widest * columns
        slopes = lanes(work.slopes) + layer * widest
        curvatures = lanes(work.curvatures) + layer * widest
        width = layers.widths[layer + 1]
        times_matrix(layers.weights[layer], width, layers.widths[layer], columns, source, inputs)
        for neuron in range(width):
            start = neuron * columns
            value, slope, curvature = _activation(inputs[start] + layers.biases[layer, neuron])
            outputs[start] = value
            slopes[neuron] = slope
            curvatures[neuron] = curvature
            for column in range(1, columns):
                outputs[start + column] = slope * inputs[start + column]
        source = outputs
    gains = lanes(work.gain_jets)
    times_matrix(layers.weights[last], layers.widths[-1], layers.widths[0], columns, invariants, gains)
    for neuron in range(layers.widths[-1]):
        gains[neuron * columns] += layers.biases[last, neuron]


@kernel
def _add_outer_products(
    left: Pointer, right: Pointer, weights: Pointer, count: int, columns: int, lower: bool, out: Pointer
) -> None:
    """out (columns x columns) += sum_n weights[n] left_n right_n^T. If `lower`, no tile above the diagonal."""
    for i in range(0, columns, TILE):
        for j in range(0, i + 1 if lower else columns, TILE):
            row0 = zero_row()
            row1 = zero_row()
            row2 = zero_row()
            row3 = zero_row()
            for neuron in range(count):
                of_left = left + (neuron * columns + i)
                of_right = right + (neuron * columns + j)
                weight = weights[neuron]
                row0 = add_multiple(row0, weight * of_left[0], of_right)
                row1 = add_multiple(row1, weight * of_left[1], of_right)
                row2 = add_multiple(row2, weight * of_left[2], of_right)
                row3 = add_multiple(row3, weight * of_left[3], of_right)
            for offset, row in enumerate((row0, row1, row2, row3)):
                for column in range(TILE):
                    out[(i + offset) * columns + j + column] += row[column]


@kernel
def _multiply(work: _Work, width: int, columns: int, jet: Pointer) -> None:
    """Add the jet of hidden . gains to `jet`, and start `outer_products` with that product's cross terms."""
    ones = lanes(work.adjoints)
    for neuron in range(width):
        ones[neuron] = 1.0
    cross = lanes(work.outer_products)
    clear(cross, columns * columns)
    _add_outer_products(lanes(work.output_jets), lanes(work.gain_jets), ones, width, columns, False, cross)
    jet[0] += cross[0]
    for i in range(1, columns):
        jet[i] += cross[i] + cross[i * columns]
        for j in range(1, i + 1):
            cross[i * columns + j] += cross[j * columns + i]


@kernel
def _backward(layers: Layers, transposed: Array, work: _Work, columns: int) -> None:
    """Add each neuron's term to `outer_products`, and leave the adjoints of the polynomials in `adjoints`."""
    depth, widest = layers.biases.shape
    last = depth - 1
    invariant_count = layers.widths[0]
    adjoints = lanes(work.adjoints)
    input_adjoints = lanes(work.input_adjoints)
    through_gains = lanes(work.adjoints_through_gains)
    # In hidden . gains, each factor is the adjoint of the other.
    for neuron in range(layers.widths[-1]):
        adjoints[neuron] = lanes(work.gain_jets)[neuron * columns]
        input_adjoints[neuron] = lanes(work.output_jets)[neuron * columns]
    times_vector(transposed[last], invariant_count, layers.widths[-1], input_adjoints, through_gains)
    for layer in range(last - 1, -1, -1):
        inputs = lanes(work.input_jets) + layer * widest * columns
        slopes = lanes(work.slopes) + layer * widest
        curvatures = lanes(work.curvatures) + layer * widest
        width = layers.widths[layer + 1]
        for neuron in range(width):
            input_adjoints[neuron] = adjoints[neuron] * slopes[neuron]
            adjoints[neuron] *= curvatures[neuron]
        _add_outer_products(inputs, inputs, adjoints, width, columns, True, lanes(work.outer_products))
        times_vector(transposed[layer], layers.widths[layer], width, input_adjoints, adjoints)
    for invariant in range(invariant_count):
        adjoints[invariant] += through_gains[invariant]
    adjoints[invariant_count] = 1.0  # of the correction


@kernel
def _hessian(tables: Tables, work: _Work, columns: int) -> None:
    """Write the lower triangle of d2W/dz2: the network's share, and each polynomial's Hessian times its adjoint."""
    k = len(work.state)
    hessian = lanes(work.hessian)
    for i in range(k):
        for j in range(i + 1):
            hessian[i * k + j] = lanes(work.outer_products)[(i + 1) * columns + j + 1]
    adjoints = lanes(work.adjoints)
    monomials = lanes(work.monomials)
    terms = tables.hessians
    for t, coefficient in enumerate(terms.coefficients):
        hessian[terms.places[t]] += coefficient * adjoints[terms.owners[t]] * monomials[terms.monomials[t]]


@kernel
def _pull_back(work: _Work, gradient: Pointer) -> None:
    """`fullorder.laws.kinematics.Frame.pull_back` in lanes."""
    k = len(work.state)
    _, angle_gradient, jacobian, curvature = frame_parts(lanes(work.frame), k)
    hessian = lanes(work.hessian)
    half_pulled = lanes(work.half_pulled)
    geometric = lanes(work.geometric)
    stress = lanes(work.stress)
    tangent = lanes(work.tangent)
    for j in range(k):
        stress[j] = 0.0
        geometric[j] = 0.0
        for i in range(k):
            stress[j] += gradient[i] * jacobian[i * k + j]
            geometric[j] += gradient[i] * curvature[i * k + j]
            total = splat(0.0)
            for inner in range(k):
                total += hessian[max(i, inner) * k + min(i, inner)] * jacobian[inner * k + j]
            half_pulled[i * k + j] = total
    for i in range(k):
        for j in range(i + 1):
            total = angle_gradient[i] * geometric[j] + geometric[i] * angle_gradient[j]
            for inner in range(k):
                total += jacobian[inner * k + i] * half_pulled[inner * k + j]
            tangent[i * k + j] = total
            tangent[j * k + i] = total


@kernel
def _respond(
    tables: Tables, layers: Layers, transposed: Array, columns: int, work: _Work, states: Array, answers: _Answers
) -> None:
    k = states.shape[1]
    frame = lanes(work.frame)
    z, _, _, _ = frame_parts(frame, k)
    polynomial_jets = lanes(work.polynomial_jets)
    # The jet of W starts as that of the correction.
    energy_jet = polynomial_jets + layers.widths[0] * columns
    for first in range(0, len(states), WIDTH):
        gather(states, first, work.state)
        frame_in_lanes(lanes(work.state), k, True, frame)
        clear(polynomial_jets, len(work.polynomial_jets))
        _polynomial_jets(tables, z, lanes(work.monomials), polynomial_jets, columns)
        _forward(layers, work, columns)
        _multiply(work, layers.widths[-1], columns, energy_jet)
        _backward(layers, transposed, work, columns)
        _hessian(tables, work, columns)
        _pull_back(work, energy_jet + 1)
        lanes(work.energy)[0] = energy_jet[0]
        scatter(work.energy, answers.energy, first)
        scatter(work.stress, answers.stress, first)
        scatter(work.tangent, answers.tangent, first)


class NeuralEnergy:
    """Evaluates the "energy" section of a model: `polynomial.*` and `layer.*`."""

    def __init__(self, arrays: dict[str, Array]) -> None:
        self.state_size = arrays["polynomial.powers"].shape[1]
        self.columns = whole_tiles(1 + self.state_size)
        self.tables = tabulate(from_arrays(section("polynomial", arrays)), self.state_size)
        self.layers = pack(stored_layers(section("layer", arrays)))
        self.transposed = np.ascontiguousarray(self.layers.weights.swapaxes(1, 2))

    def _new_work(self) -> _Work:
        k = self.state_size
        depth, widest = self.layers.biases.shape
        neurons = (depth - 1) * widest
        sizes = {
            "state": k,
            "frame": frame_rows(k),
            "monomials": len(self.tables.parents),
            "polynomial_jets": (int(self.layers.widths[0]) + 1) * self.columns,
            "input_jets": neurons * self.columns,
            "output_jets": widest * self.columns,
            "gain_jets": widest * self.columns,
            "slopes": neurons,
            "curvatures": neurons,
            "adjoints": widest + 1,
            "input_adjoints": widest,
            "adjoints_through_gains": widest,
            "outer_products": self.columns**2,
            "hessian": k * k,
            "half_pulled": k * k,
            "geometric": k,
            "energy": 1,
            "stress": k,
            "tangent": k * k,
        }
        buffers = lane_arrays(list(sizes.values()))
        return _Work(**dict(zip(sizes, buffers)))

    def respond_into(self, states: Array, energy: Array, stress: Array, tangent: Array) -> None:
        """Fill in energy (m,), stress (m, k) and tangent (m, k, k) for C-contiguous `states` (m, k)."""
        answers = _Answers(energy.reshape(-1, 1), stress, tangent.reshape(-1, self.state_size**2))
        _respond(self.tables, self.layers, self.transposed, self.columns, self._new_work(), states, answers)
