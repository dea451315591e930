"""What a chart shows. Every chart is described so, once, and then drawn by one of two thin back ends.

`svg.chart` draws into a run's report, which must be quick. `drawing` draws with Matplotlib, for PNG files and for the
axes of `Result.plot`.
"""

from collections.abc import Sequence
from typing import NamedTuple

from numpy.typing import ArrayLike


class Line(NamedTuple):
    """The points `x` and `y` (p,). With a `name`, it is in the legend."""

    x: ArrayLike
    y: ArrayLike
    name: str = ""
    style: str = ""  # in Matplotlib's shorthand, such as "C1o--". By default it is solid, in the next colour.
    faint: bool = False  # for a line that only guides the eye, or a cloud of points
    rings: bool = False  # around its points, which are then not joined


class Chart(NamedTuple):
    """A linear axis always includes zero."""

    lines: Sequence[Line]
    x_label: str
    y_label: str
    title: str = ""
    logarithmic: str = ""  # the axes that are: "x", "y" or "xy"
