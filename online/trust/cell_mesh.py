"""The error of the cell's own mesh, which a resolved run shares, and so `expected_error` leaves out."""

from typing import NamedTuple

import numpy as np

from morphfe.online.trust.survey import surveyed

FINEST = "converged"
QUANTITIES = ("plateau", "shear", "peak_stress")

_OWN_MESH = (
    "The cell's own mesh adds an error that is not known, to a resolved run too. Compare with a finer one: "
    "peak stresses converge last."
)


class BuiltInCell(NamedTuple):
    stacking: str
    resolution: str
    diameter: float  # in l


def cell_mesh_error(cell: BuiltInCell | None) -> tuple[dict[str, float] | None, tuple[str, ...]]:
    """The relative errors by quantity, and the note on them. `cell` is None for a mesh of the user's."""
    if cell is None:
        return None, (_OWN_MESH,)
    if cell.resolution == FINEST:
        return dict.fromkeys(QUANTITIES, 0.0), ()
    rows = [row for row in surveyed()["cell_meshes"] if (row["stacking"], row["resolution"]) == cell[:2]]
    diameters = [row["diameter"] for row in rows]
    errors = {
        name: round(float(np.interp(cell.diameter, diameters, [row[name] for row in rows])), 3) for name in QUANTITIES
    }
    plateau, shear, peak = (f"{100 * abs(errors[name]):.2g} %" for name in QUANTITIES)
    nearest = float(np.clip(cell.diameter, min(diameters), max(diameters)))
    measured = "" if nearest == cell.diameter else f" at the nearest diameter that was measured, {nearest} l,"
    note = (
        f"The {cell.resolution} cell's own mesh adds an error, to a resolved run too: against the {FINEST} one,"
        f"{measured} its plateau is {plateau} off, its shear stiffness {shear}, and its peak stress {peak}. "
        "[cell] resolution sets it."
    )
    return errors, (note,)
