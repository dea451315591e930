"""The macro solver, the hybrid law and the results of a run."""
