"""Layouts read from the width of an array, for the code that is not yet given a `Layout`."""

from morphfe.fullorder.base.arrays import Array
from morphfe.fullorder.laws.layout import H_SIZE, MODE_SIZE, Layout

v = slice(H_SIZE, None, MODE_SIZE)
modes = slice(H_SIZE, None)


def mode_count(size: int) -> int:
    return (size - H_SIZE) // MODE_SIZE


def of(size: int) -> Layout:
    return Layout(mode_count(size))


def state_size(n_modes: int) -> int:
    return Layout(n_modes).size


def uniform_entries(n_modes: int) -> Array:
    return Layout(n_modes).uniform_entries


def grad_v_entries(n_modes: int) -> Array:
    return Layout(n_modes).grad_v_entries


def amplitudes(states: Array) -> Array:
    return states[..., v]


def amplitude_gradients(states: Array) -> Array:
    return of(states.shape[-1]).amplitude_gradients(states)


def is_patterned(states: Array) -> Array:
    return of(states.shape[-1]).is_patterned(states)


def unpatterned(h: Array, size: int) -> Array:
    return of(size).unpatterned(h)


def compose(h: Array, v: Array, grad_v: float = 0.0) -> Array:
    return Layout(v.shape[-1]).compose(h, v, grad_v)
