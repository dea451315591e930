"""What every kind of [[load]] is, and how a distributed dead load reaches the nodes."""

from abc import abstractmethod

import numpy as np
from scipy.sparse import csr_array

from morphfe.experiments.case.boundary.site import Site
from morphfe.experiments.case.schema.rig import Placed
from morphfe.fullorder.base.arrays import Array
from morphfe.online.structure.constraints import Constraints
from morphfe.online.structure.loading import Schedule
from morphfe.online.structure.loads.dead import DeadLoad
from morphfe.online.structure.part import Attachment
from morphfe.online.structure.terms import Term


class Load(Placed):
    """A subclass declares its keys, and builds its term."""

    @abstractmethod
    def build(self, site: Site, constraints: Constraints, key: str) -> tuple[Term, Attachment | None]:
        """The term in reduced units, and where it acts if it has columns in the history. `key` begins errors."""


def lumping(cells: Array, weighted_functions: Array, node_count: int) -> csr_array:
    """The matrix (nodes, e g) that takes a load at the g points of e edges or elements to nodal forces.

    `cells` (e, n) are their nodes, and `weighted_functions` (e, g, n) the shape functions times what a point measures.
    """
    count, per_cell, _ = weighted_functions.shape
    points = np.arange(count * per_cell).reshape(count, per_cell, 1)
    nodes, points = np.broadcast_arrays(cells[:, None, :], points)
    entries = weighted_functions.ravel(), (nodes.ravel(), points.ravel())
    return csr_array(entries, shape=(node_count, count * per_cell))


def dead_load(matrix: csr_array, density: Schedule, site: Site) -> DeadLoad:
    """The load that has the `density` (p, 2) at the points of a `lumping` matrix, both in the user's units."""
    nodes = np.flatnonzero(np.diff(matrix.indptr))
    to_forces = matrix[nodes] / site.units.line_force
    return DeadLoad(nodes, lambda time: to_forces @ density(time))
