"""The network's share of the Hessian by z, which is most of the cost of a response.

Each neuron adds  adjoint sigma'' grad(input) grad(input)^T,  and the product hidden . gains adds its cross terms. The
gradients are carried through the layers column by column, a column being the derivatives by one variable. Columns that
are zero at all points of the vector are left out: without a pattern, those are all but the three of the stretch.
"""

from typing import NamedTuple

import numpy as np

from morphfe.fullorder.base.arrays import Array
from morphfe.fullorder.compiled.batches import clear
from morphfe.fullorder.compiled.jit import inline, kernel
from morphfe.fullorder.compiled.pointers import Pointer, zero_like
from morphfe.fullorder.compiled.products import times
from morphfe.fullorder.compiled.vectors import if_less, in_any_lane, magnitude
from morphfe.surrogate.model.kernel.buffers import GradientRows, Rows
from morphfe.surrogate.model.kernel.sums import InvariantDerivatives
from morphfe.surrogate.model.layers import Layers, apply_weights

# In single precision, a smaller derivative of an invariant counts as zero. Far from a pattern there are many, and their
# products would be subnormal numbers, which slow some processors down a hundredfold.
_NEGLIGIBLE_IN_SINGLE = 1e-12

_TO_FIRST_LAYER, _TO_GAINS = range(2)


class GradientMaps(NamedTuple):
    """The layers as they act on gradients, in the precision of those."""

    weights: Array  # (layers, widest, widest)
    from_derivatives: Array  # (2, widest, d): the two maps that read the invariants, with a column for each derivative
    starts: Array  # (k + 1,) where the derivatives by each variable begin
    negligible: float


def gradient_maps(layers: Layers, derivatives: InvariantDerivatives, k: int, precision: type) -> GradientMaps:
    weights: Array = layers.weights.astype(precision)
    return GradientMaps(
        weights=weights,
        from_derivatives=np.ascontiguousarray(weights[[0, -1]][:, :, derivatives.invariants]),
        starts=np.searchsorted(derivatives.variables, np.arange(k + 1)),
        negligible=_NEGLIGIBLE_IN_SINGLE if precision is np.float32 else 0.0,
    )


@inline
def _find_columns(maps: GradientMaps, exact: Pointer, rounded: Pointer, variables: Array) -> int:
    """Round the invariants' `exact` derivatives. List the `variables` that have any left, and return their count."""
    columns = 0
    for variable in range(len(variables)):
        total = zero_like(exact)
        for i in range(maps.starts[variable], maps.starts[variable + 1]):
            kept = if_less(magnitude(exact[i]), maps.negligible, 0.0, exact[i])
            total += magnitude(kept)
            rounded[i] = kept
        if in_any_lane(total):
            variables[columns] = variable
            columns += 1
    return columns


@kernel
def _from_derivatives(maps: GradientMaps, to: int, variable: int, width: int, source: Pointer, out: Pointer) -> None:
    """One column of the gradients of the first layer's inputs, or of the gains."""
    _, widest, count = maps.from_derivatives.shape
    first = maps.starts[variable]
    length = maps.starts[variable + 1] - first
    times(maps.from_derivatives, to * widest * count + first, count, width, length, source + first, out)


@inline
def _add_products(
    gradients: Pointer, widest: int, width: int, columns: int, column: int, work: Pointer, at: GradientRows
) -> None:
    """Add the products of the `weighted` column with all columns of the `gradients` to its row of `half_hessian`."""
    products = work + at.products
    times(gradients, 0, widest, columns, width, work + at.weighted, products)
    for other in range(columns):
        work[at.half_hessian + column * columns + other] += products[other]


@inline
def _sum_layers(
    widths: Array, maps: GradientMaps, variables: Array, space: Pointer, rows: Rows, work: Pointer, at: GradientRows
) -> None:
    """Write `half_hessian`, whose columns stand for the `variables`."""
    depth, widest, _ = maps.weights.shape
    columns = len(variables)
    derivatives = work + at.derivatives
    weighted = work + at.weighted
    gradients = work + at.gradients
    earlier = work + at.earlier_gradients
    clear(work + at.half_hessian, columns * columns)
    for layer in range(depth - 1):
        width = widths[layer + 1]
        for neuron in range(width):
            work[at.slopes + neuron] = space[rows.slopes + layer * widest + neuron]
            work[at.curvatures + neuron] = 0.5 * space[rows.curvatures + layer * widest + neuron]
        gradients, earlier = earlier, gradients
        for column in range(columns):
            own = gradients + column * widest
            if layer == 0:
                _from_derivatives(maps, np.intp(_TO_FIRST_LAYER), variables[column], width, derivatives, own)
            else:
                apply_weights(maps.weights, layer, width, widths[layer], earlier + column * widest, own)
            for neuron in range(width):
                own[neuron] *= work[at.slopes + neuron]
        for column in range(columns):
            if layer == depth - 2:  # the cross terms pair the gradients of the gains with those of the last layer
                _from_derivatives(maps, np.intp(_TO_GAINS), variables[column], width, derivatives, weighted)
            else:
                clear(weighted, width)
            for neuron in range(width):
                weighted[neuron] += work[at.curvatures + neuron] * gradients[column * widest + neuron]
            _add_products(gradients, widest, width, columns, column, work, at)


@kernel
def add_network_hessian(
    widths: Array, maps: GradientMaps, variables: Array, space: Pointer, rows: Rows, work: Pointer, at: GradientRows
) -> None:
    """Add to the lower triangle of the `hessian`, after both passes. `variables` (k,) is room for whole numbers."""
    k = len(variables)
    columns = _find_columns(maps, space + rows.derivatives, work + at.derivatives, variables)
    _sum_layers(widths, maps, variables[:columns], space, rows, work, at)
    half = work + at.half_hessian
    for i in range(columns):
        for j in range(i + 1):
            space[rows.hessian + variables[i] * k + variables[j]] += half[i * columns + j] + half[j * columns + i]
