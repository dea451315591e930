"""Choosing the order of elimination.

Minimum degree is quick to find, and is the best for slender parts and for meshes of holes with thin ligaments.
Nested dissection takes several times longer, and pays on wide, solid meshes.
"""

import numpy as np
from scipy.sparse import csc_array, csr_array, eye_array
from scipy.sparse.linalg import spilu

from morphfe.fullorder.base.arrays import Array
from morphfe.fullorder.fem.fronts import nested_dissection
from morphfe.fullorder.fem.ldl.analysis import operation_count

# Floating-point operations of a factorization, for each node. Finding a dissection takes as long as ten times as many.
_WORTH_DISSECTING = 20_000


def _minimum_degree(graph: csr_array) -> Array:
    """SuperLU orders only what it factors, so it gets an incomplete factorization that drops all but the diagonal."""
    count = graph.shape[0]
    entries = np.ones(graph.nnz), graph.indices.astype(np.intc), graph.indptr.astype(np.intc)
    pattern = csc_array(entries, shape=graph.shape)
    dominant = pattern + count * eye_array(count, format="csc")
    least_work = {"drop_tol": 1, "fill_factor": 1, "relax": 1, "panel_size": 1}
    factors = spilu(dominant, permc_spec="MMD_AT_PLUS_A", options={"SymmetricMode": True}, **least_work)
    return np.argsort(factors.perm_c)


def cheapest_order(graph: csr_array, n_fields: int) -> Array:
    """The nodes (n,) in their order of elimination."""
    by_degree = _minimum_degree(graph)
    operations = operation_count(graph, by_degree, n_fields)
    if operations < _WORTH_DISSECTING * len(by_degree):
        return by_degree
    dissection = nested_dissection(graph)
    if dissection is None or operation_count(graph, dissection, n_fields) >= operations:
        return by_degree
    return dissection
