"""`morphfe point`."""

from contextlib import ExitStack
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike

from morphfe.experiments.case import CaseLike
from morphfe.experiments.case.states import read_states
from morphfe.experiments.commands.model_choice import choose_model
from morphfe.experiments.commands.options import PathLike, check_new_file, check_tolerance, with_options
from morphfe.experiments.display import showing_progress
from morphfe.fullorder.base.arrays import Array
from morphfe.fullorder.base.errors import InputError, choose
from morphfe.fullorder.files.folders import locked
from morphfe.fullorder.files.storage import atomic_path
from morphfe.fullorder.laws.layout import Layout
from morphfe.online.methods import POINT_METHODS, Exact
from morphfe.online.single_points import SinglePoints
from morphfe.surrogate.model.gate import DEFAULT_TOLERANCE

RESPONSE_VERSION = 1


def checked_states(given: ArrayLike, layout: Layout) -> Array:
    """The user's states as an array (m, 4 + 3n)."""
    names = layout.names
    mend = f"The states must be finite numbers in the shape (m, {len(names)}): {', '.join(names)}."
    try:
        states = np.array(given, float, ndmin=2)
    except (TypeError, ValueError) as error:
        raise InputError(mend) from error
    if states.shape[1:] != (len(names),) or not states.size or not np.isfinite(states).all():
        raise InputError(mend)
    return states


def point(
    case: CaseLike,
    states: PathLike | ArrayLike,
    out: PathLike | None = None,
    *,
    method: str = Exact.name,
    theory: str | None = None,
    model: PathLike | None = None,
    tolerance: float = DEFAULT_TOLERANCE,
    overwrite: bool = False,
) -> dict[str, Array]:
    """Energy, stress and tangent at `states`: a CSV file or an array (m, 4 + 3n), in the case's units.

    `method` is exact, surrogate or hybrid. Returns the arrays of the response, and saves them in `out` if that is
    given. For repeated calls, use `law`.

    >>> morphfe.point("cantilever", [[0, 0, 0, -0.05, 0.1, 0, 0]])["stress"].shape
    (1, 7)
    """
    case = with_options(case, theory)
    kind = POINT_METHODS[choose(method, POINT_METHODS, "method")]
    check_tolerance(tolerance)
    with showing_progress(), ExitStack() as cleanup:
        if out is not None:
            cleanup.enter_context(locked(Path(out)))
            check_new_file(Path(out), overwrite)
        layout = case.cell.layout
        rows = read_states(Path(states), layout) if isinstance(states, str | Path) else checked_states(states, layout)
        trained = choose_model(case, model).model_with_warnings() if kind.needs_model else None
        points = SinglePoints(kind, case.cell, case.theory, trained, tolerance)
        arrays = points.arrays(points.respond(rows))
        if out is not None:
            with atomic_path(Path(out)) as temporary, temporary.open("wb") as file:
                np.savez(file, allow_pickle=False, format=RESPONSE_VERSION, **arrays)
    return arrays
