"""The largest principal Cauchy stress and stretch in the rubber of each element, both in the plane.

A solid element has them at its own points. A homogenized point has those of its RVE. There are too many to solve, so a
few with very different states are, and the others' values are interpolated between these.
"""

from typing import NamedTuple

import numpy as np

from morphfe.fullorder.base.arrays import Array
from morphfe.fullorder.fem.building import element_areas
from morphfe.fullorder.laws.kinematics import largest_stretch
from morphfe.fullorder.laws.layout import NODAL_U
from morphfe.fullorder.rve.localization import micro_field
from morphfe.online.results.files.cauchy import largest_principal, mean_gradients
from morphfe.online.results.lattice import likeness, spread_out
from morphfe.online.results.microstructure import Microscope
from morphfe.online.results.steps import Step
from morphfe.online.results.stored import StoredRun
from morphfe.online.tiling.groups import containing_elements

_MOST_SOLVED = 24  # the interpolation is then off by about 1 % of the peak, and by 6 % at the worst point
_TOLERANCE = 1e-5  # of an RVE's last Newton step
_AT_REST = 1e-9  # the distance of a state from zero
_POINTS_AT_ONCE = 20_000
_SLIVER = 0.02  # of the cell's mean element. A cut leaves smaller ones, whose pressure is noise


class Ligaments(NamedTuple):
    """In reduced units."""

    stress: Array  # (elements,)
    stretch: Array  # (elements,)


def _of_solids(run: StoredRun, step: Step) -> Ligaments:
    """Releases 1 and 2 kept only the means of elements."""
    arrays = step.arrays
    if "cell.principal_stress" in arrays:
        return Ligaments(arrays["cell.principal_stress"].copy(), arrays["cell.principal_stretch"].copy())
    gradients = mean_gradients(run.mesh, arrays["fields"][:, NODAL_U])
    return Ligaments(largest_principal(run.cauchy_stress(step)[0]), largest_stretch(gradients))


def _distances(points: Array, centres: Array) -> Array:
    squares = (points**2).sum(axis=1)[:, None] - 2 * points @ centres.T + (centres**2).sum(axis=1)
    return np.sqrt(np.maximum(squares, 0))


def of_rves(microscope: Microscope, states: Array) -> Array:
    """The stress and the stretch less one (m, 2). Both grow like a distance from rest, so cones interpolate them."""
    cell = microscope.run.cell
    points = likeness(states, microscope.run.theory.corotational)
    at_rest = likeness(microscope.solver.layout.at_rest(cell.interpolant.points), microscope.run.theory.corotational)
    chosen = spread_out(np.vstack([at_rest, points]), len(at_rest) + _MOST_SOLVED, _AT_REST) - len(at_rest)
    chosen = chosen[chosen >= 0]
    centres = list(at_rest)
    known = [(0.0, 0.0)] * len(at_rest)
    for row, displacement in zip(chosen, microscope.deform(states[chosen], _TOLERANCE) if len(chosen) else ()):
        if np.isfinite(displacement).all():
            field = micro_field(cell.member_in(states[row]), displacement)
            centres.append(points[row])
            known.append((field.principal.max(), field.stretch.max() - 1))
    between = np.linalg.norm(np.array(centres)[:, None] - centres, axis=2)
    weights, *_ = np.linalg.lstsq(between, np.array(known))
    parts = np.array_split(points, 1 + len(points) // _POINTS_AT_ONCE)
    return np.vstack([_distances(part, np.array(centres)) @ weights for part in parts])


def ligaments(run: StoredRun, step: Step, microscope: Microscope | None) -> Ligaments:
    """A run with RVEs needs their `microscope`."""
    found = _of_solids(run, step)
    if microscope is not None:
        arrays = step.arrays
        owners = arrays["owners"] if "owners" in arrays else containing_elements(run.mesh, arrays["places"])
        stress, strain = of_rves(microscope, arrays["rve_states"]).T
        for values, at_points in zip(found, (stress, 1 + strain)):
            values[owners] = -np.inf
            np.maximum.at(values, owners, at_points)
    return found


class MostLoaded:
    """Is shown a run's steps, and keeps the one with the most energy."""

    step: Step | None = None

    def add(self, step: Step) -> None:
        if self.step is None or step.row["energy"] >= self.step.row["energy"]:
            self.step = step


def peaks(run: StoredRun, microscope: Microscope | None, step: Step | None) -> dict[str, dict[str, float] | None]:
    """The entries in summary.json: the largest values in a `step`, with their places and its load factor."""
    if step is None:
        return {"peak_stress": None, "peak_stretch": None}
    mesh = run.mesh
    counts = np.ones(mesh.element_count, bool)
    if cell := run.cell_if_any:
        areas = element_areas(mesh)
        counts = areas > _SLIVER * cell.assembler.weights.sum() / cell.mesh.element_count
    entries: dict[str, dict[str, float] | None] = {}
    for name, values, unit in zip(("stress", "stretch"), ligaments(run, step, microscope), (run.units.stress, 1)):
        element = np.where(counts, values, -np.inf).argmax()
        x, y = (mesh.centres()[element] * run.units.length).tolist()
        entries[f"peak_{name}"] = {"value": float(values[element] * unit), "x": x, "y": y, "t": step.row["t"]}
    return entries
