"""The pass forward, which gives the energy, and the pass backward, which gives its derivative by each neuron."""

from morphfe.fullorder.base.arrays import Array
from morphfe.fullorder.compiled.jit import kernel
from morphfe.fullorder.compiled.pointers import Pointer
from morphfe.fullorder.compiled.vectors import sqrt
from morphfe.surrogate.model.kernel.buffers import Rows
from morphfe.surrogate.model.layers import Layers, apply_weights


@kernel
def forward(layers: Layers, space: Pointer, rows: Rows) -> None:
    """Write the energy. The last map, to the gains, reads the invariants as the first does.

    The activation sigma = x / sqrt(1 + x^2) is shaped like tanh, but needs no exponential.
    """
    depth, widest = layers.biases.shape
    last = depth - 1
    invariants = space + rows.polynomials
    outputs = space + rows.outputs
    inputs = space + rows.gains
    source = invariants
    for layer in range(last):
        slopes = space + (rows.slopes + layer * widest)
        curvatures = space + (rows.curvatures + layer * widest)
        apply_weights(layers.weights, layer, layers.widths[layer + 1], layers.widths[layer], source, inputs)
        for neuron in range(layers.widths[layer + 1]):
            x = inputs[neuron] + layers.biases[layer, neuron]
            square = 1.0 + x * x
            root = 1.0 / sqrt(square)
            outputs[neuron] = x * root
            slopes[neuron] = root * root * root
            curvatures[neuron] = -3.0 * x * square * square
        source = outputs
    gains = space + rows.gains
    apply_weights(layers.weights, last, layers.widths[depth], layers.widths[0], invariants, gains)
    energy = invariants[layers.widths[0]]
    for neuron in range(layers.widths[depth]):
        gains[neuron] += layers.biases[last, neuron]
        energy += outputs[neuron] * gains[neuron]
    space[rows.energy] = energy


@kernel
def backward(widths: Array, transposed: Array, space: Pointer, rows: Rows) -> None:
    """Write the adjoints of the polynomials. In hidden . gains, each factor is the adjoint of the other."""
    depth, widest, _ = transposed.shape
    last = depth - 1
    adjoints = space + rows.adjoints
    input_adjoints = space + rows.input_adjoints
    source = space + rows.gains
    for layer in range(last - 1, -1, -1):
        slopes = space + (rows.slopes + layer * widest)
        curvatures = space + (rows.curvatures + layer * widest)
        for neuron in range(widths[layer + 1]):
            input_adjoints[neuron] = source[neuron] * slopes[neuron]
            curvatures[neuron] *= input_adjoints[neuron]
        apply_weights(transposed, layer, widths[layer], widths[layer + 1], input_adjoints, adjoints)
        source = adjoints
    through_gains = input_adjoints
    apply_weights(transposed, last, widths[0], widths[depth], space + rows.outputs, through_gains)
    for invariant in range(widths[0]):
        adjoints[invariant] += through_gains[invariant]
    adjoints[widths[0]] = 1.0  # of the correction
