"""Dense layers in SIMD lanes, and the packing of their weights."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from morphfe.fullorder.support.arrays import Array
from morphfe.fullorder.support.compiled.jit import inline, kernel
from morphfe.fullorder.support.compiled.lanes import Pointer, Vec, if_less, splat

# Products are formed in tiles of 4 x 4 lane vectors, which stay in registers. The kernels are unrolled for this size.
TILE = 4
TileRow = tuple[Vec, Vec, Vec, Vec]


class Affine(NamedTuple):
    """The map x -> weight x + bias."""

    weight: Array  # (outputs, inputs)
    bias: Array  # (outputs,)


class Layers(NamedTuple):
    """A stack of affine maps. The outputs of each fill whole tiles; the added ones have zero weights."""

    widths: Array  # (layers + 1,) from the input on
    weights: Array  # (layers, widest, widest) as [output, input]
    biases: Array  # (layers, widest)


def whole_tiles(count: int) -> int:
    """`count`, rounded up to a multiple of TILE."""
    return count + -count % TILE


def pack(maps: Sequence[Affine]) -> Layers:
    """The maps in the form that kernels read."""
    input_count = maps[0].weight.shape[1]
    widths = np.array([input_count, *(whole_tiles(len(affine.bias)) for affine in maps)])
    widest = whole_tiles(int(widths.max()))
    weights = np.zeros((len(maps), widest, widest))
    biases = np.zeros((len(maps), widest))
    for i, affine in enumerate(maps):
        outputs, inputs = affine.weight.shape
        weights[i, :outputs, :inputs] = affine.weight
        biases[i, :outputs] = affine.bias
    return Layers(widths, weights, biases)


def layer_arrays(maps: Sequence[Affine]) -> dict[str, Array]:
    """The maps as they are stored."""
    arrays = {}
    for i, affine in enumerate(maps):
        arrays[f"weight{i}"] = affine.weight
        arrays[f"bias{i}"] = affine.bias
    return arrays


def stored_layers(arrays: dict[str, Array]) -> list[Affine]:
    """Undo `layer_arrays`."""
    count = sum(name.startswith("weight") for name in arrays)
    return [Affine(arrays[f"weight{i}"], arrays[f"bias{i}"]) for i in range(count)]


@inline
def zero_row() -> TileRow:
    return splat(0.0), splat(0.0), splat(0.0), splat(0.0)


@inline
def add_multiple(row: TileRow, weight: Vec, x: Pointer) -> TileRow:
    """`row` plus `weight` times the four vectors at x."""
    return row[0] + weight * x[0], row[1] + weight * x[1], row[2] + weight * x[2], row[3] + weight * x[3]


@kernel
def times_vector(weights: Array, outputs: int, inputs: int, x: Pointer, y: Pointer) -> None:
    """y = weights x, four outputs at a time."""
    for first in range(0, outputs, TILE):
        weights0 = weights[first]
        weights1 = weights[first + 1]
        weights2 = weights[first + 2]
        weights3 = weights[first + 3]
        sum0, sum1, sum2, sum3 = zero_row()
        for i in range(inputs):
            sum0 += weights0[i] * x[i]
            sum1 += weights1[i] * x[i]
            sum2 += weights2[i] * x[i]
            sum3 += weights3[i] * x[i]
        y[first] = sum0
        y[first + 1] = sum1
        y[first + 2] = sum2
        y[first + 3] = sum3


@kernel
def times_matrix(weights: Array, outputs: int, inputs: int, columns: int, x: Pointer, y: Pointer) -> None:
    """y (outputs x columns) = weights x, tile by tile."""
    for first in range(0, outputs, TILE):
        weights0 = weights[first]
        weights1 = weights[first + 1]
        weights2 = weights[first + 2]
        weights3 = weights[first + 3]
        for column in range(0, columns, TILE):
            row0 = zero_row()
            row1 = zero_row()
            row2 = zero_row()
            row3 = zero_row()
            for i in range(inputs):
                source = x + (i * columns + column)
                row0 = add_multiple(row0, weights0[i], source)
                row1 = add_multiple(row1, weights1[i], source)
                row2 = add_multiple(row2, weights2[i], source)
                row3 = add_multiple(row3, weights3[i], source)
            for j in range(TILE):
                target = y + (first * columns + column + j)
                target[0] = row0[j]
                target[columns] = row1[j]
                target[2 * columns] = row2[j]
                target[3 * columns] = row3[j]


@kernel
def perceptron(layers: Layers, x: Pointer, work: Pointer) -> Pointer:
    """The output of layers with rectifiers between them. They write to the two halves of `work` in turn."""
    depth, widest = layers.biases.shape
    for i in range(depth):
        y = work + i % 2 * widest
        bias = layers.biases[i]
        times_vector(layers.weights[i], layers.widths[i + 1], layers.widths[i], x, y)
        for neuron in range(layers.widths[i + 1]):
            total = y[neuron] + bias[neuron]
            y[neuron] = if_less(total, 0.0, 0.0, total) if i + 1 < depth else total
        x = y
    return x
