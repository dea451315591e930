"""Drawings of what was asked for: the undeformed part with its supports, loads and probes, and the cell."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from morphfe.experiments.reports.html.markup import Markup, tag
from morphfe.experiments.reports.svg.canvas import Canvas, boundary_loops, bounds_of, polygon
from morphfe.fullorder.cell.cell import Cell
from morphfe.fullorder.cell.holes import Holes
from morphfe.fullorder.cell.periodicity import lattice_points
from morphfe.fullorder.fem.mesh import Mesh
from morphfe.fullorder.support.arrays import Array
from morphfe.online.results.actions import Action
from morphfe.online.results.lattice import lattice_centre
from morphfe.online.results.stored import StoredRun

_COLOURS = {"support": "#1d5fb8", "load": "#d2401a", "periodic": "#8a4fbf", "probe": "#1c7a38"}
_MATERIALS = ("#c3d3e4", "#e6c9a0", "#b5d6b2", "#d8bfdc", "#e8b4ae")
_SOLID_REGION = "#93a3b5"
_INK = "#46505c"

_MARGIN = 0.14  # of the part's size, which has room for an arrow and a badge
_MOST_DRAWN_ELEMENTS = 3000
# In units of the canvas.
_ARROW = 220
_ARROW_HEAD = 44
_TRIANGLE = 60
_SPACING = 110  # between the symbols along an edge
_GRID_SPACING = 480  # between the arrows of a body force
_MOST_SYMBOLS = 48
_BADGE = 46  # its radius, which the style sheet enlarges on a phone
_BADGE_ROOM = 200
_FINEST_LATTICE = 14  # the least l at which holes can be made out


class Marked(NamedTuple):
    """Something that the sketch shows, with its number."""

    number: int
    action: Action


def marked(run: StoredRun) -> list[Marked]:
    """The supports, periodic sides and loads, and then the probes."""
    actions = [action for action in run.actions if action.role in _COLOURS]
    actions += [Action("probe", name, np.array([at]), np.zeros((1, 2))) for name, at in run.probes.items()]
    return [Marked(number, action) for number, action in enumerate(actions, 1)]


def _outline(canvas: Canvas, mesh: Mesh) -> str:
    return canvas.path(mesh.nodes[loop] for loop in boundary_loops(mesh))


def _mesh_lines(canvas: Canvas, mesh: Mesh, width: float) -> Markup:
    if mesh.element_count > _MOST_DRAWN_ELEMENTS:
        return Markup()
    outlines = (canvas.points(mesh.nodes)[block.cells[:, block.shape.outline]] for block in mesh.blocks)
    path = "".join(polygon(element) for block in outlines for element in block)
    return tag("path", d=path, fill="none", stroke=_INK, stroke_opacity=0.35, stroke_width=width)


def _hole_pattern(canvas: Canvas, run: StoredRun) -> Markup:
    """One period of the lattice as a tile, whose own coordinates count thousandths of the two periods."""
    cell = run.cell
    to_periods = np.linalg.inv(cell.periods)
    neighbours = lattice_points(np.eye(2), np.zeros(2), np.array([[-2, -2], [3, 3]]))
    walls = [
        outline[0, :-1] @ to_periods for outline in Holes(cell.mesh, cell.identity).outlines(cell.mesh.nodes[None])
    ]
    copies = (wall + shift for wall in walls for shift in neighbours)
    path = "".join(
        polygon(1000 * wall) for wall in copies if (wall.max(axis=0) > 0).all() and (wall.min(axis=0) < 1).all()
    )
    matrix = [*canvas.vectors(cell.periods).ravel() / 1000, *canvas.points(lattice_centre(run))]
    transform = f"matrix({' '.join(f'{entry:.8g}' for entry in matrix)})"
    tile = tag("path", d=path, fill="white")
    return tag(
        "pattern",
        tile,
        id="lattice",
        width=1000,
        height=1000,
        patternUnits="userSpaceOnUse",
        patternTransform=transform,
    )


def part_layers(canvas: Canvas, run: StoredRun, with_holes: bool = True) -> Markup:
    """The undeformed part, with its holes, its solid regions and its elements."""
    outline = _outline(canvas, run.macro)
    parts = [tag("path", d=outline, fill=_MATERIALS[0])]
    if with_holes and run.cell_if_any and canvas.scale > _FINEST_LATTICE:
        parts += [_hole_pattern(canvas, run), tag("path", d=outline, fill="url(#lattice)")]
    if run.is_solid.any():
        parts.append(tag("path", d=_outline(canvas, run.mesh.with_elements(run.is_solid)), fill=_SOLID_REGION))
    if run.mesh.element_count == run.macro.element_count:
        parts.append(_mesh_lines(canvas, run.macro, 2))
    parts.append(tag("path", d=outline, fill="none", stroke=_INK, stroke_width=6))
    return tag("g", *parts, fill_rule="evenodd")


class _Surroundings:
    """Knows which way is out of the part, in a canvas's coordinates."""

    def __init__(self, canvas: Canvas, mesh: Mesh) -> None:
        edges = mesh.boundary_edges()
        points = canvas.points(mesh.nodes)
        self._starts = points[edges[:, 0]]
        self._chords = points[edges[:, 1]] - self._starts
        self._lengths = np.linalg.norm(self._chords, axis=1)

    def outward(self, point: Array) -> Array:
        """The unit normal (2,) at a `point` (2,) of the boundary, or zero inside the part."""
        along = ((point - self._starts) * self._chords).sum(axis=1) / self._lengths**2
        distances = np.linalg.norm(self._starts + along.clip(0, 1)[:, None] * self._chords - point, axis=1)
        if distances.min() > _TRIANGLE / 2:
            return np.zeros(2)
        x, y = (self._chords / self._lengths[:, None])[distances < distances.min() + 1].mean(axis=0)
        return np.array([-y, x]) / (np.hypot(x, y) or 1)


def _spaced(points: Array) -> list[int]:
    """The rows of some `points` (p, 2) that lie well apart, starting from an end."""
    distances = np.linalg.norm(points - points.mean(axis=0), axis=1)
    rows = [int(distances.argmax())]
    distances = np.linalg.norm(points - points[rows[0]], axis=1)
    gap = 0.0
    while distances.max() > _SPACING * 0.7:
        # Halving all gaps or none keeps the symbols even.
        if distances.max() < 0.8 * gap and len(rows) > _MOST_SYMBOLS / 2:
            break
        gap = distances.max()
        rows.append(int(distances.argmax()))
        distances = np.minimum(distances, np.linalg.norm(points - points[rows[-1]], axis=1))
    return rows


def _on_a_grid(points: Array) -> list[int]:
    """The rows of the `points` (p, 2) that are nearest to the middles of a coarse grid's boxes."""
    lower = points.min(axis=0)
    size = np.maximum(np.ptp(points, axis=0), 1)
    counts = np.ceil(size / _GRID_SPACING).astype(int)
    middles = lower + (np.indices(counts).reshape(2, -1).T + 0.5) * size / counts
    distances = (np.linalg.norm(points - middle, axis=1) for middle in middles)
    return [int(each.argmin()) for each in distances if each.min() < _GRID_SPACING / 3] or [0]


def _hatch(point: Array, outward: Array) -> str:
    """A slanted stroke off the part."""
    slanted = outward + np.array([-outward[1], outward[0]])
    return polygon(np.array([point, point + 0.8 * _TRIANGLE * slanted]))


def _triangle(tip: Array, backward: Array, length: float, width: float) -> str:
    """`backward` (2,) is the unit vector from the tip to the base."""
    sideways = np.array([-backward[1], backward[0]]) * width / 2
    return polygon(np.array([tip, tip + length * backward + sideways, tip + length * backward - sideways]))


def _arrow(point: Array, vector: Array, outward: Array) -> str:
    """It lies off the part: one that pushes ends at the `point`, and one along an edge stands beside it."""
    length = np.linalg.norm(vector)
    if length < _ARROW_HEAD / 2:
        return ""
    pulling = vector @ outward / length
    tail = point - vector if pulling < -0.3 else point
    if abs(pulling) <= 0.3:
        tail = point + outward * _TRIANGLE * 0.7 - vector / 2
    head = _triangle(tail + vector, -vector / length, _ARROW_HEAD, _ARROW_HEAD * 0.6)
    return polygon(np.array([tail, tail + vector])) + head


def _symbols(action: Action, points: Array, arrows: Array, normals: list[Array]) -> Iterator[Markup]:
    """At `points` (p, 2) with their `arrows` (p, 2) and outward `normals`."""
    is_clamp = all(action.held) and len(action.places) > 1 and all(outward.any() for outward in normals)
    if action.role == "support" and is_clamp:
        yield tag("path", d="".join(map(_hatch, points, normals)), stroke_width=14)
    elif action.role == "support":
        triangles = []
        for point, outward in zip(points, normals):
            # Each points along the direction that it holds: from outside if it can, else from the left or from below.
            sides = np.where(np.abs(outward) > 0.3, np.sign(outward), [-1, 1])
            backwards = np.diag(sides)[list(action.held)]
            triangles += [_triangle(point, backward, _TRIANGLE, _TRIANGLE * 0.8) for backward in backwards]
        yield tag("path", d="".join(triangles), fill="white")
    if action.role in ("periodic", "probe") or not (action.drives or any(action.held)):
        dots = "".join(f"M{x:.0f} {y:.0f}h0" for x, y in points)
        yield tag("path", d=dots, stroke_width=44, stroke_linecap="round")
    yield tag("path", d="".join(_arrow(*each) for each in zip(points, arrows, normals)))


def _badge(number: int, point: Array) -> Markup:
    circle = tag("circle", r=_BADGE, stroke="white", stroke_width=6)
    text = tag("text", str(number), y=20, fill="white", stroke="none", font_size=56, text_anchor="middle")
    return tag("g", circle, text, style=f"transform: translate({point[0]:.0f}px, {point[1]:.0f}px) scale(var(--badge))")


def _badge_place(middle: Array, outward: Array, reach: float, taken: list[Array]) -> Array:
    """Beyond the symbols at `middle` if they are on the boundary, and clear of the places that are `taken`."""
    preferred = middle + (outward * reach if outward.any() else np.array([110, -110]))
    shifts = _BADGE_ROOM * np.array([[0, 0], [0, -1], [0, 1], [1, 0], [-1, 0], [1, -1], [-1, 1]])
    free = (
        place
        for place in preferred + shifts
        if all(np.linalg.norm(place - other) > 0.9 * _BADGE_ROOM for other in taken)
    )
    return next(free, preferred)


def part_sketch(run: StoredRun) -> Markup:
    """With a numbered badge for all that is `marked`."""
    canvas = Canvas(bounds_of(run.macro.nodes, _MARGIN))
    surroundings = _Surroundings(canvas, run.macro)
    groups = []
    badges: list[Array] = []
    for number, action in marked(run):
        if not len(action.places):
            continue
        points = canvas.points(action.places)
        rows = _on_a_grid(points) if action.in_volume else _spaced(points)
        arrows = canvas.vectors(action.arrows)
        arrows *= (_ARROW / 2 if action.in_volume else _ARROW) / (np.linalg.norm(arrows, axis=1).max() or 1)
        normals = [np.zeros(2) if action.in_volume else surroundings.outward(point) for point in points[rows]]
        middle = points[np.linalg.norm(points - points.mean(axis=0), axis=1).argmin()]
        outward = surroundings.outward(middle)
        reach = _TRIANGLE + 110 + max(np.abs(arrows @ outward).max() - _TRIANGLE, 0)
        if action.role == "probe":
            reach = -130
        badges.append(_badge_place(middle, outward, reach, badges))
        colour = _COLOURS[action.role]
        symbols = _symbols(action, points[rows], arrows[rows], normals)
        groups.append(tag("g", *symbols, _badge(number, badges[-1]), fill=colour, stroke=colour, class_=action.role))
    marks = tag("g", *groups, stroke_width=8, stroke_linejoin="round")
    return canvas.svg("The part with its supports, loads and probes", part_layers(canvas, run), marks, class_="sketch")


def cell_sketch(cell: Cell) -> Markup:
    """Its mesh, with a colour for each material."""
    canvas = Canvas(bounds_of(cell.mesh.nodes))
    parts = []
    for number in range(len(cell.materials.distinct)):
        outline = _outline(canvas, cell.mesh.with_elements(cell.materials.index == number))
        colour = _MATERIALS[number % len(_MATERIALS)]
        parts.append(tag("path", d=outline, fill=colour, fill_rule="evenodd", stroke=_INK, stroke_width=14))
    drawing = canvas.svg("The cell", *parts, _mesh_lines(canvas, cell.mesh, 8))
    return tag("div", drawing, style="max-width: 17rem; margin: auto")
