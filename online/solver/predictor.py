"""Predicting the next equilibrium from the last two and their tangents.

After a bifurcation the fields grow like the square root of the load, which no polynomial in the load follows. So both
predictors here are built on that root.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from morphfe.fullorder.base.arrays import Array
from morphfe.online.solver.spreading import has_pattern, in_squares

_LARGEST_RATIO = 1.5  # see `_smooth_after`; a path that steepens faster is near a kink, where a cubic overshoots


@dataclass(frozen=True)
class Fork:
    """The saddle at which a path was left, and the mode along which it was. Both are (nodes, fields)."""

    saddle: Array
    mode: Array


@dataclass(frozen=True)
class Predictor:
    """The path beyond the equilibrium `fields`. All arrays are (nodes, fields).

    On a smooth path, the move over a stride is  stride rate + s^2 curve + s^3 cubic,  where  stride = s + growth s^2/2.
    So s is the pseudo-time itself if `growth` is zero, and else its root, counted from a bifurcation further back.

    While a pattern `is_spreading`, each node bifurcates at a load of its own, and the last stride says little about the
    next. Then the displacements and the squares of the amplitudes follow their tangents.
    """

    fields: Array
    rate: Array
    curve: Array
    cubic: Array
    growth: float = 0.0
    is_spreading: bool = False

    @classmethod
    def tangent(cls, fields: Array, rate: Array) -> Self:
        return cls(fields, rate, np.zeros_like(rate), np.zeros_like(rate), is_spreading=has_pattern(fields))

    def move(self, stride: float) -> Array:
        return self._spreading_move(stride) if self.is_spreading else self._smooth_move(stride)

    def _smooth_move(self, stride: float) -> Array:
        root = 2 * stride / (1 + np.sqrt(1 + 2 * self.growth * stride))
        return stride * self.rate + root**2 * (self.curve + root * self.cubic)

    def _spreading_move(self, stride: float) -> Array:
        return in_squares(self.fields, stride * self.rate)

    def after(
        self, stride: float, fields: Array, rate: Array, fork: Fork | None, resistance: Callable[[Array], Array]
    ) -> "Predictor":
        """The next predictor, once a `stride` has ended at `fields` with the tangent `rate`.

        It is of the kind that missed this stride by less, in the energy of the forces that `resistance` gives.
        """
        if fork:
            smooth = self._smooth_after_fork(stride, fields, rate, fork)
            return replace(smooth, is_spreading=has_pattern(fields) and not has_pattern(fork.saddle))
        smooth = self._smooth_after(stride, fields, rate)
        if not has_pattern(fields):
            return smooth
        if not has_pattern(self.fields):
            return replace(smooth, is_spreading=True)

        def miss(predicted: Array) -> float:
            error = self.fields + predicted - fields
            return float(np.vdot(error, resistance(error)))

        return replace(smooth, is_spreading=miss(self._spreading_move(stride)) < miss(self._smooth_move(stride)))

    def _smooth_after(self, stride: float, fields: Array, rate: Array) -> "Predictor":
        """The cubic through both equilibria and their tangents, with the growth for which it is nearest a parabola."""
        secant = (fields - self.fields) / stride
        early = self.rate - secant
        late = secant - rate
        # On a path that is a parabola in the root, this is the ratio of the two equilibria's roots.
        ratio = float(np.vdot(early, late) / max(np.vdot(early, early), np.finfo(float).tiny))
        if not 0 < ratio < _LARGEST_RATIO:
            return Predictor(fields, rate, -late / stride, np.zeros_like(rate))
        ratio = min(ratio, 1)
        root = -2 * stride / (1 + ratio)  # at the earlier equilibrium
        from_value = -stride * late / root**2  # curve + root cubic
        from_slope = ratio * (self.rate - rate) / root  # 2 curve + 3 root cubic
        cubic = (from_slope - 2 * from_value) / root
        return Predictor(fields, rate, from_value - root * cubic, cubic, growth=(1 - ratio**2) / (2 * stride))

    def _smooth_after_fork(self, stride: float, fields: Array, rate: Array, fork: Fork) -> "Predictor":
        """The new branch parts from the old one by a term in the root of the load, and by one in the load itself."""
        gap = fields - fork.saddle
        gap_rate = rate - (fork.saddle - self.fields) / stride
        growth = float(np.vdot(gap_rate, fork.mode) / np.vdot(gap, fork.mode))
        if not 0 < growth < np.inf:
            return Predictor.tangent(fields, rate)
        root_term = 2 * gap - gap_rate / growth
        return Predictor(fields, rate, -(growth**2) / 2 * root_term, np.zeros_like(rate), growth)

    def checkpoint(self) -> dict[str, Array]:
        """The keys belong to the format of a step."""
        return {
            "fields": self.fields,
            "rate": self.rate,
            "curve": self.curve,
            "cubic": self.cubic,
            "growth": np.array(self.growth),
            "spreading": np.array(self.is_spreading),
        }

    @classmethod
    def restored(cls, checkpoint: dict[str, Array]) -> Self:
        """Release 1 stored a parabola in the pseudo-time."""
        return cls(
            fields=checkpoint["fields"],
            rate=checkpoint["rate"],
            curve=checkpoint["curve"],
            cubic=checkpoint.get("cubic", np.zeros_like(checkpoint["rate"])),
            growth=float(checkpoint.get("growth", 0.0)),
            is_spreading=bool(checkpoint.get("spreading", False)),
        )
