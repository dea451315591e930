"""The keys of a case file, format 1. docs/case-files.md describes them."""

from collections.abc import Callable, Iterable
from typing import Annotated, Any, Self

from pydantic import BaseModel, ConfigDict, Field, PlainValidator, WrapValidator, model_validator

from morphfe.fullorder.support.errors import InputError, choose, suggest
from morphfe.online.structure.elements import ELEMENTS
from morphfe.online.theories import THEORIES, Paper

CASE_VERSION = 1
MOST_STEPS = 9999  # the files of steps have four digits


def _one_of(choices: Iterable[str], what: str) -> Any:
    def validate(value: Any) -> str:
        try:
            return choose(str(value), choices, what)
        except InputError as error:
            raise ValueError(str(error)) from error

    return PlainValidator(validate)


def _number_or_formula(value: Any) -> float | str:
    if type(value) not in (int, float, str):
        raise ValueError("must be a number, or a formula in quotes.")
    return value


def _one_or_list(validate: Callable[[Any], Any]) -> Any:
    return PlainValidator(lambda value: [validate(item) for item in (value if isinstance(value, list) else [value])])


Positive = Annotated[float, Field(gt=0, lt=1e100)]
NotNegative = Annotated[float, Field(ge=0, lt=1e100)]
Pair = Annotated[list[float], Field(min_length=2, max_length=2)]
Value = Annotated[float | str, PlainValidator(_number_or_formula)]
Vector = Annotated[list[Value], Field(min_length=2, max_length=2)]
Name = Annotated[str, Field(min_length=1, pattern=r"^[^\x00-\x1f]*$")]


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
        for key in folded.keys() - cls.model_fields.keys():
            raise ValueError(f"unknown key '{key}'. {suggest(key, cls.model_fields)}")
        return folded


class CellTable(Table):
    stacking: Annotated[str, _one_of(("square", "hexagonal"), "stacking")] | None = None
    size: Positive | None = None
    diameter: Positive | None = None
    resolution: Annotated[str, _one_of(("coarse", "fine", "converged"), "resolution")] | None = None
    mesh: Name | None = None
    periods: Annotated[list[Pair], Field(min_length=2, max_length=2)] | None = None
    repeat: Annotated[list[Annotated[int, Field(ge=1, le=8)]], Field(min_length=2, max_length=2)] | None = None
    modes: Name | None = None
    kinematics: Annotated[str, _one_of(("fixed", "corotational"), "kinematics")] = "fixed"
    theory: Annotated[str, _one_of(THEORIES, "theory")] = Paper.name


class Rectangle(Table):
    x: Pair
    y: Pair


class HourglassTable(Table):
    alpha1: NotNegative
    alpha2: float = 0.0
    beta: list[NotNegative]

    @model_validator(mode="before")
    @classmethod
    def _one_beta_for_all(cls, given: Any) -> Any:
        if not isinstance(given, dict):
            return given
        return {key: [v] if key.lower() == "beta" and not isinstance(v, list) else v for key, v in given.items()}


def _hourglass(value: Any, handler: Callable[[Any], Any]) -> Any:
    return handler(value) if isinstance(value, dict) else _one_of(("condensed", "paper"), "hourglass").func(value)


class StructureTable(Table):
    rectangle: Rectangle | None = None
    mesh: Name | None = None
    size: Positive | None = None
    element: Annotated[list[str], _one_or_list(_one_of(ELEMENTS, "element").func)] = []
    hourglass: Annotated[HourglassTable, WrapValidator(_hourglass)] = "condensed"  # type: ignore[assignment]
    local_switch: bool | None = None
    lattice_origin: Pair | None = None
    edges: bool = True


class RegionTable(Table):
    """A [[region]], less the keys of its material."""

    on: Name | None = None
    rectangle: Rectangle | None = None
    solid: bool = True


class Placed(Table):
    """What acts `on` a group or side, or `at` a point. The columns of the history begin with its `label`."""

    on: Name | None = None
    at: Pair | None = None
    name: Name | None = None

    @model_validator(mode="after")
    def _one_place(self) -> Self:
        if self.on and self.at:
            raise ValueError("give either on or at.")
        if self.at and not self.name:
            raise ValueError('at needs a name for its columns. Add one, such as name = "pin".')
        return self

    @property
    def label(self) -> str | None:
        return self.name or self.on


class Support(Placed):
    ux: Value | None = None
    uy: Value | None = None
    v: Annotated[list[float | str], _one_or_list(_number_or_formula)] | None = None


class Periodic(Table):
    on: Annotated[list[Name], Field(min_length=2, max_length=2)]
    jump: Vector = [0, 0]


class Probe(Table):
    name: Name
    at: Pair


class SolverTable(Table):
    steps: Annotated[int, Field(ge=1, le=MOST_STEPS)] = 20
    path: Annotated[list[float], Field(min_length=2)] = [0.0, 1.0]

    @property
    def step_count(self) -> int:
        return self.steps * (len(self.path) - 1)

    @model_validator(mode="after")
    def _few_enough_steps(self) -> Self:
        if self.step_count > MOST_STEPS:
            raise ValueError(f"the legs of the path have more than {MOST_STEPS} steps together. Lower steps.")
        return self


class CaseTable(Table):
    format: Annotated[int, Field(ge=1, le=CASE_VERSION)] = 1
    cell: CellTable | None = None  # without it, the part is solid
    material: dict[str, Any]  # moduli, and a table of them for each group of the cell's mesh
    structure: StructureTable | None = None
    region: list[dict[str, Any]] = []  # a `RegionTable` with the keys of a material
    support: list[Support] = []
    load: list[dict[str, Any]] = []  # each kind has its own keys: see `loads`
    periodic: list[Periodic] = []
    probe: list[Probe] = []
    solver: SolverTable = SolverTable()
