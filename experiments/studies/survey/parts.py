"""Seeded, random, ordinary parts. They mix all that a case can have, with no regard for the theory's weak spots.

A new feature joins the survey as a further choice: in `lattices`, `outlines`, `rigs` or `lab_rigs`.
"""

from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from morphfe.experiments.case import Case, load_case
from morphfe.experiments.studies.survey.curves import Curving
from morphfe.experiments.studies.survey.dice import Dice
from morphfe.experiments.studies.survey.gradings import with_grading
from morphfe.experiments.studies.survey.lab_rigs import LAB_RIGS
from morphfe.experiments.studies.survey.lattices import SMALL_PART, draw_lattice
from morphfe.experiments.studies.survey.outlines import DrawnOutline, draw_mesh, draw_outline
from morphfe.experiments.studies.survey.rigs import RIGS, Bench, Rig
from morphfe.fullorder.rve.modes import find_modes, save_modes

_LAB_NUMBERS = 1_000_000
_GRADED_NUMBERS = 2_000_000
_SMALL_BLOCK = DrawnOutline("block", 6, 5)


@dataclass(frozen=True)
class DrawnPart:
    name: str
    description: dict[str, str]
    content: dict[str, Any]  # of its case
    needs_modes: bool
    is_graded: bool

    @property
    def in_lab(self) -> bool:
        return self.description["rig"] in LAB_RIGS

    def case(self, folder: Path) -> Case:
        """A file of modes, if it needs one, is kept in `folder`."""
        case = load_case(self.content)
        if not self.needs_modes:
            return case
        path = folder.absolute() / f"{self.name}.modes"
        if not path.is_file():
            save_modes(path, case.cell, find_modes(case.cell))
        return case.changed(cell={"modes": str(path)})


def _with_real_edges(dice: Dice, outline: DrawnOutline, rig: Rig, length: float) -> tuple[DrawnOutline, dict[str, Any]]:
    """Perhaps curved; and keys of [structure] that only meshed holes can follow."""
    keys: dict[str, Any] = {}
    if rig.takes_curves and not (outline.cut_outs or outline.solids) and dice.chance(0.5):
        outline = replace(outline, curving=Curving.drawn(dice))
    if dice.chance(0.5 if outline.curving else 0.05):
        keys["rim"] = dice.between(0.05, 0.4, 2) * length
    return outline, keys


def draw_part(
    seed: int,
    number: int,
    small: bool = False,
    for_zones: bool = False,
    fewest_holes: int = 0,
    in_lab: bool = False,
    graded: bool = False,
) -> DrawnPart:
    """A `small` one is a little block with a coarse cell and two steps. One `for_zones` may have curves and a rim.

    One `in_lab` has one of the `LAB_RIGS`, and a `graded` one a field. They are drawn apart, so that the others stay as
    they were measured.
    """
    name = f"{seed}-{number}" + "-large" * bool(fewest_holes) + "-lab" * in_lab + "-graded" * graded
    number += _LAB_NUMBERS * in_lab + _GRADED_NUMBERS * graded
    dice = Dice(seed, number, "part")
    rigs = LAB_RIGS if in_lab else RIGS
    rig_name = dice.one_of({each: rig.odds for each, rig in rigs.items()})
    rig = rigs[rig_name]
    outline = _SMALL_BLOCK if small else draw_outline(Dice(seed, number, "outline"), rig.shapes, fewest_holes)
    outline = rig.fitted(dice, outline)
    holes = np.inf if small else outline.width * outline.height  # so a small one has no fine cell
    lattice = draw_lattice(Dice(seed, number, "lattice"), holes, built_in=graded)
    if graded:
        lattice = with_grading(Dice(seed, number, "field"), lattice, outline)
    of_edges: dict[str, Any] = {}
    if for_zones:
        outline, of_edges = _with_real_edges(Dice(seed, number, "edges"), outline, rig, lattice.length)
    of_mesh, elements = draw_mesh(Dice(seed, number, "mesh"), outline, lattice.length)
    of_mesh["structure"] |= of_edges
    bench = Bench(Dice(seed, number, "load"), lattice, outline, gives_v=dice.chance(0.5))

    solver: dict[str, Any] = {"steps": dice.whole(4, 10)}
    if dice.chance(0.05):
        solver = {"steps": dice.whole(3, 5), "path": [0, 1, 0]}
    if small:
        solver = {"steps": 2}
    cell = lattice.cell | {"contact": rig.has_contact or (holes <= SMALL_PART and dice.chance(0.15))}
    content = {"cell": cell, "material": lattice.material, **of_mesh, **rig.tables(bench), "solver": solver}
    content |= {table: content[table] | keys for table, keys in rig.keys.items()}
    description = {
        "cell": lattice.description + (", contact" if cell["contact"] else ""),
        "rubber": f"{lattice.material['law']}, plane {lattice.material['plane']}",
        "outline": outline.description + (", with a rim" if of_edges else ""),
        "origin": "" if outline.origin is None else "{:g} {:g}".format(*outline.origin),
        "rig": rig_name,
        "elements": elements,
    }
    return DrawnPart(name, description, content, lattice.needs_modes, graded)
