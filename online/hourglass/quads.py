"""The hourglass amplitudes of one-point quadrilaterals, and the stiffness that enhanced strains give them.

Each field has one hourglass amplitude h = gamma . (nodal values), and the element stores the energy h^T A h / 2.
With the centre's Jacobian, the field h xi eta has the gradient h (eta grad xi + xi grad eta). Enhanced strains
that vary like xi along grad xi, and like eta along grad eta, are condensed out of the displacements' part (Reese).
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from morphfe.fullorder.base.arrays import Array
from morphfe.fullorder.fem.integration import Points, jacobians
from morphfe.fullorder.laws.layout import DIMENSIONS, NODAL_U, H, Layout
from morphfe.online.structure.part import HourglassConstants

_HOURGLASS_PATTERN = np.array([1.0, -1.0, 1.0, -1.0])  # xi eta at the four nodes
_MEAN_SQUARE = 1 / 3  # of xi or eta in an element
_XI, _ETA = range(2)


@dataclass(frozen=True)
class OnePointQuads:
    """The geometry of e elements."""

    cells: Array  # (e, 4)
    gamma: Array  # (e, 4)
    axes: Array  # (e, 2, 2): grad xi and grad eta
    slopes: Array  # (e, 2, 4): dN/dX at the centre
    areas: Array  # (e,)

    @classmethod
    def of(cls, nodes: Array, points: Points) -> "OnePointQuads":
        cells = points.block.cells
        slopes = points.basis[:, 0, 1:].copy()
        linear_part = np.einsum("a,eai,eib->eb", _HOURGLASS_PATTERN, nodes[cells], slopes)
        at_centre = jacobians(nodes, points.block, np.zeros((1, 2)))[:, 0]
        return cls(
            cells=cells,
            gamma=np.ascontiguousarray(_HOURGLASS_PATTERN - linear_part) / 4,
            axes=np.linalg.inv(at_centre).swapaxes(1, 2),
            slopes=slopes,
            areas=points.weights[:, 0],
        )

    def __len__(self) -> int:
        return len(self.cells)

    @cached_property
    def neighbours(self) -> Array:
        """Pairs (p, 2) of elements that share an edge."""
        cells = self.cells
        ends = np.stack([cells, np.roll(cells, -1, axis=1)], axis=2).reshape(-1, 2)
        keys = np.sort(ends) @ [cells.max() + 1, 1]
        order = np.argsort(keys, kind="stable")
        shared = np.flatnonzero(np.diff(keys[order]) == 0)
        return np.column_stack([order[shared], order[shared + 1]]) // cells.shape[1]

    def amplitudes(self, fields: Array) -> Array:
        """h (e, fields)."""
        return np.einsum("ea,eaf->ef", self.gamma, fields[self.cells])

    def matrices(self, basis: HourglassConstants | Array, layout: Layout) -> Array:
        """A (e, fields, fields) from the paper's constants, or from a tangent (k, k) or (e, k, k)."""
        if isinstance(basis, HourglassConstants):
            matrix = np.diag([basis.alpha1, basis.alpha1, *basis.beta])
            matrix[0, 1] = matrix[1, 0] = basis.alpha2
            return np.tile(matrix, (len(self), 1, 1))
        return self._enhanced_matrices(np.broadcast_to(basis, (len(self), *basis.shape[-2:])), layout)

    def _enhanced_matrices(self, tangent: Array, layout: Layout) -> Array:
        """As in the paper, the amplitudes are coupled neither to each other nor to the displacements."""
        matrices = np.zeros((len(self), layout.n_fields, layout.n_fields))
        elasticity = tangent[:, H, H].reshape(len(self), 2, 2, 2, 2)
        acoustic = np.einsum("eaj,eijkl,ebl->abeik", self.axes, elasticity, self.axes, optimize=True)
        for own, enhanced in ((_XI, _ETA), (_ETA, _XI)):
            relaxation = np.linalg.solve(acoustic[enhanced, enhanced], acoustic[enhanced, own])
            matrices[:, NODAL_U, NODAL_U] += acoustic[own, own] - acoustic[own, enhanced] @ relaxation
        for mode in range(layout.n_modes):
            field = DIMENSIONS + mode
            gradient_modulus = tangent[:, layout.grad_v_of(mode), layout.grad_v_of(mode)]
            matrices[:, field, field] = np.einsum("eai,eij,eaj->e", self.axes, gradient_modulus, self.axes)
        return matrices * (_MEAN_SQUARE * self.areas)[:, None, None]
