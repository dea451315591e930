"""A case as a function of PyTorch's tensors."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from morphfe.experiments.case import CaseLike, load_case
from morphfe.experiments.case.variables import spans_of, variables_of, with_leaves
from morphfe.experiments.commands.gradients import Differentiation
from morphfe.experiments.commands.options import PathLike
from morphfe.experiments.display import warn_about
from morphfe.fullorder.base.arrays import Array
from morphfe.fullorder.base.errors import ConvergenceError, InputError
from morphfe.online.methods import DEFAULT_METHOD
from morphfe.surrogate.model.gate import DEFAULT_TOLERANCE


def differentiable(
    case: CaseLike,
    keys: str | Sequence[str],
    columns: str | Sequence[str],
    *,
    method: str = DEFAULT_METHOD,
    model: PathLike | None = None,
    tolerance: float = DEFAULT_TOLERANCE,
    ranges: dict[str, tuple[float, float]] | None = None,
) -> Callable[..., Any]:
    """A function that solves the case for one tensor for each of the `keys`, and that PyTorch can differentiate once.

    It returns the `columns` of the history as a tensor (columns, steps), or (steps,) for a single name. The tensor
    for a value of the holes is a number or a grid (rows, columns) of any size. A run that loses its path
    raises a `ConvergenceError`, and its warnings are issued as by `solve`, whose options these are.

    `ranges` say between which values the holes will stay, by their keys. One model then serves all calls. Without them,
    a call that leaves the range of every model so far trains another.

    >>> force = morphfe.differentiable("gripped-specimen", "cell.diameter", "top_fy")  # doctest: +SKIP
    >>> diameters = torch.full((5, 1), 0.85, requires_grad=True)  # doctest: +SKIP
    >>> force(diameters).min().backward()  # doctest: +SKIP
    """
    try:
        import torch
    except ImportError as error:
        raise InputError('differentiable needs PyTorch. In the morphfe folder, run: pip install ".[torch]"') from error

    loaded = load_case(case)
    variables = variables_of(loaded, keys)
    names = [columns] if isinstance(columns, str) else list(columns)
    if unknown := set(ranges or ()) - {each.key for each in variables}:
        raise InputError(f"ranges has {', '.join(unknown)}, which is not among the keys. Remove it.")
    spans = spans_of(variables, ranges or {})

    def solved(values: list[Array]) -> tuple[Array, list[Array]]:
        """The columns (c, steps), and their derivatives (c, steps, *shape) by each variable."""
        leaves = [leaf for each, own in zip(variables, values) for leaf in each.holding(own).leaves]
        changed = replace(with_leaves(loaded, leaves), spans=spans)
        taken = Differentiation.checked(changed, [each.key for each in variables], method, model, tolerance, names)
        steps, failure = taken.job.trace(checked=True)
        if failure:
            raise ConvergenceError(failure)
        warn_about({"warnings": [*steps[-1].status["warnings"].values(), *taken.notes]})
        gradients = taken.gradients()
        history = np.array([[step.row[name] for step in steps] for name in names])
        return history, [np.array([gradients.of(name, each.key) for name in names]) for each in variables]

    class Run(torch.autograd.Function):
        @staticmethod
        def forward(context: Any, *tensors: Any) -> Any:
            history, slopes = solved([each.detach().cpu().double().numpy() for each in tensors])
            context.save_for_backward(*(torch.as_tensor(each).to(own.device) for each, own in zip(slopes, tensors)))
            return torch.as_tensor(history).to(tensors[0])

        @staticmethod
        @torch.autograd.function.once_differentiable
        def backward(context: Any, weights: Any) -> Any:
            return tuple(torch.tensordot(weights.double(), slopes, 2) for slopes in context.saved_tensors)

    def function(*values: Any) -> Any:
        if len(values) != len(variables):
            raise InputError(f"Give one tensor for each of {', '.join(each.key for each in variables)}.")
        history = Run.apply(
            *(
                each if torch.is_tensor(each) and each.is_floating_point() else torch.tensor(each, dtype=torch.float64)
                for each in values
            )
        )
        return history[0] if isinstance(columns, str) else history

    return function
