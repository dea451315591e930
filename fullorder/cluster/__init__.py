"""The optional Dask cluster. Nothing imports Dask unless an address is given.

Dask waits for ever for a worker that is paused or gone, and for a scheduler that is silent. Here every wait is watched:
work moves to the workers that are left, and if there are none, the command says so and then stops with a ServiceError.
"""

from morphfe.fullorder.cluster.client import Client, WorkerLost, connected, run_tasks

__all__ = ["Client", "WorkerLost", "connected", "run_tasks"]
