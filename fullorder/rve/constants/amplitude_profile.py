"""Small amplitudes across a homogenized strip: which edge makes it buckle just when the meshed one does."""

from dataclasses import replace

import numpy as np
from scipy.linalg import eigh

from morphfe.fullorder.rve.constants.edge_constants import EdgeConstants
from morphfe.fullorder.rve.constants.edge_kind import Cut
from morphfe.fullorder.rve.constants.gradient import gradient_modulus, modulus_along
from morphfe.fullorder.rve.constants.layers import Layer
from morphfe.fullorder.rve.constants.mechanism import rest_stiffness
from morphfe.fullorder.rve.solver import RveSolver
from morphfe.fullorder.support.arrays import Array

_SLICES = 120  # across half the strip
_MOST_ITERATIONS = 30
_TOLERANCE = 1e-7  # of robin, in l
_LARGEST_ROBIN = 1.0  # in l: an edge cannot lack more than a whole row of ligaments


class AmplitudeProfile:
    """v(depth) in half of the strip, as linear elements. The edge has the layer of the `constants`."""

    def __init__(self, solver: RveSolver, cut: Cut, width: float, constants: EdgeConstants) -> None:
        self.depths = np.linspace(0, width / 2, _SLICES + 1)
        self._width = width
        self._constants = constants
        self._rest_stiffness = rest_stiffness(solver)
        self._modulus_across = modulus_along(gradient_modulus(solver), cut.inward)

        thickness = self.depths[1]
        slice_weights = thickness - self._slice_widths(constants.layer)
        self.weights = _lumped(slice_weights)
        slopes = np.diff(np.eye(_SLICES + 1), axis=0) / thickness
        self._laplacian = slopes.T * slice_weights @ slopes

    def _slice_widths(self, layer: Layer) -> Array:
        """What the `layer` takes of each slice."""
        thickness = self.depths[1]
        return thickness * layer.share(self.depths[1:] - thickness / 2)

    def _lacking(self, robin: float) -> Array:
        """The widths (depths,) that lack W_mech, in a layer of the width `robin`."""
        return _lumped(self._slice_widths(replace(self._constants, robin_width=robin).robin_layer))

    def _softest(self, stiffness: Array, robin: float) -> tuple[float, Array]:
        """The lowest eigenvalue, and its amplitudes (depths, n)."""
        matrix = np.kron(np.diag(self.weights), stiffness) + np.kron(self._laplacian, self._modulus_across)
        matrix -= np.kron(np.diag(self._lacking(robin)), self._rest_stiffness)
        (value,), vector = eigh(matrix, subset_by_index=(0, 0))
        return float(value), vector.reshape(len(self.depths), -1)

    def neutral(self, stiffness: Array) -> tuple[EdgeConstants, Array]:
        """The constants with which the strip buckles if d2W/dv2 is `stiffness` (n, n), and its v (depths, n)."""
        from scipy.optimize import brentq  # slow to import, and the constants usually come from the cache

        def lowest(robin: float) -> float:
            return self._softest(stiffness, robin)[0]

        if lowest(-_LARGEST_ROBIN) <= 0:
            robin = -_LARGEST_ROBIN
        elif lowest(_LARGEST_ROBIN) >= 0:
            robin = _LARGEST_ROBIN
        else:
            robin = brentq(lowest, -_LARGEST_ROBIN, _LARGEST_ROBIN, xtol=_TOLERANCE, maxiter=_MOST_ITERATIONS)
        _, amplitudes = self._softest(stiffness, robin)
        squares = (amplitudes**2).sum(axis=1)
        reach = self._lacking(robin) @ squares / (robin * squares[0]) if robin else 1.0
        return replace(self._constants, robin_width=float(robin), robin_reach=float(reach)), amplitudes

    def node_depth(self, stiffness: Array) -> float:
        """The depth at which a neutral half wave of the amplitudes vanishes; minus infinity if there is none."""
        # A wave is neutral where d2W/dv2 + G k^2 is singular.
        wave_number_squared = -eigh(stiffness, self._modulus_across, eigvals_only=True)[0]
        if wave_number_squared <= 0:
            return -np.inf
        return float(self._width - np.pi / np.sqrt(wave_number_squared)) / 2


def _lumped(by_slice: Array) -> Array:
    return np.convolve(by_slice, [0.5, 0.5])
