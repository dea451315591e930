"""Clamped blocks that are shortened through their buckling."""

from typing import Any, NamedTuple

from morphfe.experiments.case import Case, load_case

BASE_CASE = "compressed-block"


class TimedBlock(NamedTuple):
    method: str
    columns: int  # of holes
    rows: int
    resolution: str
    shortening: float  # as a share of the height
    steps: int
    contact: bool = False

    @property
    def name(self) -> str:
        return f"{self.method}{'_contact' * self.contact}_block"

    def changes(self) -> dict[str, Any]:
        """To the built-in case, in keys that every release knows."""
        clamped = {"ux": 0, "uy": 0, "v": 0}
        return {
            "cell": {"resolution": self.resolution, "contact": self.contact},
            "structure": {"rectangle": {"x": [0, self.columns], "y": [0, self.rows]}, "size": 2},
            "support": [{"on": "bottom", **clamped}, {"on": "top", **clamped, "uy": -self.shortening * self.rows}],
            "probe": [{"name": "side", "at": [self.columns, self.rows / 2]}],
            "solver": {"steps": self.steps},
        }

    def case(self) -> Case:
        return load_case(BASE_CASE).changed(**self.changes())


def creasing(columns: int, rows: int, shortening: float, resolution: str = "coarse", **sizes: float) -> Case:
    """With the corrected theory and contact, in steps of 1 %."""
    block = TimedBlock("hybrid", columns, rows, resolution, shortening, round(100 * shortening), contact=True)
    return block.case().changed(cell={"theory": "corrected"}, structure=sizes)


BLOCKS = (TimedBlock("hybrid", 200, 200, "fine", 0.045, 9), TimedBlock("resolved", 24, 14, "coarse", 0.07, 14))
CONTACT_BLOCK = TimedBlock("resolved", 16, 16, "coarse", 0.2, 20, contact=True)
SMALL_BLOCKS = (TimedBlock("hybrid", 8, 8, "fine", 0.06, 3), TimedBlock("resolved", 4, 4, "coarse", 0.09, 3))
