"""A run's main curve on Matplotlib's axes."""

from typing import Any

import numpy as np

from morphfe.online.results.curves import Curve, force_curves
from morphfe.online.results.stored import StoredRun


def plain(text: str) -> str:
    """A user's text as Matplotlib shows it unchanged: no mathematics, and not hidden by a leading underscore."""
    text = text.replace("$", r"\$")
    return f" {text}" if text.startswith("_") else text


def force_displacement(axes: Any, run: StoredRun, label: str | None = None, **style: Any) -> None:
    """Plot the first of the `force_curves` on Matplotlib's `axes`, and name them. `style` goes to `axes.plot`.

    With a `label`, the legend is drawn too. A run without a step, or on which nothing acts, is a point at the origin.
    """
    at_rest = Curve("", np.zeros(1), np.zeros(1), "displacement", "force")
    curve = next(iter(force_curves(run)), at_rest)
    axes.plot(curve.displacement, curve.force, label=None if label is None else plain(str(label)), **style)
    axes.set_xlabel(plain(curve.displacement_label))
    axes.set_ylabel(plain(f"{curve.force_label}, per thickness"))
    axes.grid(True, alpha=0.25)
    if label is not None:
        axes.legend(fontsize="small")
