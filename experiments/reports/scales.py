"""The colours of fields, which are the same in every picture."""

from typing import NamedTuple

import numpy as np

from morphfe.experiments.reports.html.markup import Markup, tag
from morphfe.fullorder.base.arrays import Array

# Evenly spaced colours. The first two darken steadily, so they read in grey too. None is white, which holes are.
WARM = ("#f3dfae", "#f2a65a", "#dd5f4b", "#a02c6b", "#3d1560")
COOL = ("#c9e4c5", "#6cc0b0", "#2f8fb5", "#2b55a2", "#1c1f5e")
SIGNED = ("#12388f", "#3f86e0", "#97a1b0", "#ee7a3c", "#9c1c10")


class Scale(NamedTuple):
    """The colours of a field's values."""

    name: str
    low: float
    high: float
    anchors: tuple[str, ...]

    def levels(self, values: Array) -> Array:
        return (values - self.low) / ((self.high - self.low) or 1)

    def colours(self, count: int) -> Array:
        """Red, green and blue (count, 3)."""
        anchors = np.array([list(bytes.fromhex(colour[1:])) for colour in self.anchors])
        places = np.linspace(0, len(anchors) - 1, count)
        channels = [np.interp(places, range(len(anchors)), channel) for channel in anchors.T]
        return np.column_stack(channels).round().astype(np.uint8)

    def bar(self) -> Markup:
        gradient = f"height: .625rem; background: linear-gradient(to right, {', '.join(self.anchors)})"
        values = (self.low, (self.low + self.high) / 2, self.high)
        ticks = [tag("span", f"{value:.3g}".replace("-", "−")) for value in values]
        return tag(
            "div",
            tag("div", style=gradient),
            tag("div", *ticks, style="display: flex; justify-content: space-between"),
            self.name,
            style="max-width: 22rem; margin: .5rem auto; font-size: .8125rem; text-align: center",
        )


def pattern_values(amplitudes: Array) -> Array:
    """What is shown (p,) of `amplitudes` (p, modes): one mode with its sign, and several by their norm."""
    return amplitudes[:, 0] if amplitudes.shape[1] == 1 else np.linalg.norm(amplitudes, axis=1)


def pattern_scale(n_modes: int, largest: float) -> Scale:
    """For `pattern_values` up to the `largest` size."""
    if n_modes == 1:
        return Scale("amplitude v of the pattern", -largest, largest, SIGNED)
    return Scale("amplitude |v| of the pattern", 0, largest, COOL)
