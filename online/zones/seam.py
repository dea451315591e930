"""A seam as a term of the potential: stiff springs that pull each tie to its target.

Springs, unlike multipliers, keep the stiffness of a stable part definite. Their energy is the same under any rotation.
"""

from dataclasses import dataclass

import numpy as np
from scipy.sparse import bsr_array, csr_array, kron, vstack

from morphfe.fullorder.base.arrays import Array
from morphfe.fullorder.files.storage import prefixed, section
from morphfe.fullorder.laws.autodiff.jets import Jet, Number, sqrt
from morphfe.fullorder.laws.layout import DIMENSIONS, H_SIZE
from morphfe.online.structure.stiffness import Stiffness
from morphfe.online.structure.terms import Contribution, Term, Trial
from morphfe.online.zones.anchors import DIRECTION, OFFSET, FaceRves, Targets
from morphfe.online.zones.ties import Ties

# A tie's variables: the change of its offset, that of its direction, and H and the amplitudes of the homogenized part.
_H = slice(2 * DIMENSIONS, 2 * DIMENSIONS + H_SIZE)
_V = slice(_H.stop, None)

_SECOND_MOMENT = 1 / 12  # of a section of unit width
_LARGEST_LAG = 1e-3  # in l, of a target behind its RVE. Beyond it, an equilibrium is sought again with new anchors
_MOST_RENEWALS = 2  # in one stride


@dataclass(frozen=True, kw_only=True)
class _Stretched(Contribution):
    variables: Array  # (t, k)
    energies: Jet  # of arrays (t,), by the variables


def _energies(variables: list[Jet], ties: Ties, targets: Targets) -> Jet:
    """For springs of unit stiffness."""
    h11, h12, h21, h22 = variables[_H]
    trace = 2.0 + h11 + h22
    skew = h21 - h12
    inverse = 1.0 / sqrt(trace * trace + skew * skew)
    cos = trace * inverse
    sin = skew * inverse

    def unrotated(x: Number, y: Number) -> tuple[Jet, Jet]:
        return cos * x + sin * y, cos * y - sin * x

    u11, _ = unrotated(h11 + 1.0, h21)
    u12, u22 = unrotated(h12, h22 + 1.0)
    changes = [each - anchor for each, anchor in zip([u11 - 1.0, u12, u22 - 1.0, *variables[_V]], targets.anchors.T)]
    aims = [
        sum((change * slope for change, slope in zip(changes, slopes)), Jet(value))
        for value, slopes in zip(targets.values.T, targets.slopes.transpose(1, 2, 0))
    ]
    x, y = unrotated(*(each + rest for each, rest in zip(variables[OFFSET], ties.offsets.T)))
    along_x, along_y = unrotated(*(each + rest for each, rest in zip(variables[DIRECTION], ties.directions.T)))
    aim_x, aim_y, aim_along_x, aim_along_y = aims
    turn = aim_along_x * along_y - aim_along_y * along_x
    return 0.5 * ((x - aim_x) ** 2 + (y - aim_y) ** 2 + turn**2 * (_SECOND_MOMENT * ties.widths**2))


def _to_variables(ties: Ties, nodes: Array, n_fields: int) -> csr_array:
    """The matrix from the fields of the `nodes` to the first variable of all ties, then to their second, and so on."""
    u = range(DIMENSIONS)
    parts = [
        *((ties.tied - ties.followed, field) for field in u),
        *((ties.slope, field) for field in u),
        *((gradient, field) for field in u for gradient in ties.gradients),
        *((ties.mean, field) for field in range(DIMENSIONS, n_fields)),
    ]
    picks = np.eye(n_fields)
    matrix = csr_array(vstack([kron(matrix[:, nodes], picks[[field]], "csr") for matrix, field in parts]))
    matrix.eliminate_zeros()
    return matrix


class Seam(Term):
    """Each of the `ties` has a spring of this `stiffness`. `name` tells its checkpoint from that of another."""

    def __init__(self, name: str, ties: Ties, stiffness: float, rves: FaceRves, n_fields: int) -> None:
        self._name = name
        self._ties = ties
        self._stiffness = stiffness
        self._rves = rves
        self._coupled = ties.nodes()
        self._nodes = np.unique(self._coupled.indices)
        self._matrix = _to_variables(ties, self._nodes, n_fields)
        self._transposed = csr_array(self._matrix.T)
        self._targets = self._accepted = rves.at_rest()
        self._renewed: tuple[Trial, Targets] | None = None  # the last trial that was reviewed, and its own targets
        self._renewals = 0

    def links(self) -> list[Array]:
        return np.split(self._coupled.indices, self._coupled.indptr[1:-1])

    def evaluate(self, fields: Array, time: float) -> Contribution:
        count = len(self._ties.faces)
        rows = (self._matrix @ fields[self._nodes].ravel()).reshape(-1, count)
        with np.errstate(all="ignore"):  # a trial may be turned inside out, which its laws refuse
            energies = self._stiffness * _energies(
                [Jet.variable(*each) for each in enumerate(rows)], self._ties, self._targets
            )
        gradient = np.concatenate([np.broadcast_to(energies.first(number), count) for number in range(len(rows))])
        forces = np.zeros(fields.shape)
        forces[self._nodes] = (self._transposed @ gradient).reshape(len(self._nodes), -1)
        return _Stretched(forces, energy=float(energies.value.sum()), variables=rows.T, energies=energies)

    def _at(self, trial: Trial) -> _Stretched:
        contribution = trial.contributions[self]
        assert isinstance(contribution, _Stretched)
        return contribution

    def add_stiffness(self, trial: Trial, stiffness: Stiffness) -> None:
        stretched = self._at(trial)
        count, size = stretched.variables.shape
        hessians = np.empty((size, count, size))
        for a, b in np.ndindex(size, size):
            hessians[a, :, b] = stretched.energies.second(a, b)
        columns = np.broadcast_to(np.arange(count)[:, None] + count * np.arange(size), hessians.shape)
        by_variables = csr_array((hessians.ravel(), columns.ravel(), size * np.arange(size * count + 1)))
        n_fields = trial.fields.shape[1]
        matrix = self._transposed @ (by_variables @ self._matrix)
        stiffness.add_blocks(self._nodes, bsr_array(matrix, blocksize=(n_fields, n_fields)))

    def _inputs(self, trial: Trial) -> Array:
        variables = self._at(trial).variables
        return self._rves.inputs(variables[:, _H], variables[:, _V])

    def _targets_at(self, trial: Trial) -> Targets:
        if self._renewed is None or self._renewed[0] is not trial:
            self._renewed = trial, self._rves.moved(self._targets, self._inputs(trial))
        return self._renewed[1]

    def prepare(self) -> None:
        self._renewals = 0

    def review(self, trial: Trial) -> bool:
        inputs = self._inputs(trial)
        targets = self._targets_at(trial)
        lags = np.abs(targets.at(inputs) - self._targets.at(inputs))
        lags[:, DIRECTION] *= self._ties.widths[:, None] / 2
        if lags.max() < _LARGEST_LAG or self._renewals == _MOST_RENEWALS:
            return False
        self._renewals += 1
        self._targets = targets
        return True

    def commit(self, trial: Trial) -> None:
        self._targets = self._accepted = self._targets_at(trial)
        self._renewed = None

    def discard(self) -> None:
        self._targets = self._accepted

    def checkpoint(self) -> dict[str, Array]:
        return prefixed(self._name, self._accepted._asdict())

    def restore(self, checkpoint: dict[str, Array]) -> None:
        self._targets = self._accepted = Targets(**section(self._name, checkpoint))
