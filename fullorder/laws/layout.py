"""Where each quantity stands in a state, and among the fields of a node. No other file knows these numbers.

With n modes and p parameters, the state of a material point has k = 4 + 3n + p entries, and a node has 2 + n fields:

    state  = [H11, H12, H21, H22,  v1, dv1/dX1, dv1/dX2,  v2, ...,  p1, p2, ...]        H = F - I
    fields = [u1, u2,  v1, v2, ...]

A parameter is a number that is given at a point, and not solved for. The width of an array does not tell it from an
amplitude, so whatever reads beyond H asks a `Layout`.

Stresses and both axes of tangents are laid out like states. The slices index such an axis. The functions take arrays
whose last axis it is, and return views unless they say otherwise.
"""

from dataclasses import dataclass, replace

import numpy as np

from morphfe.fullorder.base.arrays import Array
from morphfe.fullorder.base.units import Units

H11, H12, H21, H22 = range(4)
H_SIZE = 4
MODE_SIZE = 3  # a mode's amplitude and its two derivatives
H = slice(0, H_SIZE)

# The parameters, in their order. No law gives derivatives by the geometry: those entries of a stress are zero.
HOLE_PRESSURE = "hole_pressure"
_DIAMETERS = ("diameter", "second_diameter")
GEOMETRY = (*_DIAMETERS, "c1", "c2")  # of a built-in cell's holes: see `cell/family.py`

DIMENSIONS = 2
NODAL_U = slice(0, DIMENSIONS)
NODAL_V = slice(DIMENSIONS, None)  # a node has no parameters

# In l. Below this amplitude a point counts as unpatterned.
# Bending alone projects up to 0.007 on the modes of a resolved part.
PATTERNED_FROM = 0.02


def displacement_gradient(states: Array) -> Array:
    """H (..., 2, 2)."""
    return states[..., H].reshape(*states.shape[:-1], DIMENSIONS, DIMENSIONS)


def deformation_gradient(states: Array) -> Array:
    """F (..., 2, 2), as a new array."""
    return displacement_gradient(states) + np.eye(DIMENSIONS)


@dataclass(frozen=True)
class Layout:
    """The entries of a state. By default it is that of a solid, which has H alone."""

    n_modes: int = 0
    parameters: tuple[str, ...] = ()  # their names
    has_gradients: bool = True  # false for [H, v1, v2, ..., p1, ...], as the RVEs of classical FE² have it

    @property
    def _mode_size(self) -> int:
        return MODE_SIZE if self.has_gradients else 1

    @property
    def solved(self) -> slice:
        """All that follows from the nodal fields."""
        return slice(0, H_SIZE + self._mode_size * self.n_modes)

    @property
    def given(self) -> slice:
        """The parameters."""
        return slice(self.solved.stop, self.size)

    @property
    def geometry_names(self) -> tuple[str, ...]:
        return tuple(name for name in self.parameters if name in GEOMETRY)

    @property
    def geometry(self) -> slice:
        """The last parameters, which shape the holes."""
        return slice(self.size - len(self.geometry_names), self.size)

    @property
    def modes(self) -> slice:
        """All amplitudes with their gradients."""
        return slice(H_SIZE, self.solved.stop)

    @property
    def v(self) -> slice:
        """The amplitudes alone."""
        return slice(H_SIZE, self.solved.stop, self._mode_size)

    @property
    def size(self) -> int:
        return self.solved.stop + len(self.parameters)

    @property
    def n_fields(self) -> int:
        return DIMENSIONS + self.n_modes

    @property
    def names(self) -> list[str]:
        """The column names of a table of states."""
        by_mode = [(f"v{i}", f"dv{i}_dx", f"dv{i}_dy")[: self._mode_size] for i in range(1, self.n_modes + 1)]
        return ["H11", "H12", "H21", "H22", *(name for names in by_mode for name in names), *self.parameters]

    def without_gradients(self) -> "Layout":
        return replace(self, has_gradients=False)

    def without_parameters(self) -> "Layout":
        return replace(self, parameters=())

    def without_geometry(self) -> "Layout":
        return replace(self, parameters=tuple(name for name in self.parameters if name not in GEOMETRY))

    def at_rest(self, offsets: Array) -> Array:
        """New states (m, k) that have nothing but their geometry (m, p)."""
        return np.hstack([np.zeros((len(offsets), self.geometry.start)), offsets])

    def entries_of(self, other: "Layout") -> Array:
        """The indices (other.size,) that the entries of the `other` have in this one, which must have them all."""
        return np.array([self.names.index(name) for name in other.names])

    def grad_v_of(self, mode: int) -> slice:
        """The two derivatives of one amplitude, counted from 0."""
        first = H_SIZE + MODE_SIZE * mode + 1
        return slice(first, first + DIMENSIONS)

    @property
    def v_entries(self) -> Array:
        """The indices (n,) of the amplitudes, for kernels."""
        return np.arange(self.v.start, self.v.stop, self.v.step)

    @property
    def grad_v_entries(self) -> Array:
        """The indices (2 n,) of all derivatives of amplitudes, mode by mode."""
        return self.amplitude_gradients(np.arange(self.size)).ravel()

    @property
    def uniform_entries(self) -> Array:
        """The indices (4 + n + p,) of all but those derivatives: what a uniform pattern has."""
        return np.delete(np.arange(self.size), self.grad_v_entries)

    def check(self, states: Array) -> None:
        """Refuse states of another width. Kernels check no bounds, so they would misread those."""
        if states.shape[-1] != self.size:
            raise ValueError(f"States with {states.shape[-1]} entries are not laid out as {', '.join(self.names)}.")

    def amplitudes(self, states: Array) -> Array:
        """v (..., n)."""
        return states[..., self.v]

    def amplitude_gradients(self, states: Array) -> Array:
        """grad v (..., n, 2)."""
        by_mode = states[..., self.modes].reshape(*states.shape[:-1], self.n_modes, self._mode_size)
        return by_mode[..., 1:]

    def is_patterned(self, states: Array) -> Array:
        """Which reduced states (...) have an amplitude above `PATTERNED_FROM`."""
        return np.abs(self.amplitudes(states)).max(axis=-1, initial=0) > PATTERNED_FROM

    def compose(self, h: Array, v: Array, grad_v: Array | float = 0.0) -> Array:
        """New states (..., k) from H (..., 4), v (..., n) and grad v (..., n, 2), with parameters of zero.

        The leading axes broadcast.
        """
        states = np.zeros((*np.broadcast_shapes(h.shape[:-1], v.shape[:-1]), self.size))
        states[..., H] = h
        states[..., self.v] = v
        self.amplitude_gradients(states)[...] = grad_v
        return states

    def unpatterned(self, h: Array) -> Array:
        """New states (..., k) that have H (..., 4) and nothing else."""
        return self.compose(h, np.zeros(self.n_modes))

    def hole_pressures(self, states: Array) -> Array:
        """(...), as a new array; zero if the layout has none."""
        return states[..., np.array(self.names) == HOLE_PRESSURE].sum(axis=-1)

    def units(self, of_case: Units) -> Array:
        """The unit (k,) of each entry. Amplitudes and diameters are lengths."""
        units = np.where(np.array(self.names) == HOLE_PRESSURE, of_case.stress, 1.0)
        units[self.v] = of_case.length
        units[np.isin(self.names, _DIAMETERS)] = of_case.length
        return units


SOLID = Layout()
