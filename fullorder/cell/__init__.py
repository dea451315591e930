"""Periodic cells: geometry, patterning modes and symmetry."""
