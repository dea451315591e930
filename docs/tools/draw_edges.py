"""Draw the cuts, the strips and the layers of docs/theory.md, from the meshes and constants that a run would use."""

from collections.abc import Callable, Sequence
from pathlib import Path

import numpy as np
from matplotlib.collections import PolyCollection
from matplotlib.figure import Figure

import morphfe
from morphfe.experiments.reports.drawing import Axes
from morphfe.fullorder.base.arrays import Array
from morphfe.fullorder.base.stopwatch import Stopwatch
from morphfe.fullorder.fem.building import close_pairs
from morphfe.fullorder.fem.edge_rule import EdgeRule
from morphfe.fullorder.rve.constants import Cut, EdgeKind, Hold, Strip
from morphfe.fullorder.rve.constants.layers import Layer
from morphfe.fullorder.rve.solver import RveSolver
from morphfe.online.potential import domains_of
from morphfe.online.solver.path import PathFollower
from morphfe.online.structure.constraints import Constraints
from morphfe.online.structure.part import Part
from morphfe.online.structure.problem import Problem
from morphfe.online.theories.edges.calibration import edge_constants
from morphfe.online.theories.edges.replay import _loaded

Field = Callable[[Array], Array]  # from nodes (a, 2) to their displacements
Place = tuple[float, float] | Array

IMAGES = Path(__file__).parents[1] / "images"
SOLID, EDGE, GREY = "#7fa6d6", "#c8401a", "#555e69"
PERIOD = np.array([2.0, 0.0])  # so x runs along an edge, and y is the depth. The pictures have the depth to the right
LIGAMENTS, CENTRES, STUBS = (Cut(PERIOD, offset) for offset in (1.0, 0.5, 0.75))
SOLVER = RveSolver(morphfe.load_case("paper").cell)


def strip_of(cut: Cut, hold: Hold = Hold.FREE) -> Strip:
    return Strip(SOLVER.cell, EdgeKind(cut, hold))


def draw_solid(
    axes: Axes, strip: Strip, periods: Sequence[int], displacement: Field = np.zeros_like, colour: str = SOLID
) -> None:
    """Copies of the strip's one period."""
    mesh = strip.patch.mesh
    for period in periods:
        nodes = mesh.nodes + period * PERIOD
        places = (nodes + displacement(nodes))[:, ::-1]
        outlines = [each for block in mesh.blocks for each in places[block.cells[:, block.shape.outline]]]
        axes.add_collection(PolyCollection(outlines, facecolors=colour, edgecolors=colour, linewidths=0.4))
    axes.set_aspect("equal")


def arrow(axes: Axes, start: Place, end: Place, style: str = "-|>", colour: str = EDGE) -> None:
    shape = {"arrowstyle": style, "color": colour, "lw": 1.5, "shrinkA": 0, "shrinkB": 0}
    axes.annotate("", end, start, arrowprops=shape, annotation_clip=False)


def point_at(axes: Axes, text: str, place: Place, text_place: Place) -> None:
    line = {"arrowstyle": "-", "color": "black", "lw": 0.8, "shrinkB": 0}
    axes.annotate(text, place, text_place, arrowprops=line, ha="right", va="center")
    axes.plot(*place, "k.", ms=4)


def draw_cuts() -> None:
    figure = Figure((10, 4.1), layout="constrained")
    panels = figure.subplots(1, 3)
    titles = "Cut through the ligaments", "Through the holes' centres", "Leaving loose stubs"
    for axes, cut, title in zip(panels, (LIGAMENTS, CENTRES, STUBS), titles):
        strip = strip_of(cut)
        draw_solid(axes, strip, (0, 1))
        axes.axvline(0, color=EDGE, lw=1.2)
        axes.set(xlim=(-1.5, 2.5), ylim=(0, 4), yticks=[], xticks=[0, 1, 2], xlabel="depth s / l", title=title)
        axes.spines[["left", "top", "right"]].set_visible(False)
        point_at(axes, "the edge", (0, 3.75), (-0.4, 3.75))
    first, second, third = panels
    point_at(first, "outer wall:\nhalf a\nligament", (0.04, 2.5), (-0.4, 2.7))
    point_at(first, "junction", (1, 2), (-0.4, 1.75))
    point_at(first, "ligament", (1, 0.5), (-0.4, 0.95))
    point_at(second, "opened\nhole", (0.15, 2.5), (-0.4, 2.7))
    point_at(second, "freed\nligament", (0.08, 1), (-0.4, 1.2))
    point_at(third, "loose stub", (0.08, 2), (-0.4, 2.2))
    figure.savefig(IMAGES / "edge_cuts.png", dpi=100)


def under_forces(strip: Strip, forces: Array) -> Array:
    """The linear fluctuation at each node, under `forces` on the periodic nodes."""
    strip.ldl.factor(strip.assembler.stiffness(strip.rest.response.tangent))
    return strip.ldl.solve(forces)[strip.identity]


def linear(strip: Strip, imposed: Field, scale: float) -> Field:
    """The displacement of linear theory, where the function `imposed` gives its part that is not periodic."""
    gradients = strip.plain_assembler.states(imposed(strip.patch.mesh.nodes))
    stress = np.einsum("mij,mj->mi", strip.rest.response.tangent, gradients)
    fluctuation = under_forces(strip, -strip.assembler.forces(stress))
    return lambda nodes: scale * (imposed(nodes) + fluctuation)


def uniform(strip: Strip, gradient: list[list[float]]) -> Field:
    """The linear displacement under a mean `gradient`, about the strip's middle."""
    return linear(strip, lambda nodes: (nodes - [0, strip.width / 2]) @ np.transpose(gradient), 1)


def bent(strip: Strip, curvature: float) -> Field:
    def bending(nodes: Array) -> Array:
        along, height = (nodes - [0, strip.width / 2]).T
        return np.column_stack([along * height, -(along**2) / 2])

    return linear(strip, bending, curvature)


def sheared_by_tractions(strip: Strip, slip: float) -> Field:
    mesh = strip.patch.mesh
    edges = mesh.boundary_edges(strip.identity)
    edges = edges[strip.on_sides[edges].all(axis=1)]
    shares = EdgeRule.of(edges).nodal_lengths(mesh.nodes[edges]) * np.sign(strip.node_depths[edges] - strip.width / 2)
    forces = np.zeros(strip.fixed.shape)
    np.add.at(forces[:, 0], strip.identity[edges], shares)
    fluctuation = under_forces(strip, forces)
    return lambda nodes: slip * fluctuation / np.abs(fluctuation).max()


def shortened(strip: Strip, shortening: float) -> Field:
    """The stable state at that shortening, by the solve with which the constants are checked."""
    mesh = strip.patch.mesh
    part = Part(mesh, tuple(block.shape.standard_points for block in mesh.blocks))
    pairs = close_pairs(mesh.nodes + PERIOD, mesh.nodes, 1e-6)
    structure = _loaded(strip, part, Constraints(mesh.nodes.shape), strip.on_sides, pairs, shortening)
    watch = Stopwatch()
    problem = Problem(structure, domains_of(structure, strip.law, watch), [], watch)
    follower = PathFollower(problem, seeks_critical_loads=False)
    *_, last = (follower.advance(t) for t in np.linspace(0.2, 1, 5))
    gradient = -shortening * strip.kind.loading.reshape(2, 2)
    fluctuation = last.fields - mesh.nodes @ gradient.T
    fluctuation -= fluctuation.mean(axis=0)
    return lambda nodes: (nodes - [0, strip.width / 2]) @ gradient.T + fluctuation


def waving(strip: Strip, amplitude: float, wavelength: float) -> Field:
    """The buckling mode, by inverse iteration, times a cosine along the strip."""
    _, state = strip.buckling(strip.kind.loading)
    strip.ldl.factor(strip.assembler.stiffness(state.response.tangent))
    mode = np.zeros(strip.fixed.shape)
    mode[strip.identity] = strip.patch.modes[:, 0]
    mode = strip.ldl.solve(mode)[strip.identity]
    mode *= amplitude / np.abs(mode).max()
    return lambda nodes: mode * np.cos(2 * np.pi * (nodes[:, :1] + 2) / wavelength)


def draw_strip(axes: Axes, strip: Strip, displacement: Field, title: str, constants: str) -> None:
    draw_solid(axes, strip, (-1, 0), displacement)
    axes.set(xlim=(-1.4, 13.6), ylim=(-3.2, 3.3))
    axes.axis("off")
    axes.set_title(title, loc="left", y=1.0, pad=13)
    axes.text(0, 1.0, constants, transform=axes.transAxes, color=EDGE, family="monospace", weight="bold")


def end_arrows(axes: Axes, pulls: Sequence[float]) -> None:
    """Arrows on both ends of a strip: outwards where `pulls` is positive, at evenly spaced depths."""
    for depth, pull in zip(np.linspace(1, 11, len(pulls)), pulls):
        for end in (-1, 1):
            near, far = (depth, 2.35 * end), (depth, (2.35 + 0.65 * abs(pull)) * end)
            arrow(axes, *((near, far) if pull > 0 else (far, near)), colour=GREY)


def side_arrows(axes: Axes, direction: Place, gap: float) -> None:
    """An arrow along `direction` beside the first side, and the opposite one beside the second."""
    for depth, sign in ((-gap, 1), (12 + gap, -1)):
        half = sign * np.array(direction) / 2
        arrow(axes, np.array([depth, 0]) - half, np.array([depth, 0]) + half, colour=GREY)


def draw_clamps(axes: Axes, strip: Strip, displacement: Field) -> None:
    for side, outwards in ((strip.node_depths < 1, -0.3), (strip.node_depths > 1, 0.3)):
        nodes = strip.patch.mesh.nodes
        along, depth = (nodes + displacement(nodes))[strip.on_sides & side].mean(axis=0)
        axes.fill_betweenx([along - 3.1, along + 1.1], depth, depth + outwards, color=GREY, lw=0)


def draw_strips() -> None:
    free, stubs, clamped = strip_of(LIGAMENTS), strip_of(STUBS), strip_of(LIGAMENTS, Hold.CLAMP)
    figure = Figure((10, 12), layout="constrained")
    a, b, c, d, e, f, g, h, i, j = figure.subplots(5, 2).flat

    draw_strip(a, free, np.zeros_like, "(a) The strip at rest. It repeats up and down", "")
    draw_solid(a, free, (0,), colour="#1d5fb8")
    arrow(a, (0, -2.35), (free.width, -2.35), "<|-|>", GREY)
    a.text(6, -2.55, "N = 12 holes, with the same cut on both sides", ha="center", va="top")
    for depth, outwards in ((0, -0.5), (free.width, 0.5)):
        a.plot([depth, depth], [-2, 2], color=EDGE, lw=1.5)
        a.text(depth + outwards, 0, "free edge", rotation=90, ha="center", va="center")
    a.text(6, 2.15, "one period is solved", ha="center", va="bottom", color="#1d5fb8")

    draw_strip(b, free, uniform(free, [[0.1, 0], [0, 0]]), "(b) Stretched", "thin, stretched_force")
    end_arrows(b, [1] * 6)
    draw_strip(c, free, bent(free, 0.02), "(c) Bent", "moment")
    end_arrows(c, [-1, -0.75, -0.5, 0.5, 0.75, 1])

    critical = edge_constants(SOLVER, free.kind).buckling_strain
    title = "(d) Shortened until it patterns"
    draw_strip(d, free, shortened(free, critical + 0.004), title, "robin, buckling_strain, shortened_force")
    end_arrows(d, [-1] * 6)
    draw_strip(e, free, shortened(free, critical + 0.06), "(e) Shortened by 0.06 more", "late")
    end_arrows(e, [-1] * 6)
    draw_strip(f, free, waving(free, 0.2, 16), "(f) With a pattern that varies along the strip", "slack")

    draw_strip(g, stubs, sheared_by_tractions(stubs, 0.7), "(g) Loose stubs, under tractions", "stub_compliance")
    side_arrows(g, (0, -2), 0.6)

    critical = edge_constants(SOLVER, clamped.kind).buckling_strain
    for axes, displacement, title, constant, direction in (
        (h, uniform(clamped, [[0, 0], [0, -0.06]]), "(h) Clamped and shortened", "normal", (0.8, 0)),
        (i, uniform(clamped, [[0, 0.1], [0, 0]]), "(i) Clamped and sheared", "shear", (0, -2)),
        (j, shortened(clamped, critical + 0.025), "(j) Clamped and patterned", "pattern", (0.8, 0)),
    ):
        draw_strip(axes, clamped, displacement, title, constant)
        draw_clamps(axes, clamped, displacement)
        side_arrows(axes, direction, 0.7)
    figure.savefig(IMAGES / "edge_strips.png", dpi=100)


def draw_layers() -> None:
    figure = Figure((10, 5.6), layout="constrained")
    panels = figure.subplots(2, 3, sharex=True, height_ratios=(1, 2.6))
    depths = np.linspace(0, 2.5, 501)
    edges = {
        "Free, through the ligaments": strip_of(LIGAMENTS),
        "Free, through the holes' centres": strip_of(CENTRES),
        "Clamped, through the ligaments": strip_of(LIGAMENTS, Hold.CLAMP),
    }
    for (above, below), (title, strip) in zip(panels.T, edges.items()):
        own = edge_constants(SOLVER, strip.kind)
        draw_solid(above, strip, (0,))
        above.set(ylim=(0, 1), title=title, aspect="auto")
        above.set_box_aspect(1 / 2.7)
        above.axis("off")
        if strip.kind.hold is Hold.CLAMP:
            above.axvspan(-0.2, 0, color=GREY, lw=0)
            layers = {name: Layer.of(getattr(own, name)) for name in ("normal", "shear", "pattern")}
            colours = "C5", "C6", "C9"
            below.set_ylabel("share of the compliance taken away")
        else:
            layers = {"robin": own.robin_layer, "slack": Layer.of(own.slack), "notch": Layer.gentle(own.notch)}
            colours = "C1", "C2", "C4"
            name = f"δ: thin = {abs(own.thin):.3f}\n   moment = {own.moment:.3f}"
            below.plot(depths, own.layer.share(depths), "C0", lw=2, label=name)
            below.fill_between(depths, own.layer.share(depths), color="C0", alpha=0.25, lw=0)
            below.set_ylabel("share of the energy taken away")
        for (name, layer), colour in zip(layers.items(), colours):
            if width := getattr(own, name):
                below.plot(depths, layer.share(depths), colour, lw=2, label=f"{name} = {width:.3f}")
        below.axhline(0, color="black", lw=0.8)
        below.set(xlim=(-0.2, 2.5), ylim=(-0.12, 0.8), xlabel="depth s / l")
        below.legend(prop={"family": "monospace", "size": 9}, frameon=False)
    figure.savefig(IMAGES / "edge_layers.png", dpi=100)


draw_cuts()
draw_strips()
draw_layers()
