"""The search for less potential along a direction, on a path that bends with the valley of the potential.

Slender parts and ligaments rotate, and a straight move stretches them. A pattern shortens the cell by the square of its
amplitude, and a straight move misses that too. Both errors are of second order, so a parabola avoids them.
"""

from dataclasses import dataclass, replace

import numpy as np

from morphfe.fullorder.base.arrays import Array
from morphfe.online.solver.spreading import in_squares
from morphfe.online.solver.steps import Direction, relative_error
from morphfe.online.structure.domain import DomainState
from morphfe.online.structure.problem import Problem
from morphfe.online.structure.terms import Trial

# No single step changes an amplitude (in l) or an entry of H by more than this.
_LONGEST_AMPLITUDE_STEP = 0.06
_LONGEST_GRADIENT_STEP = 0.4

# Differences of the potential below these are noise.
_ROUNDING = 1e-8  # of the energy and the work
_ROUNDING_AT_REST = 1e-15  # for each unit of area
_OFFSET_SHARE = 0.01  # of the energy of a point that changes between the surrogate and the RVE

# An RVE that has just made a long move is solved less closely than a good prediction is near its equilibrium.
_BELOW_LAW_NOISE = 1e-7  # of the energy: a Newton step that promises less is not judged by the potential
_LAW_NOISE = 1e-6  # of the energy, unless it raises the potential by more than this
_STEEPER = 3  # or ends on a slope that is so many times as steep as the first

# Which lengths are tried.
_AS_PROMISED = 0.5  # a straight move that gains this share of what the quadratic model promises needs no bend
_WORTH_KEEPING = 0.1  # of the gain at the first slope; a move in squares that gains so much needs no shortening
_STILL_STEEP = 0.75  # of the gain at the first slope; after a move that gains more, the minimum is twice as far or more
_NEXT_LENGTHS = np.linspace(0.1, 3, 59)  # times the last one: further off, its quartic is no guide
_WORTH_A_TRIAL = 1.5  # the least ratio of two lengths
_HOPELESS = 0.17  # of the last length; so short a move would creep, and Newton corrections get further
_MOST_TRIALS = 4
_FARTHEST_LOOK = 8  # times a move, for what is in its way

_MOSTLY_WALLS = 0.5  # a move has run into walls if they make this share of its rise
_BISECTIONS = 7  # of its length

_TINY = 1e-300


def longest_multiple(problem: Problem, move: Array) -> float:
    """The largest multiple of `move` that a single step may take."""
    of_gradient, of_amplitude = problem.largest_changes(move)
    return 1 / max(of_gradient / _LONGEST_GRADIENT_STEP, of_amplitude / _LONGEST_AMPLITUDE_STEP, _TINY)


def longest_from(problem: Problem, fields: Array, move: Array) -> float:
    """The same from these `fields`, where something may be in the way."""
    longest = longest_multiple(problem, move)
    looked_at = min(longest, _FARTHEST_LOOK)
    clear = problem.clear_multiple(fields, looked_at * move)
    return longest if clear >= 1 else clear * looked_at


def _switched_energy(before: DomainState, after: DomainState) -> float:
    """That of the points which changed between the surrogate and the RVE."""
    switched = before.response.exact != after.response.exact
    return float(before.integration.weights[switched] @ np.abs(before.response.energy[switched]))


def energy_change(problem: Problem, before: Trial, after: Trial) -> float:
    """The change of the potential; infinite if `after` has no solution.

    A small difference of two potentials drowns in rounding, or in the offset between the two laws' energies at
    points that changed law in between. There the trapezoidal rule on the forces takes its place.
    """
    if not after.solved:
        return np.inf
    noise = _ROUNDING * (abs(before.energy) + abs(before.work)) + _ROUNDING_AT_REST * problem.area
    noise += _OFFSET_SHARE * sum(_switched_energy(domain.at(before), domain.at(after)) for domain in problem.domains)
    by_forces = 0.5 * float(np.vdot(before.residual + after.residual, after.fields - before.fields))
    change = after.potential - before.potential
    return by_forces if max(abs(change), abs(by_forces)) < noise else change


@dataclass(frozen=True)
class Parabola:
    """The fields  start + a move + a^2 bend,  for lengths a; or that move `in_squares` of the amplitudes."""

    problem: Problem
    start: Trial
    move: Array
    bend: Array | float = 0.0
    in_squares: bool = False

    @property
    def slope(self) -> float:
        """Of the potential at the start, if it falls."""
        return min(float(np.vdot(self.move, self.start.residual)), 0.0)

    def at(self, length: float) -> "Candidate":
        start = self.start
        move = length * (self.move + length * self.bend)
        if self.in_squares:
            fields = self.problem.constraints.imposed(start.fields + in_squares(start.fields, move), start.time)
        else:
            fields = start.fields + move
        trial = self.problem.evaluate(fields, start.time)
        return Candidate(self, length, trial, energy_change(self.problem, start, trial))


@dataclass(frozen=True)
class Candidate:
    """A trial on a curve."""

    curve: Parabola
    length: float
    trial: Trial
    change: float  # of the potential


def _bend(straight: Candidate, stiffness: Array, square: float) -> Array:
    """What relieves the second-order forces of a `straight` move, and adds nothing along it.

    The forces along the move are taken as a cubic, from their values and slopes at both ends.
    """
    line = straight.curve
    problem = line.problem
    forces = 3 * (straight.trial.residual - line.start.residual)
    forces -= 2 * problem.pattern.multiply(stiffness, line.move)
    forces -= problem.pattern.multiply(problem.stiffness(straight.trial), line.move)
    return np.vdot(forces, line.move) / square * line.move - problem.system.solve(forces)


def _best_length(known: Candidate, curvature: float) -> float:
    """Where the potential is least, if it is a quartic without a cubic term, as it is near a bifurcation."""
    slope = known.curve.slope
    lengths = known.length * _NEXT_LENGTHS
    quartic_term = known.change - known.length * (slope + known.length * curvature / 2)
    changes = lengths * (slope + lengths * curvature / 2) + quartic_term * _NEXT_LENGTHS**4
    return float(lengths[np.argmin(changes)])


def _best_along(curve: Parabola, length: float, longest: float, curvature: float, best: Candidate) -> Candidate:
    """The lowest of `best` and a few candidates on the `curve`, of which the first has the given `length`."""
    for _ in range(_MOST_TRIALS):
        latest = curve.at(min(length, longest))
        if latest.change < best.change:
            best = latest
        elif best.change < 0 or not latest.trial.solved:
            break
        length = min(_best_length(latest, curvature), longest)
        if not curve.in_squares and length < _HOPELESS * latest.length:
            break
        if best.change < 0 and 1 / _WORTH_A_TRIAL < length / latest.length < _WORTH_A_TRIAL:
            break
    return best


def _drowns_in_noise(straight: Candidate) -> bool:
    line = straight.curve
    return (
        relative_error(line.problem, line.start, line.slope) < _BELOW_LAW_NOISE
        and relative_error(line.problem, line.start, straight.change) < _LAW_NOISE
        and abs(float(np.vdot(straight.trial.residual, line.move))) < -_STEEPER * line.slope
    )


def _up_to_walls(straight: Candidate, curvature: float) -> Candidate | None:
    """Just past the minimum of a `straight` move that has run into walls, so that the next stiffness knows them.

    Their forces set in at a kink, which no bend follows. They are evaluated alone, and the quadratic model stands for
    all else. None if the move has failed for another reason.
    """
    line = straight.curve
    start = line.start
    walls = [term for term in line.problem.terms if term.is_wall]
    rise = sum(straight.trial.contributions[term].energy - start.contributions[term].energy for term in walls)
    if not rise > _MOSTLY_WALLS * straight.change > 0:
        return None
    short, long = 0.0, 1.0
    for _ in range(_BISECTIONS):
        length = (short + long) / 2
        fields = start.fields + length * line.move
        forces = sum(term.evaluate(fields, start.time).forces - start.contributions[term].forces for term in walls)
        if line.slope + length * curvature + np.vdot(forces, line.move) < 0:
            short = length
        else:
            long = length
    touching = line.at(long)
    return touching if touching.change < 0 else None


def search(problem: Problem, start: Trial, stiffness: Array, direction: Direction) -> Candidate:
    """The best of a few trials along a `direction`, mostly of one. It may have more potential than the `start`."""
    line = Parabola(problem, start, direction.move, in_squares=direction.in_squares)
    first = line.at(1.0)
    promised = line.slope + direction.curvature / 2
    if not direction.may_extend and _drowns_in_noise(first):
        return replace(first, change=promised)
    is_good = first.change < (_WORTH_KEEPING * line.slope if direction.in_squares else _AS_PROMISED * promised)
    is_short = is_good and direction.may_extend and first.change < _STILL_STEEP * line.slope
    if direction.in_squares:
        is_short = is_short and _best_length(first, direction.curvature) > _WORTH_A_TRIAL
    if (is_good and not is_short) or not first.trial.solved or direction.square is None:
        return first
    if not direction.in_squares and (touching := _up_to_walls(first, direction.curvature)):
        return touching
    longest = longest_from(problem, start.fields, line.move) if direction.may_extend else 1.0
    if direction.in_squares:
        return _best_along(line, _best_length(first, direction.curvature), longest, direction.curvature, first)
    bend = _bend(first, stiffness, direction.square)
    longest = min(longest, np.sqrt(longest_multiple(problem, bend)))
    length = max(_best_length(first, direction.curvature), 2) if is_short else 1  # bending only moves the minimum out
    return _best_along(Parabola(problem, start, line.move, bend), length, longest, direction.curvature, first)
