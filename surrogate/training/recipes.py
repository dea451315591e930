"""How much work goes into a model."""

from dataclasses import dataclass, replace
from typing import Any

from morphfe.surrogate.data.sampling import DataSet, Order
from morphfe.surrogate.model.theories import CORRECTED, PAPER

# The paper's theory takes stochastic steps on small batches, and the corrected one takes Gauss-Newton steps.
DEFAULT_STEPS = {PAPER.name: 50_000, CORRECTED.name: 200}
FEWEST_STEPS = {PAPER.name: 100, CORRECTED.name: 20}

# Raise it when a change makes a better model on the spot: the ones in users' caches are then made again.
ON_THE_SPOT_VERSION = 3

_FEWEST_CALIBRATING = 1000  # leaves enough for the gate's promise even if half of them are not trusted


@dataclass(frozen=True)
class Recipe:
    """The counts are those of states that are solved in addition to the data set."""

    steps: int
    seed: int
    widths: list[int]  # of the hidden layers
    for_guess: int  # states of the data set that are solved again, for their displacements
    near_worst: int  # in each round of enrichment. With contact none: the worst states are those that slip
    probes: int  # teach the gate the rims of its domain
    indicating: int  # teach it the sampled region
    calibrating: int  # from the sampled region. Half as many again come from each other source
    testing: int
    contact: bool = False  # whether closed holes are learnt


def thorough(data: DataSet, steps: int, seed: int) -> Recipe:
    """The recipe of `morphfe train`, in which all grows with the data set."""
    n_modes = data.region.n_modes
    sample_count = len(data.samples)
    if data.order.theory.uniform:
        widths = [32, 28] if n_modes <= 1 and not data.region.family else [40, 32]
    else:
        widths = [40, 40, 40] if n_modes == 1 else [64, 56, 48]
    return Recipe(
        steps=steps,
        seed=seed,
        widths=widths,
        for_guess=3500,
        near_worst=0 if data.region.contact else sample_count // 24,
        probes=sample_count // 6,
        indicating=0,
        calibrating=max(sample_count // 12, _FEWEST_CALIBRATING),
        testing=0,
        contact=data.region.contact is not None,
    )


def on_the_spot(n_modes: int, contact: bool = False, n_offsets: int = 0) -> tuple[Order, Recipe]:
    """The data and the recipe of a model for the corrected theory that a run waits for.

    In a family, so many of the holes' values vary.
    """
    several_modes = n_modes > 1
    # Each further mode adds a dimension to fill.
    scale = 3 if several_modes else 1
    order = Order(CORRECTED, sample_count=2400 * scale, seed=0, spread=1.15)
    recipe = Recipe(
        steps=60 if several_modes else 80,
        seed=0,
        widths=[28, 24] if several_modes else [20, 16],
        for_guess=450 * scale,
        near_worst=200 * scale,
        probes=800 * scale,
        indicating=600 * scale,
        calibrating=_FEWEST_CALIBRATING,
        testing=300,
    )
    if contact:
        order, recipe = _with_contact(order, recipe, scale)
    return _for_family(order, recipe, n_offsets) if n_offsets else (order, recipe)


def _for_family(order: Order, recipe: Recipe, n_offsets: int) -> tuple[Order, Recipe]:
    growth = 1 + n_offsets * (0.5 if recipe.contact else 1)
    growing = ("for_guess", "near_worst", "probes", "indicating")
    counts: dict[str, Any] = {name: int(growth * getattr(recipe, name)) for name in growing}
    widths = [width + 4 * n_offsets for width in recipe.widths]
    steps = recipe.steps if recipe.contact else min(recipe.steps, 60)  # the loss hardly falls after these
    order = order._replace(sample_count=int(growth * order.sample_count))
    return order, replace(recipe, steps=steps, widths=widths, **counts)


def _with_contact(order: Order, recipe: Recipe, scale: int) -> tuple[Order, Recipe]:
    # Closed holes take more of everything, and the gate must know the network's errors there in more detail.
    recipe = replace(
        recipe,
        near_worst=0,
        probes=300 * scale,  # each may take as long as fifty samples, where the RVE has no stable solution
        indicating=3000 * scale,
        calibrating=4 * _FEWEST_CALIBRATING,  # a fifth of them are closed and trusted, and the promise holds for those
        testing=600,
        contact=True,
    )
    return order._replace(sample_count=9600), recipe
