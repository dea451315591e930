"""What the solver knows of a pattern that spreads through a part.

The energy of a cell is nearly a convex quadratic in its strain and the square of its amplitude, whereas in the
amplitude itself it has a double well. So a pattern settles in far fewer steps if they are made in the square.
"""

import numpy as np

from morphfe.fullorder.base.arrays import Array
from morphfe.fullorder.laws.layout import H_SIZE, NODAL_V
from morphfe.online.structure.domain import DomainState
from morphfe.online.structure.problem import Problem
from morphfe.online.structure.stiffness import Stiffness
from morphfe.online.structure.terms import Trial

_NO_PATTERN = 1e-6  # an amplitude below this, in l, is rounding
_SMALL_AMPLITUDE = 1e-3  # in l; below this, the tangent stands for the secant
_TAIL = 0.1  # of the largest amplitude; smaller ones lie outside the pattern, and grow nearly linearly
_SEED = 0.01  # of the largest amplitude; the sign of a smaller one is not believed
_RIPPLE = 0.3  # of the largest amplitude; a coarse mesh undershoots by less beside a pattern of one sign


def has_pattern(fields: Array) -> bool:
    return bool(np.abs(fields[:, NODAL_V]).max(initial=0) > _NO_PATTERN)


def in_squares(fields: Array, move: Array) -> Array:
    """The move that starts like `move`, and on which the squares of the amplitudes of `fields` grow linearly.

    An amplitude that shrinks is left as it is: by its square it would reach zero, and lose its sign.
    """
    if not has_pattern(fields):
        return move
    amplitudes = fields[:, NODAL_V]
    sizes = np.abs(amplitudes) + _TAIL * np.abs(amplitudes).max()
    growth = np.maximum(move[:, NODAL_V] * np.sign(amplitudes), 0) / sizes
    curved = move.copy()
    curved[:, NODAL_V] *= 2 / (1 + np.sqrt(1 + 2 * growth))
    return curved


def _softening(points: DomainState) -> Array:
    """-Pi / v (m, n) where a cell wants more of its pattern, and zero elsewhere."""
    layout = points.layout
    amplitudes = layout.amplitudes(points.states)
    squares = np.sum(amplitudes**2, axis=1, keepdims=True)
    works = np.sum(amplitudes * layout.amplitudes(points.response.stress), axis=1, keepdims=True)
    tangents = layout.amplitudes(np.diagonal(points.response.tangent, axis1=1, axis2=2))
    secants = np.divide(works, squares, out=tangents.copy(), where=squares > _SMALL_AMPLITUDE**2)
    return np.maximum(-secants, 0)


def _seed(problem: Problem, lattices: list[DomainState], softenings: list[Array]) -> Array:
    """Forces (nodes, fields) that start a pattern of a single sign where it is due, but nothing yet decides its sign.

    Rounding errors and the ripples of a coarse mesh would start patches of both signs there, with walls between them.
    """
    forces = problem.structure.at_rest()
    if problem.structure.n_modes > 1:
        return forces
    amplitudes = np.concatenate([points.layout.amplitudes(points.states) for points in lattices])
    largest = amplitudes.flat[np.abs(amplitudes).argmax()]
    # Nodes can have amplitudes that no point sees, as in an hourglass mode.
    if not largest or (amplitudes / largest).min() < -_RIPPLE:
        return forces
    for points, softening in zip(lattices, softenings):
        shares = points.layout.amplitudes(points.states) / largest
        pushes = softening * largest * np.where(np.abs(shares) < _SEED, _SEED - shares, 0)
        forces += points.integration.forces(points.layout.compose(np.zeros(H_SIZE), pushes), forces.shape[1])
    return forces


def convexified(problem: Problem, trial: Trial, stiffness: Array) -> tuple[Array, Array] | None:
    """The `stiffness` without the part that makes a pattern grow, and forces that seed it; None if it has no such part.

    Only the gradient term then holds the amplitudes where cells are loaded beyond their buckling, and one step spreads
    the pattern over that whole region. A shift would move its front by an element or two in each step.
    """
    if not has_pattern(trial.fields):
        return None
    lattices = [domain.at(trial) for domain in problem.with_modes]
    softenings = [_softening(points) for points in lattices]
    if not any(softening.any() for softening in softenings):
        return None
    with problem.watch("assembly"):
        total = Stiffness(problem.pattern)
        for points, softening in zip(lattices, softenings):
            tangents = np.zeros(points.response.tangent.shape)
            entries = np.arange(points.layout.size)[points.layout.v]
            tangents[:, entries, entries] = softening
            total.add_tangents(points.integration.assembler, tangents)
        total.blocks += stiffness
        return total.blocks, _seed(problem, lattices, softenings)
