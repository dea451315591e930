"""Drawings of what was asked for: the undeformed part with its supports, loads and probes, and the cell."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from morphfe.experiments.reports.html.markup import Markup, tag
from morphfe.experiments.reports.svg.canvas import Canvas, bounds_of, polygon
from morphfe.experiments.reports.svg.picture import hole_layer, tool_layer
from morphfe.fullorder.base.arrays import Array
from morphfe.fullorder.cell.cell import Cell
from morphfe.fullorder.cell.periodicity import lattice_points
from morphfe.fullorder.contact.holes import Holes, straight_pieces
from morphfe.fullorder.fem.mesh import Mesh
from morphfe.online.results.action import Action
from morphfe.online.results.lattice import MOST_HOLES, RebuiltLattice, lattice_centre
from morphfe.online.results.stored import StoredRun

_COLOURS = {
    "support": "#1d5fb8",
    "load": "#d2401a",
    "periodic": "#8a4fbf",
    "probe": "#1c7a38",
    "tool": "#46505c",
    "hole pressure": "#d2401a",
}
_MATERIALS = ("#c3d3e4", "#e6c9a0", "#b5d6b2", "#d8bfdc", "#e8b4ae")
SOLID_REGION = "#93a3b5"
_ZONE = "#e0a458"
_INK = "#46505c"

_LEAST_ASPECT = 1.2
_ACROSS = 0.3  # the cosine to the normal from which a direction counts as across an edge, and not along it
_MARGIN = 0.125  # of the canvas's width, which has room for an arrow and a badge
_MOST_DRAWN_ELEMENTS = 3000
# In units of the canvas.
_BAR = 44
_ARROW = 200
_ARROW_HEAD = 50
_TRIANGLE = 60
_SPACING = 80  # the least between the symbols along an edge
_GRID_SPACING = 480  # between the arrows of a body force
_MOST_SYMBOLS = 48
_BADGE = 54  # its radius, which the style sheet enlarges on a phone
_BADGE_GAP = 130
_BADGE_ROOM = 230
_FINEST_LATTICE = 14  # the least l at which holes can be made out


class Marked(NamedTuple):
    """Something that the sketch shows, with its number."""

    number: int
    action: Action


def marked(run: StoredRun) -> list[Marked]:
    """The supports, periodic sides, tools and loads, and then the probes."""
    tools = [action.name if action.role == "tool" else None for action in run.actions]
    is_second = [name is not None and name in tools[:number] for number, name in enumerate(tools)]
    actions = [action for action, skipped in zip(run.actions, is_second) if action.role in _COLOURS and not skipped]
    actions += [Action("probe", name, np.array([at]), np.zeros((1, 2))) for name, at in run.probes.items()]
    return [Marked(number, action) for number, action in enumerate(actions, 1)]


def _mesh_lines(canvas: Canvas, mesh: Mesh, width: float) -> Markup:
    if mesh.element_count > _MOST_DRAWN_ELEMENTS:
        return Markup()
    outlines = (mesh.nodes[block.cells[:, block.shape.outline]] for block in mesh.blocks)
    path = canvas.path(element for block in outlines for element in block)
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


def _meshed_holes(canvas: Canvas, run: StoredRun, outline: str) -> Markup:
    """On white, since a rim and an imperfection make them differ from the lattice's. `outline` is the part's."""
    meshed = run.meshed_holes
    rest = "" if meshed.all() else canvas.outline(run.mesh.with_elements(~meshed))
    solid = canvas.outline(run.mesh.with_elements(meshed))
    colour = _MATERIALS[0] if meshed.all() else _ZONE
    return tag("g", tag("path", d=outline + rest, fill="white"), tag("path", d=solid, fill=colour))


def part_layers(canvas: Canvas, run: StoredRun, with_holes: bool = True) -> Markup:
    """The undeformed part, with its holes, its solid regions and its elements."""
    outline = canvas.outline(run.macro)
    parts = [tag("path", d=outline, fill=_MATERIALS[0])]
    shows_holes = with_holes and run.cell_if_any is not None and canvas.scale > _FINEST_LATTICE
    if shows_holes and run.rves and run.geometry:
        parts.append(hole_layer(canvas, RebuiltLattice(run, run.homogenized).at_rest()))
    elif shows_holes and run.rves:
        parts += [_hole_pattern(canvas, run), tag("path", d=outline, fill="url(#lattice)")]
    if run.is_meshed is not None or (shows_holes and not run.rves):
        parts.append(_meshed_holes(canvas, run, outline))
    in_regions = run.is_solid & ~run.meshed_holes
    if in_regions.any():
        parts.append(tag("path", d=canvas.outline(run.mesh.with_elements(in_regions)), fill=SOLID_REGION))
    if run.mesh.element_count == run.macro.element_count:
        parts.append(_mesh_lines(canvas, run.macro, 2))
    parts.append(tag("path", d=outline, fill="none", stroke=_INK, stroke_width=6))
    return tag("g", *parts, fill_rule="evenodd")


class _Edges(NamedTuple):
    """Straight pieces of the part's boundary, in a canvas's coordinates."""

    starts: Array  # (e, 2)
    ends: Array  # (e, 2)

    @classmethod
    def around(cls, canvas: Canvas, mesh: Mesh) -> "_Edges":
        starts, ends = straight_pieces(mesh.boundary_edges()).T
        return cls(canvas.points(mesh.nodes[starts]), canvas.points(mesh.nodes[ends]))

    def between(self, points: Array) -> "_Edges":
        """Those that have both ends among the `points` (p, 2)."""
        as_number = np.array([1, 1j])
        chosen = np.isin(np.array(self) @ as_number, points @ as_number).all(axis=0)
        return _Edges(self.starts[chosen], self.ends[chosen])

    def path(self) -> str:
        return "".join(f"M{a:.0f} {b:.0f} {c:.0f} {d:.0f}" for a, b, c, d in np.hstack(self).tolist())

    def outward(self, point: Array) -> Array:
        """The unit normal (2,) at a `point` (2,) on these edges, or zero if it is not on them."""
        chords = self.ends - self.starts
        lengths = np.linalg.norm(chords, axis=1)
        along = ((point - self.starts) * chords).sum(axis=1) / lengths**2
        distances = np.linalg.norm(self.starts + along.clip(0, 1)[:, None] * chords - point, axis=1)
        if distances.min(initial=np.inf) > _TRIANGLE / 2:
            return np.zeros(2)
        x, y = (chords / lengths[:, None])[distances < distances.min() + 1].mean(axis=0)
        return np.array([-y, x]) / (np.hypot(x, y) or 1)


def _spaced(points: Array) -> list[int]:
    """The rows of some `points` (p, 2) that lie well apart, starting from an end."""
    distances = np.linalg.norm(points - points.mean(axis=0), axis=1)
    rows = [int(distances.argmax())]
    distances = np.linalg.norm(points - points[rows[0]], axis=1)
    gap = 0.0
    while distances.max() > _SPACING:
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
    tail = point - vector if pulling < -_ACROSS else point
    if abs(pulling) <= _ACROSS:
        tail = point + outward * _TRIANGLE * 0.7 - vector / 2
    head = _triangle(tail + vector, -vector / length, _ARROW_HEAD, _ARROW_HEAD * 0.6)
    return polygon(np.array([tail, tail + vector])) + head


def _rollers(held: tuple[bool, ...], point: Array, outward: Array) -> str:
    """A triangle along each direction that is held: from outside if it can, else from the left or from below."""
    sides = np.where(np.abs(outward) > _ACROSS, np.sign(outward), [-1, 1])
    return "".join(_triangle(point, backward, _TRIANGLE, 0.8 * _TRIANGLE) for backward in np.diag(sides)[list(held)])


def _symbols(action: Action, points: Array, arrows: Array, edges: _Edges) -> Iterator[Markup]:
    """For an action at `points` (p, 2), with `arrows` (p, 2). `edges` are its own, if it lies along the boundary."""
    rows = _on_a_grid(points) if action.in_volume else _spaced(points)
    normals = np.array([edges.outward(point) for point in points[rows]])
    is_on_edges = len(points) > 1 and normals.any(axis=1).all()
    if is_on_edges and action.role == "periodic":
        yield tag("path", d=edges.path(), stroke_width=_BAR / 2, stroke_opacity=0.7)
    elif is_on_edges and all(action.held):
        yield tag("path", d=edges.path(), stroke_width=_BAR)
    elif action.role == "support" and any(action.held):
        yield tag("path", d="".join(_rollers(action.held, *each) for each in zip(points[rows], normals)), fill="white")
    elif not arrows.any():
        dots = "".join(f"M{x:.0f} {y:.0f}h0" for x, y in points[rows])
        yield tag("path", d=dots, stroke_width=_BAR)
    clearance = _TRIANGLE if any(action.held) else 0
    yield tag("path", d="".join(map(_arrow, points[rows] + clearance * normals, arrows[rows], normals)))


def _badge(number: int, point: Array) -> Markup:
    circle = tag("circle", r=_BADGE, stroke="white", stroke_width=6)
    text = tag("text", str(number), y=24, fill="white", stroke="none", font_size=68, text_anchor="middle")
    return tag("g", circle, text, style=f"transform: translate({point[0]:.0f}px, {point[1]:.0f}px) scale(var(--badge))")


def _badge_place(middle: Array, outward: Array, reach: float, taken: list[Array]) -> Array:
    """Beyond the symbols at `middle` if they are on the boundary, and clear of the places that are `taken`."""
    preferred = middle + (outward * reach if outward.any() else 0.7 * np.array([_BADGE_GAP, -_BADGE_GAP]))
    shifts = _BADGE_ROOM * np.array([[0, 0], [0, -1], [0, 1], [1, 0], [-1, 0], [1, -1], [-1, 1]])
    free = (
        place
        for place in preferred + shifts
        if all(np.linalg.norm(place - other) > 0.9 * _BADGE_ROOM for other in taken)
    )
    return next(free, preferred)


def _canvas_around(mesh: Mesh) -> Canvas:
    """With a margin, and wider than high, so that the symbols of a tall part are as large as those of a wide one."""
    width, height = np.ptp(mesh.nodes, axis=0)
    full_width = max(width / (1 - 2 * _MARGIN), height / (1 / _LEAST_ASPECT - 2 * _MARGIN))
    half_size = np.array([full_width / 2, height / 2 + _MARGIN * full_width])
    return Canvas(mesh.bounds.mean(axis=0) + np.array([-half_size, half_size]))


def hides_holes(run: StoredRun) -> bool:
    """Whether the part has holes that are too small for the sketch."""
    has_too_many = run.geometry is not None and np.ptp(run.macro.bounds, axis=0).prod() > MOST_HOLES
    return run.cell_if_any is not None and (has_too_many or _canvas_around(run.macro).scale <= _FINEST_LATTICE)


def _edges_under(action: Action, points: Array, boundary: _Edges) -> _Edges:
    """A point may lie anywhere on the `boundary`, and a body force lies on none of it."""
    if action.in_volume:
        return boundary.between(points[:0])
    return boundary if len(points) == 1 else boundary.between(points)


def _tool_mark(number: int, action: Action, canvas: Canvas) -> Markup:
    """Its badge and its arrow stand on its outline, in the middle of what the canvas shows of that."""
    corners = canvas.points(action.places)
    along = np.linspace(corners, np.roll(corners, -1, axis=0), 50).reshape(-1, 2)
    middle = np.clip(along, _BADGE_ROOM, canvas.size - _BADGE_ROOM).mean(axis=0)
    arrow = canvas.vectors(action.arrows[0])
    arrow *= _ARROW / (np.linalg.norm(arrow) or 1)
    symbol = tag("path", d=_arrow(middle + _BADGE_GAP * np.array([1, 0]) - arrow / 2, arrow, arrow / _ARROW))
    return tag("g", symbol, _badge(number, middle), fill=_COLOURS["tool"], stroke=_COLOURS["tool"], class_="tool")


def part_sketch(run: StoredRun) -> Markup:
    """With a numbered badge for all that is `marked`."""
    canvas = _canvas_around(run.macro)
    boundary = _Edges.around(canvas, run.mesh)
    groups = []
    badges: list[Array] = []
    for number, action in marked(run):
        if not len(action.places):
            continue
        if action.role == "tool":
            groups.append(_tool_mark(number, action, canvas))
            continue
        points = canvas.points(action.places)
        edges = _edges_under(action, points, boundary)
        arrows = canvas.vectors(action.arrows) * (action.role != "hole pressure")
        arrows *= (_ARROW / 2 if action.in_volume else _ARROW) / (np.linalg.norm(arrows, axis=1).max() or 1)
        middle = points[np.linalg.norm(points - points.mean(axis=0), axis=1).argmin()]
        outward = edges.outward(middle)
        beyond_symbols = _TRIANGLE + np.abs(arrows @ outward).max() + _BADGE_GAP
        badges.append(_badge_place(middle, outward, -_BADGE_GAP if action.role == "probe" else beyond_symbols, badges))
        colour = _COLOURS[action.role]
        symbols = _symbols(action, points, arrows, edges)
        groups.append(
            tag(
                "g",
                *symbols,
                _badge(number, badges[-1]),
                fill=colour,
                stroke=colour,
                class_=action.role.replace(" ", "-"),
            )
        )
    marks = tag("g", *groups, stroke_width=9, stroke_linejoin="round", stroke_linecap="round")
    return canvas.svg(
        "The part with its supports, loads and probes",
        part_layers(canvas, run),
        tool_layer(canvas, run.tool_outlines()),
        marks,
        class_="sketch",
    )


def cell_sketch(cell: Cell) -> Markup:
    """Its mesh, with a colour for each material."""
    canvas = Canvas(bounds_of(cell.mesh.nodes))
    parts = []
    for number in range(len(cell.materials.distinct)):
        outline = canvas.outline(cell.mesh.with_elements(cell.materials.index == number))
        colour = _MATERIALS[number % len(_MATERIALS)]
        parts.append(tag("path", d=outline, fill=colour, fill_rule="evenodd", stroke=_INK, stroke_width=14))
    drawing = canvas.svg("The cell", *parts, _mesh_lines(canvas, cell.mesh, 8))
    return tag("div", drawing, style="max-width: 17rem; margin: auto")
