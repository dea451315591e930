"""The bulk's constants at the points of a part, between those of a few members of its family."""

import numpy as np

from morphfe.fullorder.base.arrays import Array
from morphfe.fullorder.laws.layout import H12, H21
from morphfe.fullorder.rve.constants import Mechanism, gradient_modulus, mechanism
from morphfe.fullorder.rve.constants.bulk import rest_tangent
from morphfe.fullorder.rve.solver import RveSolver
from morphfe.online.structure.part import Part


class Bulk:
    """Each method takes places (m, 2), and gives a row for each; or a single one, if the part is uniform."""

    def __init__(self, solver: RveSolver, part: Part) -> None:
        self.layout = solver.layout.without_parameters()
        self._samples = solver.samples
        self._interpolant = solver.cell.interpolant
        self._offsets_at = part.offsets_at

    def gradient_modulus(self, places: Array) -> Array:
        """(m, 2n, 2n)."""
        moduli = np.array([gradient_modulus(each) for each in self._samples])
        return self._interpolant.definite(moduli, self._offsets_at(places))

    def rest_tangent(self, places: Array) -> Array:
        """(m, k, k) of a uniform pattern."""
        uniform = np.isin(np.arange(self.layout.size), self.layout.uniform_entries)
        tangents = np.array([rest_tangent(each) for each in self._samples]) * np.outer(uniform, uniform)
        turn = np.zeros(self.layout.size)
        turn[[H12, H21]] = -1, 1
        # What costs nothing gets a stiffness for the while, so that the tangents have logarithms.
        filling = np.diag(~uniform) + np.outer(turn, turn)
        return self._interpolant.definite(tangents + filling, self._offsets_at(places)) - filling

    def mechanism(self, places: Array) -> Mechanism:
        known = [mechanism(each) for each in self._samples]
        offsets = self._offsets_at(places)
        sizes = np.array([np.trace(each.quadratic[0]) for each in known])
        size = np.exp(self._interpolant(np.log(sizes), offsets))

        def between(coefficients: tuple[Array, ...]) -> Array:
            relative = (np.concatenate(coefficients).T / sizes).T
            return (self._interpolant(relative, offsets).T * size).T

        return Mechanism(*map(between, zip(*known)))
