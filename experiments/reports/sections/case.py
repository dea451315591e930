"""What did I ask for?"""

from typing import Any

import numpy as np

from morphfe.experiments.reports.html.markup import Markup, figure, joined, side_by_side
from morphfe.experiments.reports.html.tables import facts, readable, table
from morphfe.experiments.reports.scales import COOL, Scale
from morphfe.experiments.reports.sections.verdict import Summary, counted, percent
from morphfe.experiments.reports.svg.canvas import Canvas, bounds_of
from morphfe.experiments.reports.svg.picture import Painter, hole_layer
from morphfe.experiments.reports.svg.sketch import cell_sketch, hides_holes, marked, part_sketch
from morphfe.fullorder.contact.holes import Holes
from morphfe.fullorder.fem.mesh import place
from morphfe.fullorder.laws.material import Material
from morphfe.online.results.action import Action
from morphfe.online.results.curves import direction_in_words
from morphfe.online.results.lattice import RebuiltLattice
from morphfe.online.results.stored import StoredRun
from morphfe.online.structure.part import AS_GIVEN

_PLANES = {"strain": "plane strain: the thickness cannot change", "stress": "plane stress: the thickness is free"}


def _what_it_does(action: Action, length: float) -> str:
    along = f" {direction_in_words(action.direction)}" if action.direction else ""
    if action.role == "probe":
        return "records the displacement"
    if action.role == "load":
        return f"acts{along}" if along else "has little or no resultant"
    if action.role == "hole pressure":
        return "sucks" if action.arrows.min() < 0 else "inflates"
    if action.is_forced:
        return f"is rigid, and is driven by a force{along}"
    largest = readable(float(np.linalg.norm(action.arrows, axis=1).max() * length))
    if action.role == "tool":
        return f"is rigid, and moves by up to {largest}{along}" if action.drives else "is rigid, and stands still"
    if action.role == "periodic":
        return f"repeats its partner, with a jump of up to {largest}{along}" if action.drives else "repeats its partner"
    held = " and ".join(name for name, is_held in zip(("ux", "uy"), action.held) if is_held)
    if action.rotates:
        return f"holds {held}, and turns"
    if action.drives:
        return f"holds {held}, and moves by up to {largest}{along}"
    return f"holds {held}" if held else "adds no hold on the displacement"


def _what_was_taken_for_v(action: Action, summary: Summary) -> str:
    taken = summary.get("pattern_at_supports", {}).get(action.name, AS_GIVEN)
    return f"; v is {taken}" if action.role == "support" and taken != AS_GIVEN else ""


def _key_to_the_sketch(run: StoredRun, summary: Summary) -> list[dict[str, Any]]:
    """A row for each badge, which says what the case's name turned out to mean."""
    groups: list[dict[str, Any]] = list(summary.get("groups", []))
    rows = []
    for number, action in marked(run):
        group = next((each for each in groups if (each["role"], each["name"]) == (action.role, action.name)), {})
        if group:
            groups.remove(group)
        where = group.get("found_as")
        if len(action.places) == 1 and not action.in_volume:
            where = f"{where or 'point'} at {place(action.places[0] * run.units.length)}"
        rows.append(
            {
                "No.": number,
                "Kind": "body force" if action.in_volume and action.role == "load" else action.role,
                "Name": action.name,
                "Found as": where,
                "Nodes": group.get("nodes"),
                "Effect": _what_it_does(action, run.units.length) + _what_was_taken_for_v(action, summary),
            }
        )
    return rows


def _material_facts(run: StoredRun, summary: Summary) -> dict[str, str]:
    records = summary.get("materials", {})
    of_cell = run.cell.materials.distinct if run.cell_if_any else ()
    owners = {
        "Material of the cell": [material.scaled(run.units.stress) for material in of_cell],
        "Solid material": [Material.from_record(record) for record in records.get("solid", [])],
    }
    entries = {}
    for owner, materials in owners.items():
        distinct = list(dict.fromkeys(materials))
        for number, material in enumerate(distinct, 1):
            entries[f"{owner} {number}" if len(distinct) > 1 else owner] = material.describe()
    planes = [material.plane for materials in owners.values() for material in materials]
    return entries | ({"Plane state": _PLANES[planes[0]]} if planes else {})


def _cell_facts(run: StoredRun) -> dict[str, str]:
    cell = run.cell
    holes = len(Holes(cell.mesh, cell.identity).loops)
    solid_share = cell.solid_share
    contents = [counted(holes, "hole"), counted(cell.mesh.element_count, "element"), counted(cell.n_modes, "mode")]
    turning = "turn" if run.theory.corotational else "do not turn"
    return {
        "Cell": f"{', '.join(contents)}; {100 * solid_share:.0f} % solid",
        "Its length l": readable(run.units.length),
        "Its periods": " and ".join(place(period * run.units.length) for period in cell.periods),
        "Theory": f"{run.theory.name}; the modes {turning} with the material"
        if run.rves
        else "none: every hole is meshed",
    }


def _facts(run: StoredRun, summary: Summary) -> dict[str, str]:
    width, height = np.ptp(run.macro.nodes, axis=0) * run.units.length
    elements = " and ".join(f"{len(block.cells)} {block.shape.name}" for block in run.mesh.blocks)
    entries = {"Part": f"{width:.6g} × {height:.6g}, in {elements} elements", "Method": run.method}
    if run.is_meshed is not None and "meshed_share" in summary:
        entries["Holes that are meshed"] = percent(summary["meshed_share"])
    return entries | (_cell_facts(run) if run.cell_if_any else {}) | _material_facts(run, summary)


def _field_figures(run: StoredRun) -> list[Markup]:
    """Of a graded part: one for each value of the holes that varies."""
    if run.geometry is None:
        return []
    lattice = run.mesh.with_elements(~run.is_solid | run.meshed_holes)
    canvas = Canvas(bounds_of(run.macro.nodes))
    painter = Painter(lattice, "field")
    holes = hole_layer(canvas, RebuiltLattice(run, run.homogenized).at_rest() if run.rves else [])
    figures = []
    for name, values in run.hole_values(lattice.nodes).items():
        shown = values[lattice.nodes_of(np.arange(lattice.element_count))]
        scale = Scale(name.replace("_", " "), shown.min(), shown.max(), COOL)
        drawing = canvas.svg(
            f"The field {name}", painter.layers(canvas, lattice.nodes, values[:, None], [scale]), holes
        )
        figures.append(figure(joined(drawing, scale.bar()), f"How the holes' {scale.name} changes over the part."))
    return [side_by_side(*figures)]


def case_section(run: StoredRun, summary: Summary) -> list[Markup]:
    caption = "The undeformed part. A bar clamps, and a triangle holds the direction in which it points."
    caption += " Arrows are not to scale."
    if not run.actions:
        caption = "The undeformed part. The release that made this run did not store where its supports and loads act."
    if hides_holes(run):
        caption += " The holes are too small to draw."
    if (run.is_solid & ~run.meshed_holes).any():
        caption += " Solid regions are darker."
    if run.is_meshed is not None:
        caption += " Zones, in which every hole is meshed, are orange."
    about = facts(_facts(run, summary))
    if run.cell_if_any:
        role = (
            "The cell in the middle of the range." if run.geometry else "The cell, whose copies make up the material."
        )
        about = side_by_side(about, figure(cell_sketch(run.cell), role))
    return [figure(part_sketch(run), caption), table(_key_to_the_sketch(run, summary)), about, *_field_figures(run)]
