"""What the readers share: text, numbers in text or binary, XML, HDF5, and the limits on their size."""

import re
from pathlib import Path
from typing import Any
from xml.etree import ElementTree

import numpy as np

from morphfe.fullorder.base.arrays import Array
from morphfe.fullorder.base.errors import InputError
from morphfe.fullorder.files.text import decode, look_alike, read_bytes

# Names that are not UTF-8 are most often in Windows' western code page. A wrong guess only shows as an unknown group.
_CODE_PAGE = "cp1252"
_LONGEST_QUOTE = 40
_LARGEST_NUMBER = 8  # bytes

# A compressed or structured mesh takes little room in its file, however large it is.
MOST_ITEMS = 10**7  # points, or cells
MOST_VALUES_OF_A_CELL = 11  # nine nodes, their count and a type


def announced(count: int, what: str, most: int = MOST_ITEMS) -> int:
    """A `count` from a file, checked before anything is made of that size."""
    if not 0 <= count <= most:
        raise InputError(f"it announces {count:,} {what}, and morphfe reads up to {most:,}. Use a coarser mesh.")
    return count


def hdf5_values(dataset: Any, most: int) -> Array:
    """The array, unless it would inflate to more than the `most` values that the file's counts need."""
    if dataset.nbytes > max(_LARGEST_NUMBER * most, dataset.id.get_storage_size()):
        raise ValueError(f"{dataset.name} holds more than the {most} values that are announced")
    return np.asarray(dataset[()])


def text_of(raw: bytes) -> str:
    return decode(raw, _CODE_PAGE)


def mesh_text(path: Path) -> str:
    return text_of(read_bytes(path))


def real(word: str) -> float:
    """A number, which may have Fortran's exponent, as in 1.5D-3."""
    try:
        return float(word)
    except ValueError:
        return _fortran_real(word)


def _fortran_real(word: str) -> float:
    # An exponent of three digits takes the place of its letter, as in 1.5-100.
    parts = re.fullmatch(r"([+-]?(?:\d+\.?\d*|\.\d+))(?:[dD]([+-]?\d+)|([+-]\d{3}))", word)
    if parts is None:
        hint = " Write decimals with a point." if "," in word else look_alike(word)
        raise ValueError(f"'{word[:_LONGEST_QUOTE]}' is not a number.{hint}".removesuffix("."))
    return float(f"{parts[1]}e{parts[2] or parts[3]}")


def whole(word: str) -> int:
    try:
        return int(word)
    except ValueError:
        value = real(word)
    if not value.is_integer():
        raise ValueError(f"'{word[:_LONGEST_QUOTE]}' is not a whole number")
    return int(value)


class Numbers:
    """The numbers of one section of a file, read in order."""

    def __init__(self, section: str, body: bytes, byte_order: str | None = None) -> None:
        """`byte_order` is "<" or ">" for binary content, and None for text."""
        self.section = section
        self.binary = byte_order is not None
        self._byte_order = byte_order
        self._body = body
        self._words = [] if self.binary else body.decode(errors="replace").split()
        self._position = 0

    @property
    def exhausted(self) -> bool:
        return not (self._body[self._position :].strip() if self.binary else self._position < len(self._words))

    def take(self, dtype: str, count: int) -> list:
        """`count` numbers, which a binary file holds as the NumPy type `dtype`."""
        start = self._position
        self._position += count * np.dtype(dtype).itemsize if self.binary else count
        if not start <= self._position <= len(self._body if self.binary else self._words):
            raise ValueError(f"{self.section} ends early")
        if self.binary:
            return np.frombuffer(self._body, f"{self._byte_order}{dtype}", count, start).tolist()
        return list(map(real if dtype.startswith("f") else whole, self._words[start : self._position]))

    def one(self, dtype: str) -> int:
        return self.take(dtype, 1)[0]

    def count_in_text(self) -> int:
        """A count on a line of its own, which is text even in a binary file."""
        if not self.binary:
            return self.one("i4")
        start = self._position
        self._position = self._body.index(b"\n", start) + 1
        return int(self._body[start : self._position])

    def finish(self) -> None:
        if not self.exhausted:
            raise ValueError(f"{self.section} holds more than it announces")


def parse_xml(raw: bytes) -> ElementTree.Element:
    """The root, with the name spaces taken off all tags. Nothing outside the text is fetched."""
    text = re.sub(r"^\s*<\?xml[^>]*\?>", "", text_of(raw))  # an editor may have changed the encoding that it declares
    try:
        root = ElementTree.fromstring(text)
    except ElementTree.ParseError as error:
        raise ValueError(f"its XML breaks off: {error}") from error
    for element in root.iter():
        element.tag = element.tag.rpartition("}")[2]
    return root


def attribute(element: ElementTree.Element, name: str) -> str:
    if name not in element.attrib:
        raise ValueError(f"<{element.tag}> lacks {name}")
    return element.attrib[name]


def child(element: ElementTree.Element, path: str) -> ElementTree.Element:
    found = element.find(path)
    if found is None:
        raise ValueError(f"<{element.tag}> lacks {path}")
    return found
