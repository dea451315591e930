"""The lattice that a cell repeats in: its lines, and meshes of pieces of it that are cut along them."""
