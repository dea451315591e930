"""The fields of the survey's graded parts."""

from dataclasses import replace

import numpy as np

from morphfe.experiments.studies.survey.dice import Dice
from morphfe.experiments.studies.survey.lattices import DrawnLattice
from morphfe.experiments.studies.survey.outlines import DrawnOutline

_PROFILES = {"along x": 25, "along y": 30, "oblique": 15, "wave": 10, "bowl": 10, "grid": 10}
_VARYING = {"diameter": 80, "second_diameter": 10, "shape": 10}
_DIAMETERS = (0.72, 0.93)  # in l
_LEAST_SPAN = 0.02


def _field(dice: Dice, profile: str, size: tuple[float, float], first: float, last: float) -> str | dict:
    """One that runs between the values `first` and `last`, over a part of that `size`."""
    if profile == "grid":
        shares = np.array([[0, dice.between(0, 1), dice.between(0, 1)], [dice.between(0, 1), dice.between(0, 1), 1]])
        return {"grid": (first + (last - first) * shares).tolist()}
    x = f"x / {size[0]:.9g}"
    y = f"y / {size[1]:.9g}"
    share = {
        "along x": x,
        "along y": y,
        "oblique": f"({x} + {y}) / 2",
        "wave": f"sin(pi * {y})",
        "bowl": f"2 * (({x} - 0.5)**2 + ({y} - 0.5)**2)",
    }[profile]
    return f"{first:.9g} + ({last - first:.9g}) * {share}"


def with_grading(dice: Dice, lattice: DrawnLattice, outline: DrawnOutline) -> DrawnLattice:
    """From a built-in `lattice`. Its loads are then chosen for holes that are a little larger than its mean ones."""
    length = lattice.length
    size = outline.width * length, outline.height * length
    profile = dice.one_of(_PROFILES)
    key = dice.one_of(_VARYING) if lattice.kind == "square" else "diameter"
    span = dice.between(_LEAST_SPAN, 0.15)
    smallest = dice.between(_DIAMETERS[0], _DIAMETERS[1] - span)
    ends = np.array([smallest, smallest + span])[:: dice.one_of({1: 1, -1: 1})]
    diameter = smallest + 0.7 * span
    if key == "shape":
        diameter = min(diameter, 0.84)
        ends -= smallest + span / 2
        keys = {"diameter": diameter * length, "shape": [_field(dice, profile, size, *ends), 0]}
    else:
        keys = {"diameter": diameter * length, key: _field(dice, profile, size, *(ends * length))}
    description = f"{lattice.kind}, {key} {ends[0]:.3f} to {ends[1]:.3f} {profile}, {lattice.cell['resolution']}"
    return replace(lattice, cell=lattice.cell | keys, description=description, ligament=1 - diameter)
