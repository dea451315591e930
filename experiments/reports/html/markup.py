"""HTML from Python. A plain string is always escaped, so a user's text cannot become markup by an oversight."""

from html import escape
from typing import Any

_WITHOUT_END_TAG = ("img", "input", "meta")


class Markup(str):
    """Text that is HTML already."""


def joined(*parts: str) -> Markup:
    return Markup("".join(part if isinstance(part, Markup) else escape(part) for part in parts))


def tag(element: str, /, *children: str, **attributes: Any) -> Markup:
    """In the name of an attribute, `_` stands for `-`, and is dropped at the end. None and False leave it out."""
    written = "".join(
        f' {name.rstrip("_").replace("_", "-")}="{"" if value is True else escape(str(value))}"'
        for name, value in attributes.items()
        if value is not None and value is not False
    )
    if element in _WITHOUT_END_TAG:
        return Markup(f"<{element}{written}>")
    return Markup(f"<{element}{written}>{joined(*children)}</{element}>")


def prose(text: str) -> Markup:
    """A message, with the commands that stand between its backticks set as code."""
    pieces = text.split("`")
    if len(pieces) % 2 == 0:
        return joined(text)
    return joined(*(tag("code", piece) if number % 2 else piece for number, piece in enumerate(pieces)))


def figure(content: Markup, caption: str) -> Markup:
    return tag("figure", content, tag("figcaption", caption))


def side_by_side(*parts: Markup) -> Markup:
    """In columns, where the page is wide enough."""
    return tag("div", *parts, class_="columns")
