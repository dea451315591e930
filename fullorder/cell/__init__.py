"""Periodic cells, without solving them: geometry, materials, patterning modes and symmetry."""
