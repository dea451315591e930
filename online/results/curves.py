"""Force against displacement. `drives` defines the two, so that their product is a work."""

from typing import Any, NamedTuple

import numpy as np

from morphfe.fullorder.base.arrays import Array
from morphfe.fullorder.base.units import Units
from morphfe.fullorder.laws.layout import NODAL_U
from morphfe.online.results.action import Action
from morphfe.online.results.stored import StoredRun
from morphfe.online.structure.measured import MeasuredCurve

_ROUNDING = 1e-6
_ALONG_AN_AXIS = 0.9999  # the cosine from which a direction is named after an axis


class Curve(NamedTuple):
    """In the user's units, from the origin through all steps."""

    name: str
    displacement: Array  # (steps + 1,)
    force: Array  # (steps + 1,)
    displacement_label: str
    force_label: str
    is_of_load: bool = False  # whether its force is prescribed, and not its displacement
    is_per_thickness: bool = False  # whether its force is, since the case gives no thickness

    @property
    def work(self) -> Array:
        """The area (steps,) under the curve up to each step."""
        return np.cumsum(np.diff(self.displacement) * (self.force[1:] + self.force[:-1]) / 2)


def from_rest(values: Array) -> Array:
    return np.concatenate([[0.0], values])


def direction_in_words(direction: tuple[float, ...]) -> str:
    """Of a unit vector."""
    for axis, component in zip("xy", direction):
        if abs(component) > _ALONG_AN_AXIS:
            return f"along {'+' if component > 0 else '−'}{axis}"
    return f"along ({direction[0]:.2f}, {direction[1]:.2f})".replace("-", "−")


def _labels(action: Action) -> tuple[str, str]:
    """Of the displacement and of the force."""
    name = action.name
    if action.role == "hole pressure":
        kind, change = ("suction", "lost") if action.arrows.min() < 0 else ("pressure", "gained")
        return f"volume {change} by {name}", f"{kind} in {name}"
    if action.role == "tool" and action.direction:
        along = direction_in_words(action.direction)
        return f"travel of {name}, {along}", f"force of {name}, {along}"
    if action.role == "load" and action.direction:
        return f"displacement of {name}, {direction_in_words(action.direction)}", f"load on {name}"
    if action.role == "load":
        return f"mean displacement along the load on {name}", f"summed size of the load on {name}"
    if action.rotates:
        return f"rotation of {name} in radians, anticlockwise", f"moment at {name}, about its centre"
    if action.role == "centre":
        name = f"the centre of {name}"
    motion = "jump" if action.role == "periodic" else "displacement"
    if action.direction:
        return f"{motion} of {name}, {direction_in_words(action.direction)}", f"reaction at {name}"
    return f"largest {motion} of {name}", f"work-conjugate reaction at {name}"


def _curve_of(action: Action, drive: Array, units: Units) -> Curve:
    """`drive` (steps, 2) is in reduced units."""
    displacement = from_rest(drive[:, 0])
    force = from_rest(drive[:, 1])
    labels = _labels(action)
    is_of_load = action.role == "load" or action.is_forced
    if action.role == "hole pressure":
        return Curve(action.name, displacement * units.volume, force * units.stress, *labels, is_of_load=True)
    if action.rotates:
        return Curve(action.name, np.unwrap(displacement), force * units.energy, *labels, False, units.thickness == 1)
    return Curve(
        action.name, displacement * units.length, force * units.force, *labels, is_of_load, units.thickness == 1
    )


def _vectors(history: dict[str, Array], x_ending: str, y_ending: str) -> dict[str, Array]:
    """The pairs of columns (steps, 2) with these endings, by their names."""
    names = [column.removesuffix(x_ending) for column in history if column.endswith(x_ending)]
    return {name: np.column_stack([history[name + x_ending], history[name + y_ending]]) for name in names}


def _largest_direction(vectors: Array) -> Array:
    """The unit vector (2,) along the longest of `vectors` (m, 2)."""
    longest = vectors[np.linalg.norm(vectors, axis=1).argmax()]
    return longest / (np.linalg.norm(longest) or 1)


def _load_from_columns(run: StoredRun, name: str, displacements: Array) -> Curve:
    forces = -np.sum(list(_vectors(run.history, "_fx", "_fy").values()), axis=0)
    direction = _largest_direction(forces)
    labels = f"mean displacement of {name}, {direction_in_words(tuple(direction))}", "sum of the loads"
    return Curve(name, from_rest(displacements @ direction), from_rest(forces @ direction), *labels, is_of_load=True)


def _support_from_columns(run: StoredRun, name: str, reactions: Array) -> Curve:
    direction = _largest_direction(reactions)
    displacement = np.array([(step.arrays["fields"][:, NODAL_U] @ direction).max() for step in run.steps()])
    labels = f"largest displacement {direction_in_words(tuple(direction))}", f"reaction at {name}"
    return Curve(name, from_rest(displacement * run.units.length), from_rest(reactions @ direction), *labels)


def _curve_from_columns(run: StoredRun) -> Curve:
    """Release 1 has not stored what drives a run. This is the load or support whose work best matches the energy."""
    loads = _vectors(run.history, "_mean_ux", "_mean_uy")
    supports = _vectors(run.history, "_fx", "_fy")
    candidates = [_load_from_columns(run, name, displacements) for name, displacements in loads.items()]
    candidates += [_support_from_columns(run, name, reactions) for name, reactions in supports.items()]
    return min(candidates, key=lambda curve: np.linalg.norm(curve.work - run.history["energy"]))


def force_curves(run: StoredRun) -> list[Curve]:
    """One for each load and each support that moves. The one that does the most work comes first."""
    if not run.step_count:
        return []
    if run.drives is None:
        return [_curve_from_columns(run)._replace(is_per_thickness=True)]
    measured = zip(run.actions, run.drives.swapaxes(0, 1))
    curves = [_curve_of(action, drive, run.units) for action, drive in measured if action.drives]
    return sorted(curves, key=lambda curve: -np.abs(curve.work).max())


def measured_at(run: StoredRun, curve: Curve) -> list[MeasuredCurve]:
    """The measured curves that belong beside one of the run's `force_curves`."""
    curves = force_curves(run)

    def partner(measured: MeasuredCurve) -> str:
        return next(each.force_label for each in curves if measured.of in (None, each.name))

    return [measured for measured in run.measured if partner(measured) == curve.force_label]


def first_loading(displacement: Array, force: Array) -> tuple[Array, Array]:
    """The points that lie further than all before them."""
    is_new = displacement > np.maximum.accumulate(np.concatenate([[-np.inf], displacement[:-1]]))
    return displacement[is_new], force[is_new]


def difference_from(curve: Curve, measured: MeasuredCurve) -> float | None:
    """The largest one of the forces in a step of the first loading, over the largest measured force up to there.

    None if no step lies within the measured displacements.
    """
    displacement, force = first_loading(curve.displacement, curve.force)
    travel, load = first_loading(measured.displacement, measured.force)
    is_common = (displacement > 0) & (displacement >= travel[0]) & (displacement <= travel[-1] * (1 + _ROUNDING))
    if not is_common.any():
        return None
    return largest_difference(force[is_common], np.interp(displacement[is_common], travel, load))


def measured_summary(run: StoredRun) -> list[dict[str, Any]]:
    """The entry in summary.json."""
    return [
        {"file": each.file, "columns": each.columns, "of": curve.name, "difference": difference_from(curve, each)}
        for curve in (force_curves(run) if run.measured else ())
        for each in measured_at(run, curve)
    ]


def curve_error(run: StoredRun, reference: StoredRun) -> float | None:
    """The largest difference of two runs' main curves in a step that both have, over the reference's largest value.

    One of force and displacement is prescribed, and so agrees. None if they share no step, or nothing acts on them.
    """
    steps = min(run.step_count, reference.step_count)
    own_curves = force_curves(run)
    if not steps or not own_curves:
        return None
    own = own_curves[0]
    # Two loads may do almost the same work, and then come in either order.
    true_curves = {curve.force_label: curve for curve in force_curves(reference)}
    true = true_curves.get(own.force_label) or next(iter(true_curves.values()))
    if "unstable_modes" in run.history:
        return distance_from(own, true)
    return max(largest_difference(own.force, true.force), largest_difference(own.displacement, true.displacement))


def distance_from(curve: Curve, reference: Curve) -> float:
    """For curves whose rows differ: how far a point of one lies from the other, over the reference's largest values."""
    sizes = [np.abs(values).max() or 1 for values in (reference.displacement, reference.force)]
    own, true = (each.displacement / sizes[0] + 1j * each.force / sizes[1] for each in (curve, reference))

    def farthest(points: Array, line: Array) -> float:
        chords = np.diff(line)
        arms = points[:, None] - line[:-1]
        shares = np.clip((arms * chords.conj()).real / np.maximum(np.abs(chords) ** 2, np.finfo(float).tiny), 0, 1)
        return float(np.abs(arms - shares * chords).min(axis=1).max())

    return max(farthest(own, true), farthest(true, own))


def largest_difference(values: Array, reference: Array) -> float:
    """In the steps that both have, over the reference's largest value in those."""
    steps = min(len(values), len(reference))
    size = np.abs(reference[:steps]).max()
    return float(np.abs(values[:steps] - reference[:steps]).max() / size) if size else 0.0
