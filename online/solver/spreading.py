"""What the solver knows of a pattern that spreads through a part.

The energy of a cell is nearly a convex quadratic in its strain and the square of its amplitude, whereas in the
amplitude itself it has a double well. So a pattern settles in far fewer steps if they are made in the square.
"""

import numpy as np

from morphfe.fullorder.base.arrays import Array
from morphfe.fullorder.laws import layout
from morphfe.online.structure.problem import Problem
from morphfe.online.structure.stiffness import Stiffness
from morphfe.online.structure.terms import Trial

_NO_PATTERN = 1e-6  # an amplitude below this, in l, is rounding
_SMALL_AMPLITUDE = 1e-3  # in l; below this, the tangent stands for the secant
_TAIL = 0.1  # of the largest amplitude; smaller ones lie outside the pattern, and grow nearly linearly
_SEED = 0.01  # of the largest amplitude; the sign of a smaller one is not believed
_RIPPLE = 0.3  # of the largest amplitude; a coarse mesh undershoots by less beside a pattern of one sign


def has_pattern(fields: Array) -> bool:
    return bool(np.abs(fields[:, layout.NODAL_V]).max(initial=0) > _NO_PATTERN)


def in_squares(fields: Array, move: Array) -> Array:
    """The move that starts like `move`, and on which the squares of the amplitudes of `fields` grow linearly.

    An amplitude that shrinks is left as it is: by its square it would reach zero, and lose its sign.
    """
    if not has_pattern(fields):
        return move
    amplitudes = fields[:, layout.NODAL_V]
    sizes = np.abs(amplitudes) + _TAIL * np.abs(amplitudes).max()
    growth = np.maximum(move[:, layout.NODAL_V] * np.sign(amplitudes), 0) / sizes
    curved = move.copy()
    curved[:, layout.NODAL_V] *= 2 / (1 + np.sqrt(1 + 2 * growth))
    return curved


def _secant_stiffness(trial: Trial) -> Array:
    """Pi / v (m, n) at the points of the bulk. It is negative where a cell wants more of its pattern."""
    amplitudes = layout.amplitudes(trial.states)
    squares = np.sum(amplitudes**2, axis=1, keepdims=True)
    works = np.sum(amplitudes * layout.amplitudes(trial.response.stress), axis=1, keepdims=True)
    tangents = layout.amplitudes(np.diagonal(trial.response.tangent, axis1=1, axis2=2))
    return np.divide(works, squares, out=tangents.copy(), where=squares > _SMALL_AMPLITUDE**2)


def _seed(problem: Problem, trial: Trial, softening: Array) -> Array:
    """Forces (nodes, fields) that start a pattern of a single sign where it is due, but nothing yet decides its sign.

    Rounding errors and the ripples of a coarse mesh would start domains of both signs there, with walls between them.
    """
    integration = problem.bulk.integration
    amplitudes = layout.amplitudes(trial.states)
    largest = amplitudes.flat[np.abs(amplitudes).argmax()]
    if not largest:  # nodes can have amplitudes that no point sees, as in an hourglass mode
        return problem.structure.at_rest()
    shares = amplitudes / largest
    if integration.n_modes > 1 or shares.min() < -_RIPPLE:
        return problem.structure.at_rest()
    pushes = softening * largest * np.where(np.abs(shares) < _SEED, _SEED - shares, 0)
    return integration.assembler.forces(layout.compose(np.zeros((len(pushes), layout.H_SIZE)), pushes))


def convexified(problem: Problem, trial: Trial, stiffness: Array) -> tuple[Array, Array] | None:
    """The `stiffness` without the part that makes a pattern grow, and forces that seed it; None if it has no such part.

    Only the gradient term then holds the amplitudes where cells are loaded beyond their buckling, and one step spreads
    the pattern over that whole region. A shift would move its front by an element or two in each step.
    """
    if not has_pattern(trial.fields):
        return None
    softening = np.maximum(-_secant_stiffness(trial), 0)
    if not softening.any():
        return None
    with problem.watch("assembly"):
        tangents = np.zeros(trial.response.tangent.shape)
        entries = np.arange(trial.states.shape[1])[layout.V]
        tangents[:, entries, entries] = softening
        total = Stiffness(problem.pattern)
        total.add_tangents(problem.bulk.integration.assembler, tangents)
        total.blocks += stiffness
        return total.blocks, _seed(problem, trial, softening)
