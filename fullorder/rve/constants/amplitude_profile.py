"""Small amplitudes across a homogenized strip: which edge makes it buckle just when the meshed one does."""

import numpy as np
from scipy.linalg import eigh

from morphfe.fullorder.base.arrays import Array
from morphfe.fullorder.rve.constants.edge_kind import Cut
from morphfe.fullorder.rve.constants.gradient import gradient_modulus, modulus_along
from morphfe.fullorder.rve.constants.layers import Layer
from morphfe.fullorder.rve.constants.mechanism import rest_stiffness
from morphfe.fullorder.rve.solver import RveSolver

_SLICES = 120  # across half the strip
_LARGEST_ROBIN = 1.0  # in l: an edge cannot lack more than a whole row of ligaments


class AmplitudeProfile:
    """v(depth) in half of the strip, as linear elements. The edge lacks the `layer`."""

    def __init__(self, solver: RveSolver, cut: Cut, width: float, layer: Layer) -> None:
        self.depths = np.linspace(0, width / 2, _SLICES + 1)
        self._width = width
        self._rest_stiffness = rest_stiffness(solver)
        self._modulus_across = modulus_along(gradient_modulus(solver), cut.inward)

        thickness = self.depths[1]
        slice_weights = thickness * (1 - layer.share(self.depths[1:] - thickness / 2))
        self.weights = np.convolve(slice_weights, [0.5, 0.5])
        slopes = np.diff(np.eye(_SLICES + 1), axis=0) / thickness
        self._laplacian = slopes.T * slice_weights @ slopes

    def neutral_robin(self, stiffness: Array) -> tuple[float, Array]:
        """The robin at which the strip buckles if d2W/dv2 is `stiffness` (n, n), and its amplitudes (depths, n)."""
        n_modes = len(stiffness)
        matrix = np.kron(np.diag(self.weights), stiffness) + np.kron(self._laplacian, self._modulus_across)
        on_edge = slice(0, n_modes)
        inside = slice(n_modes, None)
        if np.linalg.eigvalsh(matrix[inside, inside])[0] <= 0:
            # The bulk buckles first, however stiff the edge is.
            return 0.0, np.zeros((len(self.depths), n_modes))
        following = -np.linalg.solve(matrix[inside, inside], matrix[inside, on_edge])
        robins, mixtures = eigh(matrix[on_edge, on_edge] + matrix[on_edge, inside] @ following, self._rest_stiffness)
        amplitudes = np.vstack([np.eye(n_modes), following]) @ mixtures[:, 0]
        return float(min(robins[0], _LARGEST_ROBIN)), amplitudes.reshape(-1, n_modes)

    def node_depth(self, stiffness: Array) -> float:
        """The depth at which a neutral half wave of the amplitudes vanishes; minus infinity if there is none."""
        # A wave is neutral where d2W/dv2 + G k^2 is singular.
        wave_number_squared = -eigh(stiffness, self._modulus_across, eigvals_only=True)[0]
        if wave_number_squared <= 0:
            return -np.inf
        return float(self._width - np.pi / np.sqrt(wave_number_squared)) / 2
