"""The base material: W = a1 (I1 - 3) + a2 (I1 - 3)^2 - 2 a1 ln J + kappa/2 (J - 1)^2, in plane strain."""

import numpy as np

from morphfe.fullorder.laws.law import Law, Response
from morphfe.fullorder.support.arrays import Array
from morphfe.fullorder.support.compiled.batches import gather, scatter
from morphfe.fullorder.support.compiled.jit import WIDTH, inline, kernel
from morphfe.fullorder.support.compiled.lanes import Pointer, Vec, lane_array, lanes, log
from morphfe.fullorder.support.threads import for_slices


@inline
def respond(h: tuple[Vec, ...], moduli: tuple[Vec, ...], trust: float, stress: Pointer, tangent: Pointer) -> Vec:
    """Return the energy at h = F - I, and write the stress (4) and the tangent (4 x 4). NaN where J <= 0.

    With `trust` = 0 in place of 1, the tangent leaves out the geometric stiffness of the pressure kappa (J - 1).
    """
    a1, a2, kappa = moduli
    f = (h[0] + 1.0, h[1], h[2], h[3] + 1.0)
    cofactor = (f[3], -f[2], -f[1], f[0])
    stretching = 2.0 * (h[0] + h[3]) + h[0] * h[0] + h[1] * h[1] + h[2] * h[2] + h[3] * h[3]
    swelling = h[0] + h[3] + h[0] * h[3] - h[1] * h[2]
    inverse = 1.0 / (swelling + 1.0)
    shear = 2.0 * a1 + 4.0 * a2 * stretching
    pressure = kappa * swelling - 2.0 * a1 * inverse
    trusted = trust * kappa * swelling - 2.0 * a1 * inverse
    bulk = kappa + 2.0 * a1 * inverse * inverse
    for i in range(4):
        stress[i] = shear * f[i] + pressure * cofactor[i]
        along_f, along_cofactor = 8.0 * a2 * f[i], bulk * cofactor[i]
        for j in range(4):
            tangent[4 * i + j] = along_f * f[j] + along_cofactor * cofactor[j]
        tangent[5 * i] += shear
        # The second derivative of J lies on the antidiagonal.
        tangent[3 * i + 3] += trusted if i == 0 or i == 3 else -trusted
    return (a1 + a2 * stretching) * stretching - 2.0 * a1 * log(swelling + 1.0) + 0.5 * kappa * swelling * swelling


@kernel
def _respond_to_batch(states: Array, moduli: Array, energy: Array, stress: Array, tangent: Array, work: Array) -> None:
    h, m = lanes(work), lanes(work[4:])
    for first in range(0, len(states), WIDTH):
        gather(states, first, work)
        gather(moduli, first, work[4:])
        h[7] = respond((h[0], h[1], h[2], h[3]), (m[0], m[1], m[2]), 1.0, h + 8, h + 12)
        scatter(work[7:], energy, first)
        scatter(work[8:], stress, first)
        scatter(work[12:], tangent, first)


class SolidLaw(Law):
    """The law of the solid itself (n = 0). `moduli` holds a1, a2 and kappa: (3,), or (m, 3) for each point."""

    def __init__(self, moduli: Array) -> None:
        self.moduli = np.array(moduli, float, ndmin=2)

    def evaluate(self, states: Array) -> Response:
        """Respond to states (m, 4)."""
        count, states = len(states), np.ascontiguousarray(states, float)
        energy, stress, tangent = np.empty((count, 1)), np.empty((count, 4)), np.empty((count, 16))

        def work(part: slice) -> None:
            # `gather` repeats a single row of moduli by itself.
            moduli = self.moduli[part] if len(self.moduli) > 1 else self.moduli
            _respond_to_batch(states[part], moduli, energy[part], stress[part], tangent[part], lane_array(28))

        for_slices(work, count, smallest=8192)
        solved = np.isfinite(energy[:, 0])
        stress[~solved] = tangent[~solved] = np.nan
        exact = np.ones(count, bool)
        return Response(energy[:, 0], stress, tangent.reshape(-1, 4, 4), solved, solved.copy(), exact, np.zeros(count))
