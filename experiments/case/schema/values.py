"""The kinds of values that the keys of a case take, and what all tables share."""

import re
from collections.abc import Collection
from typing import Annotated, Any

from pydantic import (
    BaseModel,
    ConfigDict,
    Field,
    PlainValidator,
    WithJsonSchema,
    model_validator,
)

from morphfe.fullorder.base.errors import InputError, choose, suggest

MOST_STEPS = 9999  # the files of steps have four digits
PLAIN_NUMBER = re.compile(r"[+-]?([0-9]+\.?[0-9]*|\.[0-9]+)(e[+-]?[0-9]+)?", re.IGNORECASE)

LARGEST = 1e100  # products of a few such numbers do not overflow
NUMBER_OR_FORMULA = {"type": ["number", "string"]}


def chosen(value: Any, choices: Collection[str], what: str) -> str:
    """Pydantic adds the key to the message of a ValueError."""
    try:
        return choose(str(value), choices, what)
    except InputError as error:
        raise ValueError(str(error)) from error


def one_of(choices: Collection[str], what: str) -> PlainValidator:
    return PlainValidator(lambda value: chosen(value, choices, what))


def listed(choices: Collection[str]) -> WithJsonSchema:
    return WithJsonSchema({"enum": list(choices)})


def one_or_several(item: dict[str, Any]) -> dict[str, Any]:
    """The JSON schema of a value that may stand alone or in a list."""
    return {"anyOf": [item, {"type": "array", "items": item}]}


def as_list(value: Any) -> list[Any]:
    return value if isinstance(value, list) else [value]


def number_or_formula(value: Any) -> float | str:
    if type(value) not in (int, float, str):
        raise ValueError("must be a number, or a formula in quotes.")
    return value


TWO = Field(min_length=2, max_length=2)

Positive = Annotated[float, Field(gt=0, lt=LARGEST)]
NotNegative = Annotated[float, Field(ge=0, lt=LARGEST)]
Number = Annotated[float, Field(gt=-LARGEST, lt=LARGEST)]
Pair = Annotated[list[Number], TWO]
Name = Annotated[str, Field(min_length=1, pattern=r"^[^\x00-\x1f]*$")]
Value = Annotated[float | str, PlainValidator(number_or_formula), WithJsonSchema(NUMBER_OR_FORMULA)]
Vector = Annotated[list[Value], TWO]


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
