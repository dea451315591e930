"""Dense layers in SIMD lanes, and the packing of their weights."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from morphfe.fullorder.support.arrays import Array
from morphfe.fullorder.support.compiled.jit import inline, kernel
from morphfe.fullorder.support.compiled.lanes import Pointer, if_less, splat


class Layers(NamedTuple):
    """A stack of affine maps. Each has a multiple of four outputs; the added ones have zero weights."""

    widths: Array  # (layers + 1,) from the input on
    weights: Array  # (layers, most, most) as [output, input]
    biases: Array  # (layers, most)


def pack(weights: Sequence[Array], biases: Sequence[Array]) -> Layers:
    """Layers from matrices (outputs, inputs) and vectors (outputs,)."""
    widths = np.array([weights[0].shape[1], *(len(bias) + -len(bias) % 4 for bias in biases)])
    most = int(widths.max() + -widths.max() % 4)
    layers = Layers(widths, np.zeros((len(weights), most, most)), np.zeros((len(weights), most)))
    for i, (weight, bias) in enumerate(zip(weights, biases)):
        layers.weights[i, : len(weight), : weight.shape[1]], layers.biases[i, : len(bias)] = weight, bias
    return layers


def layer_arrays(weights: Sequence[Array], biases: Sequence[Array]) -> dict[str, Array]:
    """Layers as they are stored."""
    return {f"{name}{i}": a for name, arrays in (("weight", weights), ("bias", biases)) for i, a in enumerate(arrays)}


def stored_layers(arrays: dict[str, Array]) -> tuple[list[Array], list[Array]]:
    """Undo `layer_arrays`."""
    count = sum(name.startswith("weight") for name in arrays)
    return [arrays[f"weight{i}"] for i in range(count)], [arrays[f"bias{i}"] for i in range(count)]


@kernel
def times_vector(weights: Array, outputs: int, inputs: int, x: Pointer, y: Pointer) -> None:
    """y = weights x, four outputs at a time."""
    for o in range(0, outputs, 4):
        y0, y1, y2, y3 = splat(0.0), splat(0.0), splat(0.0), splat(0.0)
        w0, w1, w2, w3 = weights[o], weights[o + 1], weights[o + 2], weights[o + 3]
        for i in range(inputs):
            y0, y1, y2, y3 = y0 + w0[i] * x[i], y1 + w1[i] * x[i], y2 + w2[i] * x[i], y3 + w3[i] * x[i]
        y[o], y[o + 1], y[o + 2], y[o + 3] = y0, y1, y2, y3


@inline
def add_multiple(total: tuple, weight: float, x: Pointer) -> tuple:
    return total[0] + weight * x[0], total[1] + weight * x[1], total[2] + weight * x[2], total[3] + weight * x[3]


@kernel
def times_matrix(weights: Array, outputs: int, inputs: int, columns: int, x: Pointer, y: Pointer) -> None:
    """y (outputs x columns) = weights x, in tiles of 4 x 4 that stay in registers."""
    for o in range(0, outputs, 4):
        w0, w1, w2, w3 = weights[o], weights[o + 1], weights[o + 2], weights[o + 3]
        for c in range(0, columns, 4):
            y0 = y1 = y2 = y3 = (splat(0.0), splat(0.0), splat(0.0), splat(0.0))
            for i in range(inputs):
                row = x + (i * columns + c)
                y0, y1 = add_multiple(y0, w0[i], row), add_multiple(y1, w1[i], row)
                y2, y3 = add_multiple(y2, w2[i], row), add_multiple(y3, w3[i], row)
            for j in range(4):
                target = y + (o * columns + c + j)
                target[0], target[columns], target[2 * columns], target[3 * columns] = y0[j], y1[j], y2[j], y3[j]


@kernel
def perceptron(layers: Layers, x: Pointer, work: Pointer) -> Pointer:
    """The output of layers with rectifiers between them. `work` holds twice the widest."""
    for i in range(len(layers.weights)):
        y, bias = work + i % 2 * layers.biases.shape[1], layers.biases[i]
        times_vector(layers.weights[i], layers.widths[i + 1], layers.widths[i], x, y)
        for o in range(layers.widths[i + 1]):
            total = y[o] + bias[o]
            y[o] = if_less(total, 0.0, 0.0, total) if i + 1 < len(layers.weights) else total
        x = y
    return x
