"""Where each quantity stands in a state, and among the fields of a node. No other file knows these numbers.

With n modes, the state of a material point has k = 4 + 3n entries, and a node has 2 + n fields:

    state  = [H11, H12, H21, H22,  v1, dv1/dX1, dv1/dX2,  v2, ...]        H = F - I
    fields = [u1, u2,  v1, v2, ...]

Stresses and both axes of tangents are laid out like states. The slices index such an axis. The functions take arrays
whose last axis it is, and return views unless they say otherwise.
"""

import numpy as np

from morphfe.fullorder.base.arrays import Array

H11, H12, H21, H22 = range(4)
H_SIZE = 4
MODE_SIZE = 3  # a mode's amplitude and its two derivatives

H = slice(0, H_SIZE)
MODES = slice(H_SIZE, None)  # all amplitudes with their gradients
V = slice(H_SIZE, None, MODE_SIZE)

DIMENSIONS = 2
NODAL_U = slice(0, DIMENSIONS)
NODAL_V = slice(DIMENSIONS, None)

# In l. Below this amplitude a point counts as unpatterned.
# Bending alone projects up to 0.007 on the modes of a resolved part.
PATTERNED_FROM = 0.02


def state_size(n_modes: int) -> int:
    return H_SIZE + MODE_SIZE * n_modes


def mode_count(size: int) -> int:
    """Undo `state_size`."""
    return (size - H_SIZE) // MODE_SIZE


def field_count(n_modes: int) -> int:
    return DIMENSIONS + n_modes


def state_names(n_modes: int) -> list[str]:
    """The column names of a table of states."""
    of_modes = [name for i in range(1, n_modes + 1) for name in (f"v{i}", f"dv{i}_dx", f"dv{i}_dy")]
    return ["H11", "H12", "H21", "H22", *of_modes]


def grad_v_of(mode: int) -> slice:
    """The two derivatives of one amplitude, counted from 0."""
    first = H_SIZE + MODE_SIZE * mode + 1
    return slice(first, first + DIMENSIONS)


def grad_v_entries(n_modes: int) -> Array:
    """The indices (2 n,) of all derivatives of amplitudes, mode by mode."""
    return amplitude_gradients(np.arange(state_size(n_modes))).ravel()


def uniform_entries(n_modes: int) -> Array:
    """The indices (4 + n,) of H and the amplitudes: all that a uniform pattern has."""
    return np.delete(np.arange(state_size(n_modes)), grad_v_entries(n_modes))


def displacement_gradient(states: Array) -> Array:
    """H (..., 2, 2)."""
    return states[..., H].reshape(*states.shape[:-1], DIMENSIONS, DIMENSIONS)


def deformation_gradient(states: Array) -> Array:
    """F (..., 2, 2), as a new array."""
    return displacement_gradient(states) + np.eye(DIMENSIONS)


def amplitudes(states: Array) -> Array:
    """v (..., n)."""
    return states[..., V]


def amplitude_gradients(states: Array) -> Array:
    """grad v (..., n, 2)."""
    by_mode = states[..., MODES].reshape(*states.shape[:-1], mode_count(states.shape[-1]), MODE_SIZE)
    return by_mode[..., 1:]


def is_patterned(states: Array) -> Array:
    """Which reduced states (...) have an amplitude above `PATTERNED_FROM`."""
    return np.abs(amplitudes(states)).max(axis=-1, initial=0) > PATTERNED_FROM


def compose(h: Array, v: Array, grad_v: Array | float = 0.0) -> Array:
    """New states (..., k) from H (..., 4), v (..., n) and grad v (..., n, 2). The leading axes broadcast."""
    leading = np.broadcast_shapes(h.shape[:-1], v.shape[:-1])
    states = np.empty((*leading, state_size(v.shape[-1])))
    states[..., H] = h
    states[..., V] = v
    amplitude_gradients(states)[...] = grad_v
    return states


def unpatterned(h: Array, size: int) -> Array:
    """New states (..., size) that have H (..., 4) and nothing else."""
    states = np.zeros((*h.shape[:-1], size))
    states[..., H] = h
    return states


def state_units(size: int, length: float) -> Array:
    """The unit (k,) of each entry of a state: only amplitudes are lengths."""
    units = np.ones(size)
    units[V] = length
    return units
