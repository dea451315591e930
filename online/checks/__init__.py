"""Signs at the points of a lattice that a converged step is wrong all the same."""
