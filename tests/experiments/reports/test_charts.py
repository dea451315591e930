"""The two back ends draw one description alike."""

import re

import numpy as np
import pytest

from morphfe.experiments.reports.chart import Chart, Line
from morphfe.experiments.reports.drawing import chart_figure
from morphfe.experiments.reports.svg.chart import svg_chart

CHART = Chart([Line([2, 3, 4], [5, 9, 7], "curve"), Line([3], [9], "peak", rings=True)], "x", "y")


def test_matplotlib_rings_the_peak_and_shows_the_origin():
    (axes,) = chart_figure(CHART).axes
    curve, peak = axes.lines
    assert (curve.get_linestyle(), peak.get_linestyle(), peak.get_fillstyle()) == ("-", "None", "none")
    assert [text.get_text() for text in axes.get_legend().texts] == ["curve", "peak"]
    assert axes.get_xlim()[0] <= 0 and axes.get_ylim()[0] <= 0


def test_the_svg_rings_the_peak_and_names_it():
    drawing = svg_chart(CHART)
    (path,) = re.findall(r'd="M([^"]*)"[^>]*class="curve"', drawing)
    (ring,) = re.findall(r'cx="([^"]*)" cy="([^"]*)"', drawing)
    assert list(ring) == path.split()[2:4]
    assert "○</b> peak" in drawing


def test_a_logarithmic_axis_spans_only_its_values():
    (axes,) = chart_figure(CHART._replace(logarithmic="y")).axes
    assert (axes.get_xscale(), axes.get_yscale()) == ("linear", "log")
    assert np.array(axes.get_ylim()) == pytest.approx([5, 9], rel=0.05)
