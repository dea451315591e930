"""Abaqus input files: nodes, plane elements, sets and surfaces, flat or in parts and instances."""

from morphfe.fullorder.meshes.formats.abaqus.deck import PLANE_STRESS_NOTE, read_abaqus

__all__ = ["PLANE_STRESS_NOTE", "read_abaqus"]
