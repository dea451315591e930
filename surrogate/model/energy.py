"""The trained energy with its closed-form first and second derivatives, in SIMD lanes.

    W = hidden(I) . gains(I) + correction(z),      I = invariants(z)

`hidden` is a perceptron and `gains` one affine map, so their product is a Landau expansion whose coefficients depend
on the state. The correction is the quadratic that makes energy, stress and tangent exact at rest.

A jet is a value followed by its gradient. The Hessian needs no jets of its own: it is the sum, over all neurons, of
(dW / d output) sigma'' grad(input) grad(input)^T, plus the terms of the product and of the polynomials.
"""

from typing import NamedTuple

import numpy as np

from morphfe.fullorder.laws.kinematics import frame_in_lanes
from morphfe.fullorder.support.arrays import Array
from morphfe.fullorder.support.compiled.batches import clear, gather, scatter
from morphfe.fullorder.support.compiled.jit import WIDTH, inline, kernel
from morphfe.fullorder.support.compiled.lanes import Pointer, Vec, lane_arrays, lanes, splat, sqrt
from morphfe.fullorder.support.storage import section
from morphfe.surrogate.model.layers import Layers, add_multiple, pack, stored_layers, times_matrix, times_vector
from morphfe.surrogate.model.polynomials import Tables, from_arrays, tabulate


class _Work(NamedTuple):
    state: Array
    frame: Array
    monomials: Array
    jets: Array  # one stage for the polynomials, then one for each layer
    activations: Array  # the jets of one layer's outputs
    slopes: Array  # sigma' and sigma'' of each layer
    adjoints: Array  # three vectors of derivatives of W by the neurons
    curvature: Array  # (columns x columns): the network's share of the Hessian, behind a first row and column
    hessian: Array  # by z, and then times dz/dq
    answer: Array  # energy, stress, tangent


@inline
def _activation(x: Vec) -> tuple[Vec, Vec, Vec]:
    """x / sqrt(1 + x^2) and its two derivatives: shaped like tanh, but with no exponential."""
    root = 1.0 / sqrt(1.0 + x * x)
    slope = root * root * root
    return x * root, slope, -3.0 * x * slope * root * root


@kernel
def _polynomial_jets(tables: Tables, z: Pointer, monomials: Pointer, jets: Pointer, columns: int) -> None:
    monomials[0] = 1.0
    for i in range(1, len(tables.monomials)):
        monomials[i] = monomials[tables.monomials[i, 0]] * z[tables.monomials[i, 1]]
    for e, coefficient in enumerate(tables.jet_coefficients):
        jets[tables.jets[e, 0] * columns + tables.jets[e, 1]] += coefficient * monomials[tables.jets[e, 2]]


@kernel
def _forward(layers: Layers, work: _Work, columns: int, stage: int) -> None:
    """Fill the stages of jets. The last map, to the gains, reads the invariants like the first."""
    x, most, last = lanes(work.jets), layers.biases.shape[1], len(layers.weights) - 1
    for i in range(last):
        y, slopes = lanes(work.jets) + (i + 1) * stage, lanes(work.slopes) + 2 * most * i
        times_matrix(layers.weights[i], layers.widths[i + 1], layers.widths[i], columns, x, y)
        x = lanes(work.activations)
        for o in range(layers.widths[i + 1]):
            x[o * columns], slopes[o], slopes[most + o] = _activation(y[o * columns] + layers.biases[i, o])
            for c in range(1, columns):
                x[o * columns + c] = slopes[o] * y[o * columns + c]
    gains = lanes(work.jets) + (last + 1) * stage
    times_matrix(layers.weights[last], layers.widths[-1], layers.widths[0], columns, lanes(work.jets), gains)
    for o in range(layers.widths[-1]):
        gains[o * columns] += layers.biases[last, o]


@kernel
def _add_outer(
    left: Pointer, right: Pointer, weights: Pointer, count: int, columns: int, lower: bool, out: Pointer
) -> None:
    """out (columns x columns) += sum_o weights[o] left_o right_o^T, in tiles; if `lower`, none above the diagonal."""
    for i in range(0, columns, 4):
        for j in range(0, i + 1 if lower else columns, 4):
            t0 = t1 = t2 = t3 = (splat(0.0), splat(0.0), splat(0.0), splat(0.0))
            for o in range(count):
                a, b, w = left + (o * columns + i), right + (o * columns + j), weights[o]
                t0, t1 = add_multiple(t0, w * a[0], b), add_multiple(t1, w * a[1], b)
                t2, t3 = add_multiple(t2, w * a[2], b), add_multiple(t3, w * a[3], b)
            for r, tile_row in enumerate((t0, t1, t2, t3)):
                for c in range(4):
                    out[(i + r) * columns + j + c] += tile_row[c]


@kernel
def _multiply(work: _Work, gains: Pointer, width: int, columns: int, jet: Pointer) -> None:
    """Add the jet of hidden . gains to `jet`, and start the Hessian of the jets with the product's cross terms."""
    ones, cross = lanes(work.adjoints), lanes(work.curvature)
    clear(cross, columns * columns)
    for o in range(width):
        ones[o] = 1.0
    _add_outer(lanes(work.activations), gains, ones, width, columns, False, cross)
    jet[0] += cross[0]
    for i in range(1, columns):
        jet[i] += cross[i] + cross[i * columns]
        for j in range(1, i + 1):
            cross[i * columns + j] += cross[j * columns + i]


@kernel
def _backward(tables: Tables, layers: Layers, transposed: Array, work: _Work, columns: int, stage: int) -> None:
    """Write the lower triangle of d2W/dz2."""
    most, k, hessian, last = layers.biases.shape[1], len(work.state), lanes(work.hessian), len(layers.weights) - 1
    adjoint, scaled, through_gains = (
        lanes(work.adjoints),
        lanes(work.adjoints) + (most + 4),
        lanes(work.adjoints) + 2 * (most + 4),
    )
    for o in range(layers.widths[-1]):
        adjoint[o], scaled[o] = lanes(work.jets)[(last + 1) * stage + o * columns], lanes(work.activations)[o * columns]
    times_vector(transposed[last], layers.widths[0], layers.widths[-1], scaled, through_gains)
    for i in range(last - 1, -1, -1):
        slopes, jets, width = (
            lanes(work.slopes) + 2 * most * i,
            lanes(work.jets) + (i + 1) * stage,
            layers.widths[i + 1],
        )
        for o in range(width):
            scaled[o], adjoint[o] = adjoint[o] * slopes[o], adjoint[o] * slopes[most + o]
        _add_outer(jets, jets, adjoint, width, columns, True, lanes(work.curvature))
        times_vector(transposed[i], layers.widths[i], width, scaled, adjoint)
    for f in range(layers.widths[0]):
        adjoint[f] += through_gains[f]
    adjoint[layers.widths[0]] = 1.0  # the correction follows the invariants
    for i in range(k):
        for j in range(i + 1):
            hessian[i * k + j] = lanes(work.curvature)[(i + 1) * columns + j + 1]
    monomials, entries = lanes(work.monomials), tables.hessians
    for e, coefficient in enumerate(tables.hessian_coefficients):
        hessian[entries[e, 1]] += coefficient * adjoint[entries[e, 0]] * monomials[entries[e, 2]]


@kernel
def _pull_back(frame: Pointer, gradient: Pointer, hessian: Pointer, k: int, stress: Pointer) -> None:
    """`fullorder.laws.kinematics.Frame.pull_back` in lanes. The tangent follows the stress."""
    turn, jacobian, bend, mixed, tangent = frame + k, frame + 2 * k, frame + (2 + k) * k, hessian + k * k, stress + k
    bent = mixed + k * k
    for j in range(k):
        stress[j] = bent[j] = 0.0
        for i in range(k):
            stress[j] += gradient[i] * jacobian[i * k + j]
            bent[j] += gradient[i] * bend[i * k + j]
            total = splat(0.0)
            for c in range(k):
                total += hessian[max(i, c) * k + min(i, c)] * jacobian[c * k + j]
            mixed[i * k + j] = total
    for i in range(k):
        for j in range(i + 1):
            total = turn[i] * bent[j] + bent[i] * turn[j]
            for c in range(k):
                total += jacobian[c * k + i] * mixed[c * k + j]
            tangent[i * k + j] = tangent[j * k + i] = total


@kernel
def _respond(tables: Tables, layers: Layers, transposed: Array, work: _Work, states: Array, out: tuple) -> None:
    k, frame, answer = states.shape[1], lanes(work.frame), lanes(work.answer)
    columns = (k + 4) // 4 * 4
    stage, jet = (layers.biases.shape[1] + 1) * columns, lanes(work.jets) + layers.widths[0] * columns
    for first in range(0, len(states), WIDTH):
        gather(states, first, work.state)
        frame_in_lanes(lanes(work.state), k, True, frame)
        clear(lanes(work.jets), (layers.widths[0] + 1) * columns)
        _polynomial_jets(tables, frame, lanes(work.monomials), lanes(work.jets), columns)
        _forward(layers, work, columns, stage)
        _multiply(work, lanes(work.jets) + len(layers.weights) * stage, layers.widths[-1], columns, jet)
        _backward(tables, layers, transposed, work, columns, stage)
        answer[0] = jet[0]
        _pull_back(frame, jet + 1, lanes(work.hessian), k, answer + 1)
        scatter(work.answer, out[0], first)
        scatter(work.answer[1:], out[1], first)
        scatter(work.answer[1 + k :], out[2], first)


class NeuralEnergy:
    """Evaluates the "energy" section of a model: `polynomial.*` and `layer.*`."""

    def __init__(self, arrays: dict[str, Array]) -> None:
        self.k = arrays["polynomial.powers"].shape[1]
        self.tables = tabulate(from_arrays(section("polynomial", arrays)), self.k)
        self.layers = pack(*stored_layers(section("layer", arrays)))
        self.transposed = np.ascontiguousarray(self.layers.weights.swapaxes(1, 2))

    def respond_into(self, states: Array, energy: Array, stress: Array, tangent: Array) -> None:
        """Fill in energy (m,), stress (m, k) and tangent (m, k, k) for C-contiguous `states` (m, k)."""
        k, (depth, most) = self.k, self.layers.biases.shape
        columns = (k + 4) // 4 * 4
        stage = (most + 1) * columns
        rows = k, 2 * k * (k + 1), len(self.tables.monomials), (depth + 1) * stage, stage, 2 * most * depth
        work = _Work._make(lane_arrays([*rows, 3 * (most + 4), columns**2, 2 * k * k + k, 1 + k + k * k]))
        out = energy.reshape(-1, 1), stress, tangent.reshape(-1, k * k)
        _respond(self.tables, self.layers, self.transposed, work, states, out)
