"""The region of states that structures reach, as a map from standard normal draws to targets for `Walkers`.

Its scales are measured on the RVE (see `survey`). Its shape, which the constants here give, follows the states of
beams and blocks. A poor shape makes runs fall back more often, and never makes them wrong.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple, Self

import numpy as np
from scipy.special import ndtr

from morphfe.fullorder.base.arrays import Array
from morphfe.fullorder.cell.family import Family
from morphfe.fullorder.laws.kinematics import AXIAL, SHEAR, SINE, STRETCH, VOLUMETRIC
from morphfe.fullorder.laws.layout import DIMENSIONS, MODE_SIZE, Layout
from morphfe.surrogate.data.contact import ContactScales
from morphfe.surrogate.model.gate import LARGEST_ROTATION

# The kinds of state. A walker keeps its kind.
UNPATTERNED, ONSET, PATTERNED = range(3)

_LARGEST_DRAW = 3  # in standard deviations: rarer states would only be wasted on failed solves

# Amplitudes and their gradients, over the largest amplitude.
_ONSET_AMPLITUDE = 0.35  # times the square of a uniform draw, so that many states lie where the bifurcation is decided
_PATTERNED_AMPLITUDE = 1.04  # a little beyond the largest, so that the gate sees where the RVE gives way
_ONSET_GRADIENT = 0.12  # times the root of the amplitude: at the rim of a pattern its gradient outlasts it
_PATTERNED_GRADIENT = 0.24  # per l: a pattern decays over a few cells
_AMPLITUDE_NARROWING = 0.75  # the power of the narrowing that applies to amplitudes, which real states need most
_MODE_MIXING = 0.4  # the largest scatter of the mixture of modes around one of the lattice's patterns
_IDLE_GRADIENT = 0.15  # the share of the gradient that a mode gets even where its amplitude is zero

# Rotations in rad. The tip of a beam rotates furthest, and has no pattern.
_UNPATTERNED_ROTATION = 1.3  # the largest
_ONSET_ROTATION = 0.45  # standard deviations
_PATTERNED_ROTATION = 0.32
_STIFFENING_ROTATION = 0.5  # beyond it, material resists a gradient several times harder

# Stresses, as standard deviations over the buckling pressure.
_NORMAL_STRESS = 1.5  # without a pattern. Tension gets the draw's square on top, since nothing buckles there
_SHEAR_STRESS = 0.65
_PATTERNED_AXIAL_STRESS = 1.2  # the difference of the normal stresses
_PATTERNED_SHEAR_STRESS = 0.45
# Most points of a structure carry little, so half of the unpatterned stresses are scaled down, to as little as this.
_SMALLEST_INTENSITY = 0.03
_INTENSITY_RANGE = 1.7
# The pressure on a pattern, over that which holds it. Supports and neighbours restrain a pattern more than they help.
_MEAN_PRESSURE = 1.1
_PRESSURE_SCATTER = 0.42
_HOLE_PRESSURE = 1.5  # its standard deviation, over the largest pressure that an open pattern bears
_NEAR_A_MEMBER = 1e-3  # of the largest offsets
_DEVELOPED = 0.2  # of the largest amplitude: up to here the stresses blend from the unpatterned to the patterned ones


class _Draws(NamedTuple):
    """Independent standard normal numbers, as the columns of one array (m, `draw_count`)."""

    amplitude: Array  # (m,)
    gradient_size: Array  # (m,)
    intensity: Array  # (m, 1): of the unpatterned stresses, and of the mixing of modes
    normal_stresses: Array  # (m, 2)
    shear_stress: Array  # (m,)
    pressure: Array  # (m,)
    patterned_axial_stress: Array  # (m,)
    patterned_shear_stress: Array  # (m,)
    rotation: Array  # (m,)
    mixture: Array  # (m, n)
    gradients: Array  # (m, n, 2)

    @classmethod
    def split(cls, numbers: Array, n_modes: int) -> Self:
        columns = iter(numbers.T)

        def take(*shape: int) -> Array:
            taken = [next(columns) for _ in range(np.prod(shape, dtype=int))]
            return np.transpose(taken).reshape(len(numbers), *shape)

        return cls(
            amplitude=take(),
            gradient_size=take(),
            intensity=take(1),
            normal_stresses=take(2),
            shear_stress=take(),
            pressure=take(),
            patterned_axial_stress=take(),
            patterned_shear_stress=take(),
            rotation=take(),
            mixture=take(n_modes),
            gradients=take(n_modes, DIMENSIONS),
        )


_DRAWS_WITHOUT_MODES = 10


def _scattered(draws: Array, spread: float) -> Array:
    return spread * np.clip(draws, -_LARGEST_DRAW, _LARGEST_DRAW)


def _by_kind(kinds: Array, unpatterned: Array | float, onset: Array, patterned: Array) -> Array:
    return np.choose(kinds, [unpatterned, onset, patterned])


@dataclass(frozen=True)
class StateRegion:
    """Scales in reduced units. Under `pressures[i]` a uniform pattern of `amplitudes[i]` is in equilibrium."""

    layout: Layout
    amplitudes: list[float]  # from zero to where holes close or the RVE gives way
    pressures: list[float]  # the first is the buckling pressure
    contact: ContactScales | None = None  # only where contact is to be learnt
    family: Family | None = None  # if the states have a geometry
    members: tuple["StateRegion", ...] = ()  # the regions at the points of its interpolant

    @classmethod
    def from_header(cls, header: dict[str, Any]) -> Self:
        """Undo `header`."""
        contact = ContactScales.from_record(header["locking"]) if "locking" in header else None
        return cls(
            Layout(header["n_modes"], tuple(header.get("parameters", ()))),
            header["amplitudes"],
            header["pressures"],
            contact,
            Family.from_record(header["family"]) if "family" in header else None,
            tuple(map(cls.from_header, header.get("members", ()))),
        )

    def header(self) -> dict[str, Any]:
        """The region as it is stored."""
        header: dict[str, Any] = {"n_modes": self.n_modes, "amplitudes": self.amplitudes, "pressures": self.pressures}
        if self.layout.parameters:
            header["parameters"] = list(self.layout.parameters)
        if self.family:
            header |= {"family": self.family.record(), "members": [each.header() for each in self.members]}
        return header | {"locking": self.contact.record()} if self.contact else header

    @property
    def n_modes(self) -> int:
        return self.layout.n_modes

    @property
    def draw_count(self) -> int:
        """The standard normal numbers that make one target."""
        return _DRAWS_WITHOUT_MODES + MODE_SIZE * self.n_modes

    def targets(self, numbers: Array, kinds: Array, patterns: Array, spread: float, narrowing: float) -> Array:
        """Targets (m, k) from standard normal `numbers` (m, draw_count), near the mixtures of modes `patterns` (m, n).

        `spread` scales the whole region. `narrowing`, at most 1, scales amplitudes, gradients and rotations alone.
        """
        draws = _Draws.split(numbers, self.n_modes)
        largest = spread * narrowing**_AMPLITUDE_NARROWING * self.amplitudes[-1]
        amplitude = largest * _by_kind(
            kinds,
            unpatterned=0,
            onset=_ONSET_AMPLITUDE * ndtr(draws.amplitude) ** 2,
            patterned=_PATTERNED_AMPLITUDE * ndtr(draws.amplitude),
        )
        if self.contact:  # only a huge force could drive a pattern further
            amplitude *= min(self.contact.amplitude / (_PATTERNED_AMPLITUDE * largest), 1)
        rotation = narrowing * _by_kind(
            kinds,
            unpatterned=2 * _UNPATTERNED_ROTATION * spread * (ndtr(draws.rotation) - 0.5),
            onset=_ONSET_ROTATION * _scattered(draws.rotation, spread),
            patterned=_PATTERNED_ROTATION * _scattered(draws.rotation, spread),
        )
        relative_gradient = _by_kind(
            kinds,
            unpatterned=0,
            onset=_ONSET_GRADIENT * np.sqrt(amplitude / largest),
            patterned=_PATTERNED_GRADIENT * ndtr(draws.gradient_size),
        )
        gradient = narrowing * largest * relative_gradient / np.hypot(1, rotation / _STIFFENING_ROTATION)
        mixture = patterns + _MODE_MIXING * ndtr(draws.intensity) * draws.mixture
        mixture /= np.linalg.norm(mixture, axis=1, keepdims=True)
        gradient_by_mode = gradient[:, None] * (_IDLE_GRADIENT + (1 - _IDLE_GRADIENT) * np.abs(mixture))

        unpatterned = self._unpatterned_stresses(draws, spread)
        patterned = self._patterned_stresses(draws, amplitude, spread)
        developed = np.minimum((amplitude + gradient) / (_DEVELOPED * narrowing * largest), 1)

        targets = np.zeros((len(numbers), self.layout.size))
        targets[:, STRETCH] = unpatterned + developed[:, None] * (patterned - unpatterned)
        targets[:, SINE] = np.sin(np.clip(rotation, -LARGEST_ROTATION, LARGEST_ROTATION))
        targets[:, self.layout.v] = amplitude[:, None] * mixture
        self.layout.amplitude_gradients(targets)[...] = gradient_by_mode[..., None] * draws.gradients
        return targets

    def blended(self, offsets: Array, aim: Callable[["StateRegion"], Array]) -> Array:
        """Targets (m, k) with the geometry `offsets` (m, p), from those that the nearest members would `aim` at."""
        if self.family is None:
            return aim(self)
        distances = np.linalg.norm((offsets[:, None] - self.family.interpolant.points) / self.family.reach, axis=2)
        weights = (distances + _NEAR_A_MEMBER) ** -(1.0 + offsets.shape[1])
        targets = np.einsum("ms,smk->mk", weights / weights.sum(axis=1, keepdims=True), list(map(aim, self.members)))
        targets[:, self.layout.geometry] = offsets
        return targets

    def hole_pressures(self, numbers: Array, spread: float) -> Array:
        """From standard normal `numbers`. They are like the pressures that the cell bears."""
        borne = self.contact.contact_pressure if self.contact else _HOLE_PRESSURE * max(self.pressures)
        return borne * _scattered(numbers, spread)

    def nearly_closed(self, patterns: Array) -> Array:
        """Targets (m, k) that hold the uniform `patterns` (m, n) shortly before their holes close."""
        targets = np.zeros((len(patterns), self.layout.size))
        targets[:, VOLUMETRIC] = -self.pressures[-2]
        targets[:, self.layout.v] = self.amplitudes[-2] * patterns
        return targets

    def _unpatterned_stresses(self, draws: _Draws, spread: float) -> Array:
        """The stresses (m, 3) conjugate to the stretch."""
        critical = self.pressures[0]
        scattered = _scattered(draws.normal_stresses, spread)
        along_x, along_y = (critical * (_NORMAL_STRESS * scattered + np.maximum(scattered, 0) ** 2)).T
        stresses = np.empty((len(scattered), STRETCH.stop))
        stresses[:, VOLUMETRIC] = (along_x + along_y) / 2
        stresses[:, AXIAL] = (along_x - along_y) / 2
        stresses[:, SHEAR] = _SHEAR_STRESS * critical * _scattered(draws.shear_stress, spread)
        return stresses * np.minimum(_SMALLEST_INTENSITY + _INTENSITY_RANGE * ndtr(draws.intensity), 1)

    def _patterned_stresses(self, draws: _Draws, amplitude: Array, spread: float) -> Array:
        """The stresses (m, 3) around those that hold a pattern of the `amplitude` (m,)."""
        critical = self.pressures[0]
        holding = np.interp(amplitude, self.amplitudes, self.pressures)
        stresses = np.empty((len(amplitude), STRETCH.stop))
        stresses[:, VOLUMETRIC] = -holding * (_MEAN_PRESSURE + _PRESSURE_SCATTER * _scattered(draws.pressure, spread))
        stresses[:, AXIAL] = critical * _scattered(draws.patterned_axial_stress, spread) * _PATTERNED_AXIAL_STRESS
        stresses[:, SHEAR] = critical * _scattered(draws.patterned_shear_stress, spread) * _PATTERNED_SHEAR_STRESS
        return stresses
