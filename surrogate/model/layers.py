"""Dense layers in SIMD lanes, and the packing of their weights."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from morphfe.fullorder.base.arrays import Array
from morphfe.fullorder.compiled.jit import kernel
from morphfe.fullorder.compiled.pointers import Pointer
from morphfe.fullorder.compiled.products import times, whole_tiles
from morphfe.fullorder.compiled.vectors import if_less


class Affine(NamedTuple):
    """The map x -> weight x + bias."""

    weight: Array  # (outputs, inputs)
    bias: Array  # (outputs,)


class Layers(NamedTuple):
    """A stack of affine maps. The outputs of each fill whole tiles; the added ones have zero weights."""

    widths: Array  # (layers + 1,) from the input on
    weights: Array  # (layers, widest, widest) as [output, input]
    biases: Array  # (layers, widest)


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


@kernel
def apply_weights(weights: Array, layer: int, outputs: int, inputs: int, x: Pointer, y: Pointer) -> None:
    """y = weights[layer] x, for a stack of matrices of which only `inputs` columns and `outputs` rows count."""
    _, height, width = weights.shape
    times(weights, layer * height * width, width, outputs, inputs, x, y)


@kernel
def perceptron(layers: Layers, x: Pointer, work: Pointer) -> Pointer:
    """The output of layers with rectifiers between them. They write to the two halves of `work` in turn."""
    depth, widest = layers.biases.shape
    for i in range(depth):
        y = work + i % 2 * widest
        apply_weights(layers.weights, i, layers.widths[i + 1], layers.widths[i], x, y)
        floor = 0.0 if i + 1 < depth else -np.inf
        for neuron in range(layers.widths[i + 1]):
            total = y[neuron] + layers.biases[i, neuron]
            y[neuron] = if_less(total, floor, floor, total)
        x = y
    return x
