"""The trained energy with its closed-form first and second derivatives, in SIMD lanes.

    W = hidden(I) . gains(I) + correction(z),      I = invariants(z)

z are the frame variables. `hidden` is a perceptron and `gains` one affine map, so their product is a Landau expansion
whose coefficients depend on the state. The correction is the quadratic that makes energy, stress and tangent exact at
rest.

A pass forward gives the energy. A pass backward gives the derivative of W by each neuron and each polynomial, called
its adjoint, and so the stress. The Hessian is each polynomial's own times its adjoint, plus a share of the network.
Only that share may be in single precision: the tangent then still gives a rigid rotation no false stiffness.

Training states the same network in NumPy, in `training.jets`, since it needs derivatives by the weights. Runs could use
that too, but this kernel is about 30 times as fast for the shipped model of the paper's theory, and 20 times for that
of the corrected one: see `network_kernel_speedup_*` of `morphfe bench`.
"""

from typing import NamedTuple

import numpy as np

from morphfe.fullorder.base.arrays import Array
from morphfe.fullorder.compiled.batches import clear, gather_wide, scatter_wide, wide_space
from morphfe.fullorder.compiled.jit import WIDE, inline, kernel
from morphfe.fullorder.compiled.pointers import Pointer, wide_lanes
from morphfe.fullorder.files.storage import section
from morphfe.fullorder.laws.kinematics import frame_in_lanes, pull_back_in_lanes
from morphfe.fullorder.laws.layout import Layout
from morphfe.surrogate.model.kernel.buffers import GradientRows, Rows, sizes_of_doubles, sizes_of_gradients, starts
from morphfe.surrogate.model.kernel.hessian import GradientMaps, add_network_hessian, gradient_maps
from morphfe.surrogate.model.kernel.passes import backward, forward
from morphfe.surrogate.model.kernel.sums import ONE, PolynomialSums, add_up, polynomial_sums
from morphfe.surrogate.model.layers import Layers, pack, stored_layers
from morphfe.surrogate.model.polynomials import from_arrays, tabulate

# A network with fewer weights gains too little from single precision to be worth compiling another kernel.
_FEWEST_WEIGHTS_IN_SINGLE = 3000


class _Network(NamedTuple):
    """All that the kernel reads."""

    amplitudes: Array  # (n,) their entries in a state
    sums: PolynomialSums
    layers: Layers
    transposed: Array  # the weights of the layers
    maps: GradientMaps
    rows: Rows
    gradient_rows: GradientRows


class _Work(NamedTuple):
    """What one thread's kernel overwrites."""

    doubles: Array
    gradients: Array
    variables: Array  # (k,)


@inline
def _polynomials(sums: PolynomialSums, z: Pointer, space: Pointer, rows: Rows) -> None:
    """Write the monomials, the polynomials and the derivatives of the invariants."""
    monomials = space + rows.monomials
    clear(monomials, rows.outputs - rows.monomials)
    clear(space + rows.derivatives, rows.energy - rows.derivatives)
    monomials[ONE] = 1.0
    add_up(sums.monomials, z, monomials, monomials)
    add_up(sums.values, monomials, monomials, space + rows.polynomials)
    add_up(sums.derivatives, monomials, monomials, space + rows.derivatives)


@inline
def _mirror_lower_triangle(matrix: Pointer, k: int) -> None:
    for i in range(k):
        for j in range(i):
            matrix[j * k + i] = matrix[i * k + j]


@kernel
def _respond(network: _Network, work: _Work, states: Array, energy: Array, stress: Array, tangent: Array) -> None:
    """Write `energy` (m, 1), `stress` (m, k) and `tangent` (m, k k)."""
    amplitudes, sums, layers, transposed, maps, rows, gradient_rows = network
    k = states.shape[1]
    space = wide_lanes(work.doubles)
    frame = space + rows.frame  # it begins with z
    monomials = space + rows.monomials
    adjoints = space + rows.adjoints
    gradient = space + rows.gradient
    hessian = space + rows.hessian
    for first in range(0, len(states), WIDE):
        gather_wide(states, first, work.doubles, rows.state)
        frame_in_lanes(space + rows.state, k, amplitudes, frame)
        _polynomials(sums, frame, space, rows)
        forward(layers, space, rows)
        backward(layers.widths, transposed, space, rows)
        clear(gradient, k)
        add_up(sums.gradient, adjoints, monomials, gradient)
        clear(hessian, k * k)
        add_up(sums.hessian, adjoints, monomials, hessian)
        add_network_hessian(layers.widths, maps, work.variables, space, rows, wide_lanes(work.gradients), gradient_rows)
        _mirror_lower_triangle(hessian, k)
        pull_back_in_lanes(frame, k, gradient, space + rows.stress, hessian, space + rows.spare)
        scatter_wide(work.doubles, rows.energy, energy, first)
        scatter_wide(work.doubles, rows.stress, stress, first)
        scatter_wide(work.doubles, rows.hessian, tangent, first)


class NeuralEnergy:
    """Evaluates the "energy" section of a model: `polynomial.*` and `layer.*`.

    Unless the tangent must be `exact`, it may be good to only about six digits.
    """

    def __init__(self, arrays: dict[str, Array], layout: Layout, exact: bool = True) -> None:
        layout.check(arrays["polynomial.powers"])
        k = layout.size
        affine_maps = stored_layers(section("layer", arrays))
        is_small = sum(affine.weight.size for affine in affine_maps) < _FEWEST_WEIGHTS_IN_SINGLE
        self.state_size = k
        self._precision = np.float64 if exact or is_small else np.float32

        layers = pack(affine_maps)
        tables = tabulate(from_arrays(section("polynomial", arrays)), k)
        sums, derivatives = polynomial_sums(tables, int(layers.widths[0]))
        self._sizes = sizes_of_doubles(layers, k, len(tables.parents), len(derivatives.variables))
        self._gradient_sizes = sizes_of_gradients(layers, k, len(derivatives.variables))
        self._network = _Network(
            amplitudes=layout.v_entries,
            sums=sums,
            layers=layers,
            transposed=np.ascontiguousarray(layers.weights.swapaxes(1, 2)),
            maps=gradient_maps(layers, derivatives, k, self._precision),
            rows=starts(self._sizes),
            gradient_rows=starts(self._gradient_sizes),
        )

    def respond_into(self, states: Array, energy: Array, stress: Array, tangent: Array) -> None:
        """Fill in energy (m,), stress (m, k) and tangent (m, k, k) for C-contiguous `states` (m, k)."""
        work = _Work(
            doubles=wide_space(sum(self._sizes)),
            gradients=wide_space(sum(self._gradient_sizes), self._precision, "gradients"),
            variables=np.zeros(self.state_size, np.intp),
        )
        _respond(self._network, work, states, energy.reshape(-1, 1), stress, tangent.reshape(-1, self.state_size**2))
