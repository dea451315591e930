"""The constants of one kind of edge."""

from dataclasses import dataclass

import numpy as np

from morphfe.fullorder.rve.constants.layers import Layer


@dataclass(frozen=True)
class EdgeConstants:
    """In reduced units. Those that an edge does not have are zero. docs/theory.md says how each is found.

    Along a graded edge, an array as in `Along` takes the place of each number but the misfit.
    """

    thin: float = 0.0  # the width of bulk that the edge lacks
    moment: float = 0.0  # the first moment of that lack about the edge
    notch: float = 0.0  # the further width that carries no shear, since the cut has opened its holes
    loose_stubs: bool = False
    stub_compliance: float = 0.0  # how far those, or a sliver of wall, give under a unit traction along the edge
    robin: float = 0.0  # the edge has the energy -robin W_mech(v) for each length; negative if it hinders the pattern
    late: float = 0.0  # what `robin` gains in a developed pattern
    slack: float = 0.0  # the further width that lacks the gradient term along the edge
    buckling_strain: float = 0.0  # the shortening at which the strip buckles
    shortened_force: float = 0.0  # the tension that the edge adds at that shortening, beyond what `thin` explains
    stretched_force: float = 0.0  # the same when it is stretched as much
    skin_stiffness: float = 0.0  # the axial stiffness of a skin
    wrinkling: float = 0.0  # the pattern shortens that skin by  wrinkling (pi v)^2  less than the edge

    # A support stiffens the holes next to it, as if a layer were rigid. These are that layer's widths. They can be
    # negative: the ligaments dent a solid region, and loose stubs are softer than the lattice.
    normal: float = 0.0  # under a traction across the edge
    shear: float = 0.0  # under a traction along it
    pattern: float = 0.0  # for the amplitudes: they vanish at this depth
    holds_pattern: bool = False  # whether they vanish near the edge at all

    misfit: float = 0.0  # the width of bulk whose force would make up for the largest error of the homogenized strip

    @property
    def layer(self) -> Layer:
        return Layer.with_moment(self.thin, self.moment)

    @property
    def robin_layer(self) -> Layer:
        """Empty if `robin` is negative: it then acts on the edge itself."""
        return self.layer.beside(np.maximum(self.robin, 0.0))
