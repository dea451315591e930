"""The table of a whole case, and that of its solver."""

from typing import Annotated, Any, Self

from pydantic import (
    Field,
    model_validator,
)

from morphfe.experiments.case.schema.design import DesignTable, Measured
from morphfe.experiments.case.schema.part import CellTable, StructureTable
from morphfe.experiments.case.schema.rig import TIMES_T, Periodic, Probe, Support, ToolTable
from morphfe.experiments.case.schema.values import (
    MOST_STEPS,
    Number,
    Table,
    listed,
    one_of,
    optional,
    required,
)

CASE_VERSION = 1
ARC_LENGTH = "arc-length"
_CONTROLS = ("load", ARC_LENGTH)


_Control = Annotated[str, one_of(_CONTROLS, "control"), listed(_CONTROLS)]


class SolverTable(Table):
    steps: Annotated[int, Field(ge=1, le=MOST_STEPS)] = optional("The number of equal steps in each leg.", 20)
    path: Annotated[list[Number], Field(min_length=2)] = optional(
        "The values that the load factor t goes through. A leg leads from one to the next.", [0.0, 1.0]
    )
    control: _Control = optional("With arc-length, t may fall, and unstable branches are followed too.", _CONTROLS[0])

    @property
    def step_count(self) -> int:
        legs = len(self.path) - 1
        return self.steps * legs

    @model_validator(mode="after")
    def _few_enough_steps(self) -> Self:
        if self.step_count > MOST_STEPS:
            raise ValueError(f"the legs of the path have more than {MOST_STEPS} steps together. Lower steps.")
        if self.control == ARC_LENGTH and (len(self.path) > 2 or self.path[0] or not self.path[1]):
            raise ValueError("arc-length follows one leg from t = 0, forwards and back. Leave out path.")
        return self


class CaseTable(Table):
    """The keys of `material`, `region` and `load` depend on the law or the kind, and are checked by their own files."""

    format: Annotated[int, Field(ge=1, le=CASE_VERSION)] = optional("The version of the format of case files.", 1)
    cell: CellTable | None = optional("The periodic cell of the perforated material. Without it, the part is solid.")
    material: dict[str, Any] = required("The base material. A group of the mesh may have its own: [material.GROUP].")
    structure: StructureTable | None = optional("The part and its elements.")
    region: list[dict[str, Any]] = optional("A piece of the part without holes, or with all of them meshed.", [])
    support: list[Support] = optional("Prescribed displacements and amplitudes. What is left out is free.", [])
    tool: list[ToolTable] = optional("A rigid body that presses on the part, and may lift off again.", [])
    load: list[dict[str, Any]] = optional(f"A load. {TIMES_T}", [])
    periodic: list[Periodic] = optional("Two sides of the part that deform alike.", [])
    probe: list[Probe] = optional("A point whose displacement and RVE are reported.", [])
    solver: SolverTable = optional("How the load is applied.", SolverTable())
    measured: list[Measured] = optional("A curve from a test, which the report draws beside the computed one.", [])
    design: DesignTable | None = optional("What `morphfe design` varies, and the curves that it is to meet.")

    @model_validator(mode="after")
    def _has_one_path(self) -> Self:
        if self.solver.control == ARC_LENGTH and any(tool.friction for tool in self.tool):
            raise ValueError(
                "arc-length cannot follow a tool with friction, which has no unstable branch to go back along. "
                "Remove solver.control, or the friction."
            )
        return self
