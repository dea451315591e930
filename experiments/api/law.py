"""A case's material law, for the user's own solver."""

import warnings
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from morphfe.experiments.case import Case, CaseLike
from morphfe.experiments.case.material import region_material
from morphfe.experiments.commands.model_choice import choose_method
from morphfe.experiments.commands.options import PathLike, check_tolerance, with_options
from morphfe.experiments.display import RunWarning, showing_progress
from morphfe.fullorder.base.arrays import Array
from morphfe.fullorder.base.errors import InputError, choose
from morphfe.fullorder.base.units import Units
from morphfe.fullorder.cell.family import Family, reduced_states
from morphfe.fullorder.laws.hole_pressure import total_law
from morphfe.fullorder.laws.law import Law, Response
from morphfe.fullorder.laws.layout import DIMENSIONS, H_SIZE, SOLID, Layout
from morphfe.fullorder.laws.solid import SolidLaw
from morphfe.fullorder.machine.environment import check_environment
from morphfe.fullorder.rve.bank import LocalBank, bytes_per_point
from morphfe.fullorder.rve.solver import RveSolver
from morphfe.online.contact.open_holes import for_open_holes
from morphfe.online.methods import DEFAULT_METHOD, POINT_METHODS, WITHOUT_CELL
from morphfe.surrogate.model.gate import DEFAULT_TOLERANCE, is_trusted
from morphfe.surrogate.model.model import Model

# In each entry of a reduced state. Within it a row is taken for the same point as before, in a later iteration or step.
_NEARBY = 0.03
_RVE_TOLERANCE = 1e-7  # the relative error that it leaves in the tangent is as small, and in the stress far smaller
_MOST_KEPT_BYTES = 2**30  # of the solutions of RVEs; a batch that needs more is solved from rest each time


@dataclass(frozen=True)
class LawResponse:
    """What a `MaterialLaw` answers for states (..., k), in the units of its case.

    Attributes:
        energy: (...) The energy W for each undeformed volume, holes included.
        stress: (..., k) dW/dq. Its first four entries are the first Piola-Kirchhoff stress P11, P12, P21, P22.
        tangent: (..., k, k) d2W/dq2.
        solved: (...) False where there is no answer, and the three arrays above are NaN.
        trusted: (...) True where a stable RVE has answered, or a model whose estimated error is within the tolerance.
        stable: (...) False where an RVE buckles in a way that the modes do not describe.
        exact: (...) True where no model was involved.

    >>> response = morphfe.law("cantilever")([[0, 0, 0, -0.01, 0, 0, 0]])
    >>> response.tangent.shape, response.trusted
    ((1, 7, 7), array([ True]))
    """

    energy: Array
    stress: Array
    tangent: Array
    solved: Array
    trusted: Array
    stable: Array
    exact: Array


class _WarmLaw(Law):
    """The `model`, if any, where it is trusted, and elsewhere RVEs that start from their solutions of the last call.

    A row stays exact while it is near the last state at which the model was distrusted. Otherwise the caller's Newton
    iterations could flip between the two laws for ever.
    """

    def __init__(self, solver: RveSolver, model: Model | None, tolerance: float) -> None:
        self._model = for_open_holes(model, solver) if model else None
        self._tolerance = tolerance
        self._bank = LocalBank(solver, model, _RVE_TOLERANCE, downhill=False)  # so that it answers as `point` does
        self._distrusted_at: Array = np.zeros((0, 0))  # (m, k) NaN in the rows that have no RVE in the bank

    def _still_near(self, states: Array) -> Array:
        """The rows (m,) that keep their RVEs. One that has jumped starts afresh, free of its old branch."""
        if self._distrusted_at.shape != states.shape:
            self._bank.release()
            self._distrusted_at = np.full(states.shape, np.nan)
        distances = np.abs(states - self._distrusted_at).max(axis=1)
        has_jumped = distances > _NEARBY
        self._bank.release(np.flatnonzero(has_jumped))
        self._distrusted_at[has_jumped] = np.nan
        return distances <= _NEARBY

    def _exact(self, rows: Array, states: Array) -> Response:
        solver = self._bank.solver
        if len(rows) * bytes_per_point(solver) > _MOST_KEPT_BYTES:
            return solver.respond(states)
        return self._bank.solve(rows, states)

    def evaluate(self, states: Array) -> Response:
        response = self._model.evaluate(states) if self._model else Response.unsolved(*states.shape)
        is_distrusted = ~(response.solved & is_trusted(response.estimated_error, self._tolerance))
        rows = np.flatnonzero(self._still_near(states) | is_distrusted)
        self._distrusted_at[is_distrusted] = states[is_distrusted]
        response.put(rows, self._exact(rows, states[rows]))
        return response


class MaterialLaw:
    """A function from states to energy, stress and tangent. `law` makes one. Use each in one thread at a time.

    Attributes:
        state_names: The k entries of a state: H = F - I by rows, and then each mode's amplitude with its gradient.
            A pressure in the holes follows, and then what varies of their geometry. Stresses have no entries for that.
        method: The method that answers, which is not the one asked for if the case has no cell or its cell no model.
        notes: Sentences that say why.

    >>> rubber = morphfe.law({"material": {"law": "neo-hookean", "mu": 1.0, "kappa": 100.0}})
    >>> rubber
    <MaterialLaw by solid, of H11, H12, H21, H22>
    >>> print(f"{rubber([0, 0.1, 0, 0]).energy:.4f}")
    0.0050
    """

    def __init__(
        self,
        reduced: Law,
        units: Units,
        layout: Layout,
        method: str,
        notes: tuple[str, ...],
        tolerance: float,
        family: Family | None = None,
    ) -> None:
        self.state_names = layout.names
        self.method = method
        self.notes = notes
        self._reduced = reduced
        self._units = units
        self._layout = layout
        self._family = family
        self._tolerance = tolerance
        self._has_warned = False

    def __repr__(self) -> str:
        return f"<MaterialLaw by {self.method}, of {', '.join(self.state_names)}>"

    def __call__(self, states: ArrayLike) -> LawResponse:
        """Respond to `states` (..., k). Calls are quickest if each point keeps its place in the array."""
        given = self._checked(states)
        reduced = reduced_states(given.reshape(-1, self._layout.size), self._layout, self._units, self._family)
        size = self._layout.geometry.start
        with np.errstate(all="ignore"):
            response = self._reduced.evaluate(reduced).in_units(self._units, self._layout)
        is_accurate = response.exact | is_trusted(response.estimated_error, self._tolerance)
        trusted = response.solved & response.stable & is_accurate
        self._warn_once(response.solved & ~trusted)
        points = given.shape[:-1]
        return LawResponse(
            energy=response.energy.reshape(points),
            stress=response.stress.reshape(*points, size),
            tangent=response.tangent.reshape(*points, size, size),
            solved=response.solved.reshape(points),
            trusted=trusted.reshape(points),
            stable=response.stable.reshape(points),
            exact=response.exact.reshape(points),
        )

    def _checked(self, states: ArrayLike) -> Array:
        size = len(self.state_names)
        mend = f"The states must be finite numbers in the shape (..., {size}): {', '.join(self.state_names)}."
        try:
            given = np.asarray(states, float)
        except (TypeError, ValueError) as error:
            raise InputError(mend) from error
        is_h_alone = given.shape[-1:] == (H_SIZE,) or given.shape[-2:] == (DIMENSIONS,) * 2
        if is_h_alone and size > H_SIZE:
            raise InputError(
                f"{mend} These have the shape {given.shape}, which is H alone, but this cell has a pattern. Its "
                "amplitudes are unknowns that your solver must find beside the displacements. Appending zeros gives "
                "the lattice without its pattern, which is right only until it buckles, and far too stiff after that."
            )
        if given.shape[-1:] != (size,) or not given.size:
            raise InputError(f"{mend} These have the shape {given.shape}.")
        if not np.isfinite(given).all():
            raise InputError(f"{mend} These hold NaN or infinity.")
        return given

    def _warn_once(self, is_doubtful: Array) -> None:
        """A state without an answer shows itself by its NaN, but a doubtful answer looks like any other."""
        if self._has_warned or not is_doubtful.any():
            return
        self._has_warned = True
        message = (
            f"The answers for {is_doubtful.sum()} of these {len(is_doubtful)} states may be wrong: the model is not "
            "trusted there, or the RVE is unstable. This law warns only once, so check `trusted` at each equilibrium."
        )
        warnings.warn(message, RunWarning, stacklevel=3)


def _base_material(case: Case, tolerance: float) -> MaterialLaw:
    material = region_material({}, case.table.material, "material")
    units = Units(length=1.0, stress=material.stress_unit)
    note = "The case has no [cell], so this is the law of [material] itself, without those of groups and regions."
    return MaterialLaw(SolidLaw(material.reduced(units.stress)), units, SOLID, WITHOUT_CELL.name, (note,), tolerance)


def law(
    case: CaseLike,
    method: str = DEFAULT_METHOD,
    *,
    theory: str | None = None,
    model: PathLike | None = None,
    tolerance: float = DEFAULT_TOLERANCE,
    progress: bool | None = None,
) -> MaterialLaw:
    """The homogenized law of a case's [cell] and [material], to call on states; without a cell, its base material.

    `method` is hybrid, exact or surrogate. Where a cell has no model, hybrid becomes exact, as in a run. The other
    options are those of `solve`. The law is that of the bulk, without the corrected theory's terms for edges.

    >>> material = morphfe.law("cantilever")
    >>> material.state_names
    ['H11', 'H12', 'H21', 'H22', 'v1', 'dv1_dx', 'dv1_dy']
    >>> material([[0, 0, 0, -0.01, 0, 0, 0]]).stress[:, 3].round(3)
    array([-0.012])
    """
    check_environment()
    check_tolerance(tolerance)
    case = with_options(case, theory)
    asked = choose(method, POINT_METHODS, "method")
    if case.table.cell is None:
        return _base_material(case, tolerance)
    chosen, choice = choose_method(case, asked, model)
    kind = POINT_METHODS[chosen.name]
    with showing_progress(progress):
        solver = kind.solver_for(case.cell, case.theory)
        trained = choice.model_with_warnings()
        if trained and not kind.solves_rves:
            rve = for_open_holes(trained, solver)
        else:
            rve = _WarmLaw(solver, trained, tolerance)
        bulk = total_law(case.theory.law(rve, solver), solver.layout)
    return MaterialLaw(bulk, case.cell.units, case.cell.layout, kind.name, choice.notes, tolerance, case.cell.family)
