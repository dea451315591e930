"""The cells and rubbers of the survey."""

from dataclasses import dataclass
from typing import Any

import meshio
import numpy as np

from morphfe.experiments.studies.survey.dice import Dice
from morphfe.fullorder.base.arrays import Array
from morphfe.fullorder.cell.stackings import STACKINGS

_KINDS = {"square": 72, "hexagonal": 12, "biholar": 6, "pores": 6, "ellipses": 4}
_RESOLUTIONS = {"coarse": 70, "fine": 30}
SMALL_PART = 110  # holes. With a fine cell or with contact, a resolved run of more takes as long as ten other parts
_LENGTHS = {1.0: 5, 9.97: 2, 2.5: 2, 0.01: 1}
_STRESS_UNITS = {1.0: 6, 1e3: 1, 1e6: 2}
_LAWS = {"bertoldi": 3, "neo-hookean": 4, "mooney-rivlin": 2, "yeoh": 1, "ogden": 1}
_ROUND = 0.8  # the diameter of the built-in mesh from which other pores are made


@dataclass(frozen=True)
class DrawnLattice:
    """The tables [cell] and [material], with a user's rules of thumb for choosing a load."""

    kind: str
    description: str
    cell: dict[str, Any]
    material: dict[str, Any]
    length: float  # l
    shear_modulus: float
    ligament: float  # in l
    needs_modes: bool = False  # from `morphfe modes`

    @property
    def buckling_strain(self) -> float:
        return (2.2 if self.kind == "hexagonal" else 1.0) * 0.9 * self.ligament**1.65

    @property
    def modulus(self) -> float:
        soft = 0.4 if self.kind in ("biholar", "ellipses") else 1.0
        return soft * self.shear_modulus * self.ligament * (4.5 if self.material["plane"] == "stress" else 6.0)


def _rubber(dice: Dice, mu: float) -> dict[str, Any]:
    """A [material] whose shear modulus is `mu`."""
    law = dice.one_of(_LAWS)
    share = dice.between(0.05, 0.3)
    by_law: dict[str, dict[str, Any]] = {
        "bertoldi": {"a1": mu / 2, "a2": share * mu, "kappa": 50 * mu},
        "neo-hookean": {"mu": mu},
        "mooney-rivlin": {"c10": (1 - share) * mu / 2, "c01": share * mu / 2},
        "yeoh": {"c10": mu / 2, "c20": -0.05 * share * mu, "c30": 0.02 * share * mu},
        "ogden": {"mu": [(1 - share) * mu, share * mu], "alpha": [dice.between(1.3, 3), -2.0]},
    }
    constants = by_law[law]
    if "kappa" not in constants:
        constants["nu"] = dice.one_of({0.45: 1, 0.48: 2, 0.49: 3, 0.499: 2})
    return {"law": law, **constants, "plane": dice.one_of({"strain": 65, "stress": 35})}


def _pore_mesh(diameters: Array, waves: dict[int, float], alternating: bool, length: float) -> meshio.Mesh:
    """The square cell with a diameter (2,) for every other hole, and the radius r (1 + sum of c cos(k angle)).

    `waves` has c for each k. With `alternating`, every other hole is turned by a right angle.
    """
    mesh = STACKINGS["square"].mesh(_ROUND, "coarse")
    centres = np.where(mesh.nodes < 0, -0.5, 0.5)
    arms = mesh.nodes - centres
    is_other = (centres.prod(axis=1) < 0).astype(int)
    angles = np.arctan2(arms[:, 1], arms[:, 0]) + alternating * is_other * np.pi / 2
    radii = np.linalg.norm(arms, axis=1)
    midlines = 0.5 * radii / np.abs(arms).max(axis=1)
    walls = diameters[is_other] / 2 * (1 + sum(c * np.cos(k * angles) for k, c in waves.items()))
    depths = (midlines - radii) / (midlines - _ROUND / 2)
    nodes = centres + arms * ((midlines + depths * (walls - midlines)) / radii)[:, None]
    (block,) = mesh.blocks
    return meshio.Mesh(nodes * length, [(block.shape.meshio_name, block.cells)])


def _own_cell(dice: Dice, kind: str, length: float) -> tuple[meshio.Mesh, float, str]:
    """Its mesh, the width of its ligaments, and its description."""
    ligament = dice.between(0.1, 0.22)
    diameters = np.full(2, 1 - ligament)
    waves = {}
    if kind == "biholar":
        diameters += np.array([1, -1]) * dice.between(0.02, 0.8 * ligament)
        description = f"biholar {diameters[0]:.3f} and {diameters[1]:.3f}"
    elif kind == "pores":
        waves = {4: dice.between(-0.12, 0.12), 8: dice.between(-0.05, 0.02)}
        diameters /= max(1 + waves[4] + waves[8], 1)
        description = f"pores {diameters[0]:.3f}, c1 {waves[4]}, c2 {waves[8]}"
    else:
        waves = {2: dice.between(0.01, 0.7 * ligament)}
        description = f"ellipses {diameters[0]:.3f}, c {waves[2]}"
    return _pore_mesh(diameters, waves, kind == "ellipses", length), ligament, description


def draw_lattice(dice: Dice, holes: float, built_in: bool = False) -> DrawnLattice:
    """For a part with so many `holes`."""
    kind = dice.one_of({name: _KINDS[name] for name in STACKINGS} if built_in else _KINDS)
    length = dice.one_of(_LENGTHS)
    mu = dice.between(0.2, 2.0) * dice.one_of(_STRESS_UNITS)
    material = _rubber(dice, mu)
    cell: dict[str, Any] = {"size": length, "theory": "corrected"}
    if kind in STACKINGS:
        diameter = dice.between(0.7, 0.8) if dice.chance(0.2) and kind == "square" else dice.between(0.8, 0.93)
        resolution = dice.one_of(_RESOLUTIONS) if holes <= SMALL_PART else "coarse"
        cell |= {"stacking": kind, "diameter": diameter * length, "resolution": resolution}
        return DrawnLattice(kind, f"{kind} {diameter}, {resolution}", cell, material, length, mu, 1 - diameter)
    cell["mesh"], ligament, description = _own_cell(dice, kind, length)
    needs_modes = kind == "pores" or dice.chance(0.5)
    if not needs_modes:
        cell["stacking"] = "square"
    return DrawnLattice(kind, description, cell, material, length, mu, ligament, needs_modes)
