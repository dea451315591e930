"""The hourglass energy p^T A p / 2 of one-point quadrilaterals, with its exact derivatives.

p = R^T h are the hourglass amplitudes in a frame that may rotate with the element's centre, by the angle theta.
A prime is the derivative by theta: it takes the displacements (x, y) of p or of r = A p to (y, -x), and drops the rest.
With gamma as in `quads`, the moment m = r . p', and the angle's gradient a by the nodal values:

    forces    = gamma (x) R r + m a
    stiffness = gamma gamma (x) R A R^T + a (x) c + c (x) a
    c         = gamma (x) R (A p' - r') + (p' . A p' + r . p'') a / 2 - m grad(tr U) / tr U
"""

import math
from typing import NamedTuple

import numpy as np

from morphfe.fullorder.base.arrays import Array
from morphfe.fullorder.compiled.jit import inline, kernel
from morphfe.fullorder.compiled.threads import for_slices
from morphfe.fullorder.laws.layout import DIMENSIONS
from morphfe.online.hourglass.quads import OnePointQuads

_NODES = 4
_X, _Y = range(DIMENSIONS)
_FEWEST_FOR_A_THREAD = 2048  # fewer elements take less time than waking it


class _Results(NamedTuple):
    """One row for each element."""

    energies: Array  # (e,)
    forces: Array  # (e, 4, f)
    rotated: Array  # (e, f, f) R A R^T
    angle_gradient: Array  # (e, 4, f) a
    curvature: Array  # (e, 4, f) c


@inline
def _centre_rotation(values: Array, slopes: Array) -> tuple[float, float, float]:
    """cos(theta), sin(theta) and tr U, from the nodal `values` (4, f) and the `slopes` (2, 4)."""
    trace = 2.0
    skew = 0.0
    for node in range(_NODES):
        trace += values[node, _X] * slopes[_X, node] + values[node, _Y] * slopes[_Y, node]
        skew += values[node, _Y] * slopes[_X, node] - values[node, _X] * slopes[_Y, node]
    trace_u = math.sqrt(trace * trace + skew * skew)
    return trace / trace_u, skew / trace_u, trace_u


@inline
def _rotate(matrix: Array, cos: float, sin: float) -> None:
    """Replace A (f, f) by R A R^T."""
    for i in range(len(matrix)):
        x, y = matrix[_X, i], matrix[_Y, i]
        matrix[_X, i] = cos * x - sin * y
        matrix[_Y, i] = sin * x + cos * y
    for i in range(len(matrix)):
        x, y = matrix[i, _X], matrix[i, _Y]
        matrix[i, _X] = cos * x - sin * y
        matrix[i, _Y] = sin * x + cos * y


@inline
def _add_rotation_terms(
    slopes: Array, cos: float, sin: float, moment: float, by_angle_twice: float, out: _Results, e: int
) -> None:
    """Write a, and add its terms to the forces and to c. `cos` and `sin` come divided by tr U."""
    for node in range(_NODES):
        along_x = cos * slopes[_X, node] - sin * slopes[_Y, node]  # grad(tr U) / tr U
        along_y = sin * slopes[_X, node] + cos * slopes[_Y, node]
        out.angle_gradient[e, node, _X] = -along_y
        out.angle_gradient[e, node, _Y] = along_x
        out.forces[e, node, _X] -= moment * along_y
        out.forces[e, node, _Y] += moment * along_x
        out.curvature[e, node, _X] -= 0.5 * by_angle_twice * along_y + moment * along_x
        out.curvature[e, node, _Y] += 0.5 * by_angle_twice * along_x - moment * along_y


@kernel
def _evaluate(values: Array, amplitudes: Array, gamma: Array, slopes: Array, corotational: bool, out: _Results) -> None:
    """Complete `out`, which holds A and zeros, from the nodal `values` (e, 4, f) and the `amplitudes` h (e, f).

    A prime commutes with R, so all is done in the fixed frame, with R p = h.
    """
    count, n_fields = amplitudes.shape
    for e in range(count):
        h = amplitudes[e]
        matrix = out.rotated[e]
        cos, sin, trace_u = _centre_rotation(values[e], slopes[e])
        if corotational:
            _rotate(matrix, cos, sin)
        moment = 0.0
        by_angle_twice = 0.0  # the energy's second derivative by theta
        for field in range(n_fields):
            resistance = 0.0
            for other in range(n_fields):
                resistance += matrix[field, other] * h[other]
            of_primed = matrix[field, _X] * h[_Y] - matrix[field, _Y] * h[_X]
            out.energies[e] += 0.5 * h[field] * resistance
            for node in range(_NODES):
                out.forces[e, node, field] = gamma[e, node] * resistance
                out.curvature[e, node, field] += gamma[e, node] * of_primed
            if field < DIMENSIONS:  # a primed vector has `sign` times its entry `across` in this field
                across = _Y if field == _X else _X
                sign = 1.0 if field == _X else -1.0
                moment += resistance * sign * h[across]
                by_angle_twice += of_primed * sign * h[across] - resistance * h[field]
                for node in range(_NODES):
                    out.curvature[e, node, across] += gamma[e, node] * sign * resistance
        if corotational:
            _add_rotation_terms(slopes[e], cos / trace_u, sin / trace_u, moment, by_angle_twice, out, e)


@kernel
def _stiffness(gamma: Array, rotated: Array, angle_gradient: Array, curvature: Array, stiffness: Array) -> None:
    count, nodes, n_fields = curvature.shape
    for e in range(count):
        for a in range(nodes):
            for i in range(n_fields):
                for b in range(nodes):
                    for j in range(n_fields):
                        stiffness[e, a, i, b, j] = (
                            gamma[e, a] * gamma[e, b] * rotated[e, i, j]
                            + angle_gradient[e, a, i] * curvature[e, b, j]
                            + curvature[e, a, i] * angle_gradient[e, b, j]
                        )


class HourglassEnergy:
    """At nodal `fields`, with the `matrices` A (e, f, f). The frame rotates only if it is `corotational`."""

    def __init__(self, quads: OnePointQuads, matrices: Array, fields: Array, corotational: bool) -> None:
        values = fields.take(quads.cells, axis=0)
        amplitudes = np.einsum("ea,eaf->ef", quads.gamma, values)
        self._gamma = quads.gamma
        self._results = _Results(
            energies=np.zeros(len(quads)),
            forces=np.zeros(values.shape),
            rotated=matrices.copy(),
            angle_gradient=np.zeros(values.shape),
            curvature=np.zeros(values.shape),
        )

        def work(part: slice) -> None:
            own = _Results._make(array[part] for array in self._results)
            _evaluate(values[part], amplitudes[part], quads.gamma[part], quads.slopes[part], corotational, own)

        for_slices(work, len(quads), smallest=_FEWEST_FOR_A_THREAD)

    def energies(self) -> Array:
        """(e,)."""
        return self._results.energies

    def forces(self) -> Array:
        """(e, 4, f)."""
        return self._results.forces

    def stiffness(self) -> Array:
        """(e, 4, f, 4, f)."""
        _, forces, rotated, angle_gradient, curvature = self._results
        stiffness = np.empty(forces.shape + forces.shape[1:])

        def work(part: slice) -> None:
            _stiffness(self._gamma[part], rotated[part], angle_gradient[part], curvature[part], stiffness[part])

        for_slices(work, len(stiffness), smallest=_FEWEST_FOR_A_THREAD)
        return stiffness
