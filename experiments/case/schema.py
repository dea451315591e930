"""The keys of a case file, format 1. Editors show the descriptions, and docs/case-files.md says more."""

import math
import re
from collections.abc import Callable, Collection
from typing import Annotated, Any, Self

from pydantic import (
    BaseModel,
    ConfigDict,
    Field,
    PlainValidator,
    TypeAdapter,
    WithJsonSchema,
    WrapValidator,
    model_validator,
)

from morphfe.experiments.case.in_memory import is_meshio
from morphfe.fullorder.base.errors import InputError, choose, suggest
from morphfe.online.structure.elements import ELEMENTS
from morphfe.online.theories import THEORIES, Paper

CASE_VERSION = 1
MOST_STEPS = 9999  # the files of steps have four digits
ARC_LENGTH = "arc-length"
HOURGLASS_CHOICES = ("condensed", "paper")
PLAIN_NUMBER = re.compile(r"[+-]?([0-9]+\.?[0-9]*|\.[0-9]+)(e[+-]?[0-9]+)?", re.IGNORECASE)

_MOST_REPEATS = 8
_MOST_STARTS = 1000
_MOST_CORNERS = 2000
_MOST_FRICTION = 1000
_LARGEST = 1e100  # products of a few such numbers do not overflow
_NUMBER_OR_FORMULA = {"type": ["number", "string"]}


def _chosen(value: Any, choices: Collection[str], what: str) -> str:
    """Pydantic adds the key to the message of a ValueError."""
    try:
        return choose(str(value), choices, what)
    except InputError as error:
        raise ValueError(str(error)) from error


def _one_of(choices: Collection[str], what: str) -> PlainValidator:
    return PlainValidator(lambda value: _chosen(value, choices, what))


def _listed(choices: Collection[str]) -> WithJsonSchema:
    return WithJsonSchema({"enum": list(choices)})


def one_or_several(item: dict[str, Any]) -> dict[str, Any]:
    """The JSON schema of a value that may stand alone or in a list."""
    return {"anyOf": [item, {"type": "array", "items": item}]}


def _as_list(value: Any) -> list[Any]:
    return value if isinstance(value, list) else [value]


def _number_or_formula(value: Any) -> float | str:
    if type(value) not in (int, float, str):
        raise ValueError("must be a number, or a formula in quotes.")
    return value


def _numbers_or_formulas(value: Any) -> list[float | str]:
    return [_number_or_formula(item) for item in _as_list(value)]


def _elements(value: Any) -> list[str]:
    return [_chosen(item, ELEMENTS, "element") for item in _as_list(value)]


def _file_or_mesh(value: Any, as_file: Callable[[Any], str]) -> Any:
    if is_meshio(value):
        return value
    if not isinstance(value, str | int):
        raise ValueError(f"a {type(value).__name__} is no mesh. Give a file's name or, in Python, a meshio.Mesh.")
    return as_file(value)


def _number_or_table(value: Any, as_table: Callable[[Any], Any]) -> Any:
    if isinstance(value, dict):
        return as_table(value)
    if type(value) not in (int, float, str):
        raise ValueError('must be a number, a formula in quotes, { grid = [[...]] } or { data = "NAME" }.')
    return float(value) if isinstance(value, str) and PLAIN_NUMBER.fullmatch(value.strip()) else value


def _one_or_two(value: Any, as_pair: Callable[[Any], Any]) -> Any:
    return as_pair(value) if isinstance(value, list) else [_POSITIVE.validate_python(value, strict=True)] * 2


def _choice_or_constants(value: Any, as_table: Callable[[Any], Any]) -> Any:
    if isinstance(value, dict):
        return as_table(value)
    return _chosen(value, HOURGLASS_CHOICES, "hourglass")


_TWO = Field(min_length=2, max_length=2)
_STACKINGS = ("square", "hexagonal")
_RESOLUTIONS = ("coarse", "fine", "converged")
_CHECKS = ("resolved", "zones")
_RESOLVE = ("auto",)
_CONTROLS = ("load", ARC_LENGTH)
_KINEMATICS = ("fixed", "corotational")

Positive = Annotated[float, Field(gt=0, lt=_LARGEST)]
NotNegative = Annotated[float, Field(ge=0, lt=_LARGEST)]
Number = Annotated[float, Field(gt=-_LARGEST, lt=_LARGEST)]
Pair = Annotated[list[Number], _TWO]
Name = Annotated[str, Field(min_length=1, pattern=r"^[^\x00-\x1f]*$")]
Value = Annotated[float | str, PlainValidator(_number_or_formula), WithJsonSchema(_NUMBER_OR_FORMULA)]
Vector = Annotated[list[Value], _TWO]
_Values = Annotated[
    list[float | str], PlainValidator(_numbers_or_formulas), WithJsonSchema(one_or_several(_NUMBER_OR_FORMULA))
]
_Mesh = Annotated[Name, WrapValidator(_file_or_mesh)]  # or a meshio.Mesh: `file.mesh_of` takes both
_Stacking = Annotated[str, _one_of(_STACKINGS, "stacking"), _listed(_STACKINGS)]
_Resolution = Annotated[str, _one_of(_RESOLUTIONS, "resolution"), _listed(_RESOLUTIONS)]
_Kinematics = Annotated[str, _one_of(_KINEMATICS, "kinematics"), _listed(_KINEMATICS)]
_Resolve = Annotated[str, _one_of(_RESOLVE, "resolve"), _listed(_RESOLVE)]
_Check = Annotated[str, _one_of(_CHECKS, "check"), _listed(_CHECKS)]
_Control = Annotated[str, _one_of(_CONTROLS, "control"), _listed(_CONTROLS)]
_Theory = Annotated[str, _one_of(THEORIES, "theory"), _listed(THEORIES)]
_Elements = Annotated[list[str], PlainValidator(_elements), WithJsonSchema(one_or_several({"enum": list(ELEMENTS)}))]
_Repeats = Annotated[list[Annotated[int, Field(ge=1, le=_MOST_REPEATS)]], _TWO]


def is_free(value: float | str) -> bool:
    return isinstance(value, str) and value.strip().lower() == "free"


def optional(description: str, default: Any = None) -> Any:
    """A key that may be left out."""
    return Field(default, description=description)


def required(description: str) -> Any:
    return Field(description=description)


class Table(BaseModel):
    """Keys may come in any letter case. An unknown one is an error that offers the nearest."""

    model_config = ConfigDict(strict=True, allow_inf_nan=False, frozen=True, defer_build=True)

    @model_validator(mode="before")
    @classmethod
    def _fold_keys(cls, given: Any) -> Any:
        if not isinstance(given, dict):
            return given
        folded = {key.strip().lower(): value for key, value in given.items()}
        if len(folded) < len(given):
            raise ValueError(f"among {', '.join(given)}, a key is there twice in different letter case. Remove one.")
        for key in folded:
            if key not in cls.model_fields:
                raise ValueError(f"unknown key '{key}'. {suggest(key, cls.model_fields)}")
        return folded


class FieldTable(Table):
    grid: Annotated[list[Annotated[list[Number], Field(min_length=1)]], Field(min_length=1)] | None = optional(
        "Rows of values from the bottom to the top, bilinear over the part's bounding box."
    )
    data: Name | None = optional("The name of point or cell data of the part's mesh.")

    @model_validator(mode="after")
    def _one_source(self) -> Self:
        if (self.grid is None) == (self.data is None):
            raise ValueError("give either grid or data.")
        if self.grid and len({len(row) for row in self.grid}) > 1:
            raise ValueError("the rows of grid differ in length. Give each as many values.")
        return self


_POSITIVE = TypeAdapter(Annotated[Positive, Field(allow_inf_nan=False)], config=ConfigDict(defer_build=True))

FieldValue = float | str | FieldTable
_Field = Annotated[FieldTable, WrapValidator(_number_or_table)]  # or a number or a formula
_Size = Annotated[Annotated[list[Positive], _TWO], WrapValidator(_one_or_two)]  # one number stands for both
_A_FIELD = "A number, a formula of x and y, a grid, or data of the mesh."


class CellTable(Table):
    stacking: _Stacking | None = optional("How the holes are arranged. It gives the cell's periods and its modes.")
    size: _Size | None = optional("The distance l between the centres of neighbouring holes; or those along x and y.")
    diameter: _Field | None = optional(f"That of a built-in cell's holes, from 0.05 l to 0.995 l. {_A_FIELD}")
    second_diameter: _Field | None = optional(f"That of every other hole of the square stacking. {_A_FIELD}")
    shape: Annotated[list[_Field], _TWO] | None = optional(
        "c1 and c2 of a pore's radius r0 (1 + c1 cos 4a + c2 cos 8a). Each is as for the diameter."
    )
    resolution: _Resolution | None = optional("How finely a built-in cell is meshed. By default fine.")
    mesh: _Mesh | None = optional("The mesh file of your own cell, in place of diameter and resolution.")
    periods: Annotated[list[Pair], _TWO] | None = optional(
        "The two vectors along which the mesh repeats. By default the stacking's, or the sides of the bounding box."
    )
    repeat: _Repeats | None = optional(
        "How many copies of the mesh, along each of its periods, make up the cell. By default as its modes say."
    )
    modes: Name | None = optional("A file from `morphfe modes`, in place of the stacking's modes.")
    kinematics: _Kinematics = optional("In the paper's theory, whether the modes rotate with the material.", "fixed")
    theory: _Theory = optional(
        "The paper's theory, or the corrected one, which is closer to a real part. A part with zones has the latter.",
        Paper.name,
    )
    contact: bool = optional("Whether the walls of each hole press on each other, without friction.", False)


class Rectangle(Table):
    x: Pair = required("The left and the right side.")
    y: Pair = required("The lower and the upper side.")


class Stretch(Table):
    x: Pair | None = optional("Its left and its right end. By default it has none.")
    y: Pair | None = optional("Its lower and its upper end. By default it has none.")


class HourglassTable(Table):
    alpha1: NotNegative = required("The stiffness of the hourglass mode of each displacement, in the unit of stress.")
    alpha2: float = optional("The coupling of the two displacements' hourglass modes, in the unit of stress.", 0.0)
    beta: Annotated[list[NotNegative], WithJsonSchema(one_or_several({"type": "number", "minimum": 0}))] = required(
        "The stiffness of the amplitudes' hourglass modes: one value for all modes, or one for each."
    )

    @model_validator(mode="before")
    @classmethod
    def _one_beta_for_all(cls, given: Any) -> Any:
        if not isinstance(given, dict):
            return given
        return {key: _as_list(value) if key.lower() == "beta" else value for key, value in given.items()}


class ImperfectionTable(Table):
    diameter: NotNegative = optional("The standard deviation of each hole's diameter.", 0.0)
    position: NotNegative = optional("The standard deviation of each hole's centre, along x and along y.", 0.0)
    seed: Annotated[int, Field(ge=0)] = optional("Another number gives other holes.", 0)


class StructureTable(Table):
    rectangle: Rectangle | None = optional("A rectangular part, which morphfe meshes.")
    mesh: _Mesh | None = optional("The mesh file of the part, without its holes, in place of rectangle and size.")
    size: Positive | None = optional("The size of a rectangle's elements.")
    edge_size: Positive | None = optional("Grades a rectangle: the size of the elements along its four sides.")
    growth: Annotated[float, Field(ge=1.01, le=2)] = optional(
        "In a graded rectangle, the ratio of each element's size to that of the one before, up to size.", 1.2
    )
    element: _Elements = optional("The element and its integration rule, or one for each shape of a mixed mesh.", [])
    hourglass: Annotated[HourglassTable, WrapValidator(_choice_or_constants)] = optional(
        "How Q4G1 elements are stabilized: condensed, paper, or a table of constants.", "condensed"
    )
    local_switch: bool | None = optional(
        "Whether Q4G1 elements that oscillate get four points. By default they do if hourglass is condensed."
    )
    lattice_origin: Pair | None = optional(
        "Where a corner of the cell's bounding box lies. By default at the part's lower left corner."
    )
    thickness: Positive = optional("Forces, moments and energies, given and reported, are those of a part so thick.", 1)
    contact: bool = optional("Whether all faces of the part press on each other, those of its holes too.", False)
    edges: bool = optional("Whether the corrected theory has its terms for the edges of the part.", True)
    resolve: _Resolve | None = optional("With auto, holes are meshed wherever homogenization is known to fail.")
    rim: NotNegative | None = optional("Holes nearer than this to the outline are left out. By default it cuts them.")
    imperfection: ImperfectionTable | None = optional("Random sizes and places of the holes that are meshed.")


class RegionTable(Table):
    """A [[region]], less the keys of its material."""

    on: Name | None = optional("A group of elements of the part's mesh.")
    rectangle: Rectangle | None = optional("The elements in this rectangle, in place of a group.")
    solid: bool = optional("Whether the region has no holes. That is so unless it is resolved.", True)
    resolved: bool = optional("Makes it a zone, in which every hole is meshed. It grows to the next seams.", False)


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


_TIMES_T = "It is multiplied by the load factor t, unless it is a formula that holds t."


class Support(Placed):
    ux: Value | None = optional(f"The displacement along x: a number, or a formula of x, y and t. {_TIMES_T}")
    uy: Value | None = optional(f"The displacement along y: a number, or a formula of x, y and t. {_TIMES_T}")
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
    ux: Value | None = optional(f"Its displacement along x, by default 0: a number or a formula of t. {_TIMES_T}")
    uy: Value | None = optional(f"Its displacement along y, by default 0: a number or a formula of t. {_TIMES_T}")
    fx: Value | None = optional(f"The force that drives it along x, in place of ux. {_TIMES_T}")
    fy: Value | None = optional(f"The force that drives it along y, in place of uy. {_TIMES_T}")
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
    on: Annotated[list[Name], _TWO] = required("Two groups or sides with matching nodes.")
    jump: Vector = optional(
        f"The second side's displacement less the first's. A component may be \"free\". {_TIMES_T}", [0, 0]
    )


class Probe(Table):
    name: Name = required("What its columns in the history begin with.")
    at: Pair = required("A point of the undeformed part.")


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
    grid: Annotated[list[Annotated[int, Field(ge=1)]], _TWO] | None = optional(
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
        if self.values is not None and not 0 <= max(given, default=-1) < _LARGEST:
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
    load: list[dict[str, Any]] = optional(f"A load. {_TIMES_T}", [])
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
