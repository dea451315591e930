"""A part with its supports, loads and probes, in reduced units. All values belong to t = 1."""

from dataclasses import dataclass, field

from morphfe.fullorder.fem.mesh import Mesh
from morphfe.fullorder.support.arrays import Array


@dataclass(frozen=True)
class HourglassConstants:
    """The paper's stabilization constants, in reduced units."""

    alpha1: float
    alpha2: float
    beta: tuple[float, ...]  # one for each mode


@dataclass(frozen=True)
class Structure:
    """Nodal arrays are (nodes, 2 + n): two displacements, then the amplitudes."""

    mesh: Mesh
    rules: tuple[int, ...]  # integration points per element, for each block
    fixed: Array
    prescribed: Array
    external: Array
    supports: dict[str, Array] = field(default_factory=dict)  # (nodes, 2): whose reactions each support reports
    loaded: dict[str, Array] = field(default_factory=dict)  # the nodes under each load
    probes: dict[str, Array] = field(default_factory=dict)  # places (2,)
    hourglass: str | HourglassConstants = "condensed"
    local_switch: bool = False

    @property
    def n_modes(self) -> int:
        return self.fixed.shape[1] - 2

    @property
    def point_count(self) -> int:
        return sum(len(block.cells) * rule for block, rule in zip(self.mesh.blocks, self.rules))
