"""The product of a stiffness and nodal fields, on all threads."""

import functools
from typing import Any

import numpy as np
from scipy.sparse import csr_array

from morphfe.fullorder.base.arrays import Array
from morphfe.fullorder.compiled.jit import kernel
from morphfe.fullorder.compiled.pointers import at
from morphfe.fullorder.compiled.threads import for_slices

_LEAST_SHARED_NODES = 4000  # fewer are done before another thread has woken up


@functools.cache
def _product_kernel(n_fields: int) -> Any:
    """With the number of fields compiled in, the loop over them is unrolled."""

    @kernel
    def multiply(starts: Array, neighbours: Array, blocks: Array, fields: Array, forces: Array) -> None:
        """All arrays are flat. The sums stay in memory, or the short loop over pairs would become slow gathers."""
        for node in range(len(starts) - 1):
            sums = at(forces, node * n_fields)
            for i in range(n_fields):
                sums[i] = 0.0
            for pair in range(starts[node], starts[node + 1]):
                block = at(blocks, pair * n_fields * n_fields)
                values = at(fields, at(neighbours, pair)[0] * n_fields)
                for i in range(n_fields):
                    force = 0.0
                    for j in range(n_fields):
                        force += block[i * n_fields + j] * values[j]
                    sums[i] += force

    return multiply


def block_product(graph: csr_array, blocks: Array, fields: Array) -> Array:
    """The forces (n, f) that the stiffness `blocks` (pairs, f, f) on `graph` gives to nodal `fields` (n, f)."""
    node_count = graph.shape[0]
    n_fields = blocks.shape[1]
    flat_blocks = np.ascontiguousarray(blocks).reshape(graph.nnz * n_fields**2)
    flat_fields = np.ascontiguousarray(fields, float).reshape(node_count * n_fields)
    forces = np.empty((node_count, n_fields))
    multiply = _product_kernel(n_fields)

    def multiply_rows(nodes: slice) -> None:
        starts = graph.indptr[nodes.start : nodes.stop + 1]
        multiply(starts, graph.indices, flat_blocks, flat_fields, forces[nodes].reshape(-1))

    for_slices(multiply_rows, node_count, _LEAST_SHARED_NODES)
    return forces.reshape(fields.shape)
