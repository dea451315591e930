"""Names that the surrogate and the kinematics import from here."""

from morphfe.fullorder.compiled.batches import lane_array, lane_arrays
from morphfe.fullorder.compiled.pointers import Pointer, lanes, zero_like
from morphfe.fullorder.compiled.vectors import Vec, if_less, in_any_lane, log, magnitude, splat, sqrt

__all__ = [
    "Pointer",
    "Vec",
    "if_less",
    "in_any_lane",
    "lane_array",
    "lane_arrays",
    "lanes",
    "log",
    "magnitude",
    "splat",
    "sqrt",
    "zero_like",
]
