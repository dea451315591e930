"""The vectors in which the kernels of the energy work. They lie in two arrays, one for each precision."""

import itertools
from typing import NamedTuple, TypeVar

from morphfe.fullorder.compiled.products import whole_tiles
from morphfe.fullorder.laws.kinematics import frame_rows
from morphfe.surrogate.model.layers import Layers


class Rows(NamedTuple):
    """A number for each buffer of doubles: first its size, and in kernels the row at which it begins."""

    state: int
    frame: int
    monomials: int
    polynomials: int  # the invariants, and then the correction
    outputs: int  # of the latest hidden layer
    gains: int  # and before that, the inputs of the layer at hand
    slopes: int  # sigma' of each hidden layer
    curvatures: int  # of each hidden layer: sigma'' / sigma'^3, and at last that times the adjoint of the input
    adjoints: int  # of the outputs of the layer at hand; at last of the polynomials
    input_adjoints: int  # of its neurons before the activation
    derivatives: int  # of the invariants by z, but only those that can differ from zero
    energy: int
    gradient: int  # by z
    stress: int
    hessian: int  # (k x k) by z, and at last by the state
    spare: int  # (k x k)


class GradientRows(NamedTuple):
    """The same for the buffers that may be in single precision. A column holds the derivatives by one variable."""

    derivatives: int
    gradients: int  # (columns x widest) of the outputs of the layer at hand
    earlier_gradients: int  # of the layer before it
    slopes: int
    curvatures: int
    weighted: int  # one column of the gradients, times the curvatures
    products: int  # of that with all columns
    half_hessian: int  # (columns x columns): the network's share of the Hessian is this plus its transpose


def sizes_of_doubles(layers: Layers, k: int, monomials: int, derivatives: int) -> Rows:
    depth, widest = layers.biases.shape
    neurons = (depth - 1) * widest
    return Rows(
        state=k,
        frame=frame_rows(k),
        monomials=monomials,
        polynomials=int(layers.widths[0]) + 1,
        outputs=widest,
        gains=widest,
        slopes=neurons,
        curvatures=neurons,
        adjoints=widest + 1,
        input_adjoints=widest,
        derivatives=derivatives,
        energy=1,
        gradient=k,
        stress=k,
        hessian=k * k,
        spare=k * k,
    )


def sizes_of_gradients(layers: Layers, k: int, derivatives: int) -> GradientRows:
    _, widest = layers.biases.shape
    columns = whole_tiles(k)
    return GradientRows(
        derivatives=derivatives,
        gradients=columns * widest,
        earlier_gradients=columns * widest,
        slopes=widest,
        curvatures=widest,
        weighted=widest,
        products=columns,
        half_hessian=k * k,
    )


_Numbers = TypeVar("_Numbers", Rows, GradientRows)


def starts(sizes: _Numbers) -> _Numbers:
    """Where buffers of these `sizes` begin, if each follows the one before."""
    return type(sizes)(*itertools.accumulate(sizes[:-1], initial=0))
