"""A `Chart` as SVG. It carries its own styles, so it may stand in a notebook too.

It draws only what a run's report needs: solid lines and rings, on linear axes, with no title.
"""

import math

import numpy as np
from numpy.typing import ArrayLike

from morphfe.experiments.reports.chart import Chart
from morphfe.experiments.reports.html.markup import Markup, tag
from morphfe.fullorder.base.arrays import Array

COLOURS = ("#1d5fb8", "#d9531e", "#23853f", "#8a4fbf", "#9a7400", "#00858f")
_INK = "#555e69"
_GRID = "#8c96a140"

# In the units of the SVG, which are about a pixel.
_WIDTH = 440
_HEIGHT = 270
_LEFT = 64
_RIGHT = 416
_TOP = 10
_BOTTOM = 246

_ROUND_STEPS = (1, 2, 5, 10)
_MOST_INTERVALS = 5
_MOST_DOTS = 60  # more would merge into a thick line


class _Axis:
    """Maps `values`, and zero, into the stretch from `start` to `end`, with ticks at round numbers."""

    def __init__(self, values: Array, start: float, end: float) -> None:
        low = float(values.min(initial=0))
        high = float(values.max(initial=0))
        if high == low:
            high = 1.0
        least_step = (high - low) / _MOST_INTERVALS * (1 - 1e-9)
        power = 10.0 ** math.floor(math.log10(least_step))
        step = min(factor * power for factor in _ROUND_STEPS if factor * power >= least_step)
        self.ticks = step * np.arange(math.ceil(low / step - 1e-6), math.floor(high / step + 1e-6) + 1)
        self._limits = low, high + 0.03 * (high - low)
        self._ends = start, end

    def __call__(self, values: ArrayLike) -> Array:
        return np.round(np.interp(np.asarray(values), self._limits, self._ends), 1)


def _grid(across: _Axis, up: _Axis) -> list[Markup]:
    parts = []
    for tick, x in zip(across.ticks, across(across.ticks)):
        parts.append(tag("path", d=f"M{x} {_TOP}V{_BOTTOM}", stroke=_GRID if tick else _INK))
        parts.append(tag("text", f"{tick:g}".replace("-", "−"), x=x, y=_BOTTOM + 18, text_anchor="middle"))
    for tick, y in zip(up.ticks, up(up.ticks)):
        parts.append(tag("path", d=f"M{_LEFT} {y}H{_RIGHT}", stroke=_GRID if tick else _INK))
        parts.append(tag("text", f"{tick:g}".replace("-", "−"), x=_LEFT - 6, y=round(y + 4, 1), text_anchor="end"))
    return parts


def _curve(x: Array, y: Array, colour: str) -> Markup:
    points = [f"{a} {b}" for a, b in zip(x.tolist(), y.tolist())]
    parts = [tag("path", d="M" + " ".join(points), stroke_width=2, class_="curve")]
    if len(points) <= _MOST_DOTS:
        parts.append(tag("path", d="".join(f"M{point}h0" for point in points), stroke_width=5.5))
    return tag("g", *parts, stroke=colour, fill="none", stroke_linecap="round", stroke_linejoin="round")


def _rings(x: Array, y: Array, colour: str) -> Markup:
    circles = [tag("circle", cx=a, cy=b, r=6) for a, b in zip(x, y)]
    return tag("g", *circles, fill="none", stroke=colour, stroke_width=2)


def _legend_entry(symbol: str, colour: str, name: str) -> Markup:
    return tag(
        "span", tag("b", symbol, style=f"color: {colour}"), f" {name}", style="display: inline-block; margin: 0 .5em"
    )


def svg_chart(chart: Chart) -> Markup:
    """It may have as many lines as there are `COLOURS`. Labels are HTML, so that long ones wrap."""
    across = _Axis(np.concatenate([line.x for line in chart.lines]), _LEFT, _RIGHT)
    up = _Axis(np.concatenate([line.y for line in chart.lines]), _BOTTOM, _TOP)
    parts = _grid(across, up)
    legend = []
    for line, colour in zip(chart.lines, COLOURS):
        draw, symbol = (_rings, "○") if line.rings else (_curve, "━")
        parts.append(draw(across(line.x), up(line.y), colour))
        if line.name:
            legend.append(_legend_entry(symbol, colour, line.name))
    drawing = tag(
        "svg",
        *parts,
        viewBox=f"0 0 {_WIDTH} {_HEIGHT}",
        role="img",
        aria_label=f"{chart.y_label} against {chart.x_label}",
        fill="currentColor",
        font_size=13,
        style="display: block; width: 100%",
    )
    below = tag("div", tag("div", chart.x_label), *legend, style="text-align: center")
    above = tag("div", chart.y_label)
    return tag("div", above, drawing, below, style="max-width: 480px; font-size: 13px", class_="chart")
