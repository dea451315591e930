"""Names that the surrogate and the kinematics import from here."""

from morphfe.fullorder.compiled.batches import gather_wide, scatter_wide, wide_space
from morphfe.fullorder.compiled.jit import WIDE
from morphfe.fullorder.compiled.pointers import wide_lanes
from morphfe.fullorder.compiled.products import TILE, times, whole_tiles

__all__ = ["TILE", "WIDE", "gather_wide", "scatter_wide", "times", "whole_tiles", "wide_lanes", "wide_space"]
