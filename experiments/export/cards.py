"""The lines of an Abaqus deck that need nothing but their own numbers."""

import re
from collections.abc import Iterable, Iterator

import numpy as np

from morphfe.fullorder.base.arrays import Array
from morphfe.fullorder.base.errors import InputError
from morphfe.fullorder.laws.material import PAPERS_LAW, Material

_IN_A_LINE = 8
_LONGEST_NAME = 60
_NO_TERM = 1e12


def line(*entries: object) -> str:
    """CalculiX reads 20 characters of a number."""
    return ", ".join(f"{each + 0.0:.12g}" if isinstance(each, float) else str(each) for each in entries)


def lines(entries: list) -> Iterator[str]:
    return (line(*entries[first : first + _IN_A_LINE]) for first in range(0, len(entries), _IN_A_LINE))


def numbered(numbers: Array, rows: Array) -> Iterator[str]:
    """Numbers count from 0 here, and from 1 in a deck."""
    return (line(number + 1, *row) for number, row in zip(numbers.tolist(), rows.tolist()))


def members(keyword: str, name: str, numbers: Array) -> list[str]:
    return [f"*{keyword}, {keyword}={name}", *lines((numbers + 1).tolist())]


def own_name(name: str, taken: Iterable[str]) -> str:
    """A user's `name` as a deck can hold it, and unlike all that are `taken`."""
    plain = re.sub("[^A-Z0-9]", "_", name.upper())[:_LONGEST_NAME]
    plain = plain if plain[0].isalpha() else f"N{plain}"
    while plain in taken:
        plain += "_"
    return plain


def _nearest_polynomial(material: Material) -> list[float]:
    """To the paper's law, which Abaqus lacks. That couples shear to the volume, whose giving way lowers its a2."""
    a1, a2, _ = material.constants
    coupling = 4 * a2 + 2 * a1 / 3
    return [a1, max(a2 - coupling**2 / (2 * material.bulk_modulus), 0.0)]


def hyperelastic(material: Material) -> list[str]:
    constants = material.named_constants()
    d1 = 2 / material.bulk_modulus
    if material.law == "ogden":
        terms = len(constants["mu"])
        form, numbers = f"OGDEN, N={terms}", np.column_stack([constants["mu"], constants["alpha"]]).ravel().tolist()
    elif material.law == "mooney-rivlin":
        terms, form, numbers = 1, "MOONEY-RIVLIN", [constants["c10"], constants["c01"]]
    elif material.law == "neo-hookean":
        terms, form, numbers = 1, "NEO HOOKE", [constants["mu"] / 2]
    elif material.law == "yeoh":
        terms, form, numbers = 3, "YEOH", list(material.constants[:-1])
    elif material.law == PAPERS_LAW:
        terms, form, numbers = 2, "REDUCED POLYNOMIAL, N=2", _nearest_polynomial(material)
    else:
        raise InputError(f"Abaqus has no law '{material.law}'. Fit another one with `morphfe design`.")
    # The further volumetric terms are (J - 1)^4 / D2 and so on. CalculiX would put a value of its own for a zero.
    return [f"*HYPERELASTIC, {form}", *lines([*numbers, d1, *[_NO_TERM * d1] * (terms - 1)])]
