"""From the coordinates that a deck lists to global ones: local systems, and the placement of instances."""

from dataclasses import dataclass, field

import numpy as np

from morphfe.fullorder.base.arrays import Array
from morphfe.fullorder.meshes.formats.abaqus.cards import Card, DeckLine

_Z_AXIS = np.array([0.0, 0.0, 1.0])


@dataclass(frozen=True)
class Motion:
    """A rigid motion: the rotation, then the translation."""

    rotation: Array = field(default_factory=lambda: np.eye(3))
    translation: Array = field(default_factory=lambda: np.zeros(3))

    def __call__(self, points: Array) -> Array:
        """The moved points (n, 3)."""
        return points @ self.rotation.T + self.translation


def numbers(line: DeckLine, count: int, first: int = 0) -> Array:
    """So many numbers from the field `first` on. Those that are empty or left out are zero."""
    values = [line.real(word) for word in line.fields[first : first + count]]
    return np.array(values + [0.0] * (count - len(values)))


def cartesian(card: Card, points: Array) -> Array:
    """The points (n, 3) of a *Node card, which may be cylindrical or spherical, with angles in degrees."""
    system = card.parameters.get("system", "R").upper()
    if system.startswith("R"):
        return points
    if not system.startswith(("C", "S")) or not np.isfinite(points).all():
        raise card.line.error(f"these nodes cannot be read in SYSTEM={system}. Use R, C or S, and finite numbers.")
    radius, angle, height = points.T
    if system.startswith("S"):
        elevation = np.radians(height)
        height = radius * np.sin(elevation)
        radius = radius * np.cos(elevation)
    return np.column_stack([radius * np.cos(np.radians(angle)), radius * np.sin(np.radians(angle)), height])


def local_system(card: Card) -> Motion:
    """*System gives the origin, perhaps a point on the first axis, and perhaps one on the side of the second."""
    if not card.rows:
        return Motion()
    origin = numbers(card.rows[0], 3)
    if len(card.rows[0].fields) <= 3:
        return Motion(translation=origin)
    first_axis = numbers(card.rows[0], 3, first=3) - origin
    if len(card.rows) > 1:
        third_axis = _unit(np.cross(first_axis, numbers(card.rows[1], 3) - origin), card.rows[1])
    else:
        third_axis = _Z_AXIS
        first_axis[2] = 0
    first_axis = _unit(first_axis, card.rows[0])
    return Motion(np.column_stack([first_axis, np.cross(third_axis, first_axis), third_axis]), origin)


def placement(card: Card) -> Motion:
    """*Instance gives a translation, then perhaps two points on an axis and the angle of a rotation about it."""
    motion = Motion()
    for line in card.rows:
        step = Motion(translation=numbers(line, 3)) if len(line.fields) <= 3 else _rotation(line)
        motion = Motion(step.rotation @ motion.rotation, step(motion.translation))
    return motion


def _rotation(line: DeckLine) -> Motion:
    from scipy.spatial.transform import Rotation

    start = numbers(line, 3)
    end = numbers(line, 3, first=3)
    angle = np.radians(numbers(line, 1, first=6)[0])
    if angle == 0:
        return Motion()
    rotation = Rotation.from_rotvec(angle * _unit(end - start, line)).as_matrix()
    return Motion(rotation, start - rotation @ start)


def _unit(vector: Array, line: DeckLine) -> Array:
    length = np.linalg.norm(vector)
    if not 0 < length < np.inf:
        raise line.error("these points give no axis. Move them apart.")
    return vector / length
