"""The batched RVE solver, the laws made from it, and what is found by solving a cell: buckling, modes and constants."""
