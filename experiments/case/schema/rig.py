"""The tables of what holds, presses and measures the part."""

from typing import Annotated, Any, Self

from pydantic import (
    Field,
    PlainValidator,
    WithJsonSchema,
    model_validator,
)

from morphfe.experiments.case.schema.part import Stretch
from morphfe.experiments.case.schema.values import (
    NUMBER_OR_FORMULA,
    TWO,
    Name,
    Pair,
    Positive,
    Table,
    Value,
    Vector,
    as_list,
    number_or_formula,
    one_or_several,
    optional,
    required,
)

_MOST_CORNERS = 2000
_MOST_FRICTION = 1000


def _numbers_or_formulas(value: Any) -> list[float | str]:
    return [number_or_formula(item) for item in as_list(value)]


_Values = Annotated[
    list[float | str], PlainValidator(_numbers_or_formulas), WithJsonSchema(one_or_several(NUMBER_OR_FORMULA))
]


class Placed(Table):
    """What acts `on` a group or side, or `at` a point. The columns of the history begin with its `label`."""

    on: Name | None = optional("A group of the mesh, or one of left, right, bottom, top and boundary.")
    at: Pair | None = optional("A point of the undeformed part, in place of `on`. It needs a name.")
    within: Stretch | None = optional("Only this stretch of `on`, such as { x = [4, 8] }.")
    name: Name | None = optional("What its columns in the history begin with. By default the value of `on`.")

    @model_validator(mode="after")
    def _one_place(self) -> Self:
        if self.on and self.at:
            raise ValueError("give either on or at.")
        if self.at and self.within:
            raise ValueError("within picks a stretch of `on`, and at is a point. Remove one.")
        if self.at and not self.name:
            raise ValueError('at needs a name for its columns. Add one, such as name = "pin".')
        return self

    @property
    def label(self) -> str | None:
        return self.name or self.on

    def group(self, key: str) -> str | None:
        """The name in the mesh of where it acts, if the case calls it `key`. See `stretches.py`."""
        return f"{key}.within" if self.within else self.on


TIMES_T = "It is multiplied by the load factor t, unless it is a formula that holds t."


class Support(Placed):
    ux: Value | None = optional(f"The displacement along x: a number, or a formula of x, y and t. {TIMES_T}")
    uy: Value | None = optional(f"The displacement along y: a number, or a formula of x, y and t. {TIMES_T}")
    v: _Values | None = optional(
        'The pattern\'s amplitude, or "free": one value for all modes, or one for each. Left out, it follows from the '
        "cut in the corrected theory, and is free in the paper's."
    )


class PlaneTable(Table):
    point: Pair = required("Any point of the plane.")
    normal: Pair = required("The direction from the plane towards the part.")


class CircleTable(Table):
    centre: Pair = required("Where it is at the start.")
    radius: Positive = required("The tool is the disc within it.")


class ToolTable(Table):
    name: Name = required("What its columns in the history begin with.")
    plane: PlaneTable | None = optional("The shape of a platen: all that lies behind a line.")
    circle: CircleTable | None = optional("The shape of a round punch, a roller or a pin.")
    outline: Annotated[list[Pair], Field(min_length=3, max_length=_MOST_CORNERS)] | None = optional(
        "Any other shape: the corners of a polygon, in turn around it."
    )
    ux: Value | None = optional(f"Its displacement along x, by default 0: a number or a formula of t. {TIMES_T}")
    uy: Value | None = optional(f"Its displacement along y, by default 0: a number or a formula of t. {TIMES_T}")
    fx: Value | None = optional(f"The force that drives it along x, in place of ux. {TIMES_T}")
    fy: Value | None = optional(f"The force that drives it along y, in place of uy. {TIMES_T}")
    friction: Annotated[float, Field(ge=0, le=_MOST_FRICTION)] = optional("Coulomb's coefficient.", 0.0)

    @model_validator(mode="after")
    def _one_shape_and_drive(self) -> Self:
        if sum(shape is not None for shape in (self.plane, self.circle, self.outline)) != 1:
            raise ValueError("give one shape: plane, circle or outline.")
        for axis in "xy":
            if getattr(self, f"u{axis}") is not None and getattr(self, f"f{axis}") is not None:
                raise ValueError(f"give either u{axis} or f{axis}: a tool is moved or is driven by a force.")
        return self


class Periodic(Table):
    on: Annotated[list[Name], TWO] = required("Two groups or sides with matching nodes.")
    jump: Vector = optional(
        f"The second side's displacement less the first's. A component may be \"free\". {TIMES_T}", [0, 0]
    )


class Probe(Table):
    name: Name = required("What its columns in the history begin with.")
    at: Pair = required("A point of the undeformed part.")
