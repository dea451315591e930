"""Exact mechanics: finite elements, periodic cells and the batched RVE solver."""
