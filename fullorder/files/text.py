"""The one place where users' files are found and decoded."""

import codecs
import unicodedata
from pathlib import Path

from morphfe.fullorder.base.errors import InputError

# The mark of UTF-32 begins with that of UTF-16, so it is tried first.
_BYTE_ORDER_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_END_OF_FILE = "\x1a"  # which some old Windows programs append
_NON_BREAKING_SPACES = "\u00a0\u2007\u202f"
_LOOK_ALIKE_CATEGORIES = ("Zs", "Cf", "Pd", "Pi", "Pf", "Sm")  # spaces, invisible marks, dashes, quotes, signs


def _encoding(raw: bytes) -> str:
    for mark, encoding in _BYTE_ORDER_MARKS:
        if raw.startswith(mark):
            return encoding
    # Our formats begin with ASCII, so a zero byte there gives away UTF-16 without a mark.
    if raw[:1] == b"\0":
        return "utf-16-be"
    if raw[1:2] == b"\0":
        return "utf-16-le"
    return "utf-8"


def resolve_path(folder: Path, written: str) -> Path:
    """A path as a file in `folder` writes it. Its separators and letter case may be those of Windows."""
    path = folder
    for part in Path(written.replace("\\", "/")).parts:
        alike = []
        if not (path / part).exists() and path.is_dir():
            alike = [entry.name for entry in path.iterdir() if entry.name.casefold() == part.casefold()]
        if len(alike) > 1:
            raise InputError(f"'{written}' could be any of {alike} in {path}. Write it in its exact letter case.")
        path = path / (alike[0] if alike else part)
    return path


def read_bytes(path: Path) -> bytes:
    try:
        return path.read_bytes()
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror}. Check the path.") from error


def decode(raw: bytes, fallback: str | None = None) -> str:
    """The text with Unix line ends.

    What is not Unicode is read in the code page `fallback`. Without one it becomes U+FFFD: harmless in a comment.
    """
    encoding = _encoding(raw)
    try:
        text = raw.decode(encoding)
    except UnicodeDecodeError:
        text = raw.decode(fallback if fallback and encoding == "utf-8" else encoding, errors="replace")
    text = text.lstrip("\ufeff").rstrip(_END_OF_FILE)
    return text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")


def read_text(path: Path) -> str:
    return decode(read_bytes(path))


def look_alike(text: str) -> str:
    """A sentence, with a space in front, that names a character which only looks like a plain one; or nothing."""
    for character in text:
        code = f"U+{ord(character):04X}"
        if character in _NON_BREAKING_SPACES:
            return f" It holds a non-breaking space ({code}). Delete it, or type a plain space."
        if not character.isascii() and unicodedata.category(character) in _LOOK_ALIKE_CATEGORIES:
            name = unicodedata.name(character, "special character").lower()
            return f" It holds a {name} ({code}). Type it again with plain characters."
    return ""
