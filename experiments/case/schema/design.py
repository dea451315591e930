"""The tables of measured curves, and of a design."""

import math
from typing import Annotated, Self

from pydantic import (
    Field,
    model_validator,
)

from morphfe.experiments.case.schema.values import (
    LARGEST,
    MOST_STEPS,
    TWO,
    Name,
    Pair,
    Positive,
    Table,
    listed,
    one_of,
    optional,
    required,
)

_MOST_STARTS = 1000
_CHECKS = ("resolved", "zones")


_Check = Annotated[str, one_of(_CHECKS, "check"), listed(_CHECKS)]


class _CurveInFile(Table):
    displacement: Name | None = optional("The title of that column. By default the one that sounds like it.")
    force: Name | None = optional("The title of that column. By default the one that sounds like it.")
    scale: Pair = optional("Factors that take the two columns to the case's units, such as [1, 1000] for kN.", [1, 1])
    of: Name | None = optional("The tool, support or load that it was measured at. By default the main one.")


class Measured(_CurveInFile):
    file: Name = required("A CSV file, as a testing machine writes it.")


class Vary(Table):
    key: Name = required("A value of the holes, such as cell.diameter, or a constant such as material.c10.")
    range: Pair = required("The least and the largest value.")
    grid: Annotated[list[Annotated[int, Field(ge=1)]], TWO] | None = optional(
        "The columns and rows of a field's control values. Without it, the key is one number."
    )

    @model_validator(mode="after")
    def _has_room(self) -> Self:
        if self.range[0] == self.range[1]:
            raise ValueError("the two ends of range are the same. Give the value in the case instead.")
        return self


class TargetTable(_CurveInFile):
    column: Name | None = optional("A force, a displacement or an energy of history.csv, such as top_fy.")
    values: list[Annotated[float, Field(allow_inf_nan=True)]] | None = optional(
        "One for each step; nan where it is free."
    )
    file: Name | None = optional("In place of values: a measured curve, as a testing machine writes it.")
    weight: Positive = optional("Of its distances, against those of other targets.", 1.0)
    case: Name | None = optional("The file of another load case, which gets the same values. By default this one.")

    @model_validator(mode="after")
    def _one_curve(self) -> Self:
        if (self.values is None) == (self.file is None):
            raise ValueError("give either values or file.")
        if self.values is not None and self.column is None:
            raise ValueError('say which column the values are for, as in column = "top_fy".')
        given = [abs(each) for each in self.values or () if not math.isnan(each)]
        if self.values is not None and not 0 <= max(given, default=-1) < LARGEST:
            raise ValueError("values needs at least one number, and none may be infinite.")
        return self


class DesignTable(Table):
    vary: Annotated[list[Vary], Field(min_length=1)] = required("A value that the design chooses.")
    target: list[TargetTable] = optional("A curve that the design is to meet.", [])
    tolerance: Annotated[float, Field(gt=0, lt=1)] = optional("The distance at which a target counts as met.", 0.02)
    largest_slope: Positive = optional("The change of a hole's width to the next, over their ligament.", 0.16)
    largest_mass: Positive | None = optional("A limit on the volume of the rubber, times the density.")
    density: Positive = optional("Of the rubber, for the mass.", 1.0)
    largest_stress: Positive | None = optional("A limit on the peak stress in the ligaments.")
    method: Name | None = optional("That of the trial runs. By default hybrid, or exact if a material varies.")
    runs: Annotated[int, Field(ge=1, le=MOST_STEPS)] | None = optional(
        "The most trial designs for each start. By default 120, or 40 if the part is large."
    )
    starts: Annotated[int, Field(ge=1, le=_MOST_STARTS)] = optional("The case's own design, and random ones.", 1)
    seed: Annotated[int, Field(ge=0)] = optional("Of those.", 0)
    check: _Check | None = optional("How the design is checked. By default resolved, unless the part is large.")
