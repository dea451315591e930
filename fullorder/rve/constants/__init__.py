"""The constants of the corrected theory, found by small solves of the user's own cell. See docs/theory.md."""

from morphfe.fullorder.rve.constants.clamped_edge import ClampedEdge, clamped_edge
from morphfe.fullorder.rve.constants.free_edge import FreeEdge, free_edge
from morphfe.fullorder.rve.constants.gradient import gradient_modulus
from morphfe.fullorder.rve.constants.mechanism import Mechanism, mechanism
from morphfe.fullorder.rve.constants.strip import Cut

__all__ = [
    "ClampedEdge",
    "Cut",
    "FreeEdge",
    "Mechanism",
    "clamped_edge",
    "free_edge",
    "gradient_modulus",
    "mechanism",
]
