"""The tables of the cell and of the part."""

from collections.abc import Callable
from typing import Annotated, Any, Self

from pydantic import (
    ConfigDict,
    Field,
    PlainValidator,
    TypeAdapter,
    WithJsonSchema,
    WrapValidator,
    model_validator,
)

from morphfe.experiments.case.in_memory import is_meshio
from morphfe.experiments.case.schema.values import (
    PLAIN_NUMBER,
    TWO,
    Name,
    NotNegative,
    Number,
    Pair,
    Positive,
    Table,
    as_list,
    chosen,
    listed,
    one_of,
    one_or_several,
    optional,
    required,
)
from morphfe.online.structure.elements import ELEMENTS
from morphfe.online.theories import THEORIES, Paper

HOURGLASS_CHOICES = ("condensed", "paper")
_MOST_REPEATS = 8
_STACKINGS = ("square", "hexagonal")
_RESOLUTIONS = ("coarse", "fine", "converged")
_RESOLVE = ("auto",)
_KINEMATICS = ("fixed", "corotational")


def _elements(value: Any) -> list[str]:
    return [chosen(item, ELEMENTS, "element") for item in as_list(value)]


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
    return chosen(value, HOURGLASS_CHOICES, "hourglass")


_Mesh = Annotated[Name, WrapValidator(_file_or_mesh)]  # or a meshio.Mesh: `file.mesh_of` takes both
_Stacking = Annotated[str, one_of(_STACKINGS, "stacking"), listed(_STACKINGS)]
_Resolution = Annotated[str, one_of(_RESOLUTIONS, "resolution"), listed(_RESOLUTIONS)]
_Kinematics = Annotated[str, one_of(_KINEMATICS, "kinematics"), listed(_KINEMATICS)]
_Resolve = Annotated[str, one_of(_RESOLVE, "resolve"), listed(_RESOLVE)]
_Theory = Annotated[str, one_of(THEORIES, "theory"), listed(THEORIES)]
_Elements = Annotated[list[str], PlainValidator(_elements), WithJsonSchema(one_or_several({"enum": list(ELEMENTS)}))]
_Repeats = Annotated[list[Annotated[int, Field(ge=1, le=_MOST_REPEATS)]], TWO]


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
_Size = Annotated[Annotated[list[Positive], TWO], WrapValidator(_one_or_two)]  # one number stands for both
_A_FIELD = "A number, a formula of x and y, a grid, or data of the mesh."


class CellTable(Table):
    stacking: _Stacking | None = optional("How the holes are arranged. It gives the cell's periods and its modes.")
    size: _Size | None = optional("The distance l between the centres of neighbouring holes; or those along x and y.")
    diameter: _Field | None = optional(f"That of a built-in cell's holes, from 0.05 l to 0.995 l. {_A_FIELD}")
    second_diameter: _Field | None = optional(f"That of every other hole of the square stacking. {_A_FIELD}")
    shape: Annotated[list[_Field], TWO] | None = optional(
        "c1 and c2 of a pore's radius r0 (1 + c1 cos 4a + c2 cos 8a). Each is as for the diameter."
    )
    resolution: _Resolution | None = optional("How finely a built-in cell is meshed. By default fine.")
    mesh: _Mesh | None = optional("The mesh file of your own cell, in place of diameter and resolution.")
    periods: Annotated[list[Pair], TWO] | None = optional(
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
        return {key: as_list(value) if key.lower() == "beta" else value for key, value in given.items()}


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
