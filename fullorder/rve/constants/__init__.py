"""The constants of the corrected theory, found by small solves of the user's own cell. See docs/theory.md."""

from morphfe.fullorder.rve.constants.edge_constants import EdgeConstants
from morphfe.fullorder.rve.constants.edge_kind import Backing, Cut, EdgeKind, Hold
from morphfe.fullorder.rve.constants.free_edge import free_edge
from morphfe.fullorder.rve.constants.gradient import gradient_modulus
from morphfe.fullorder.rve.constants.held_edge import held_edge
from morphfe.fullorder.rve.constants.mechanism import Mechanism, mechanism
from morphfe.fullorder.rve.constants.strip import Strip

__all__ = [
    "Backing",
    "Cut",
    "EdgeConstants",
    "EdgeKind",
    "Hold",
    "Mechanism",
    "Strip",
    "free_edge",
    "gradient_modulus",
    "held_edge",
    "mechanism",
]
