"""The syntax of a deck: from its lines, and those of the files that it includes, to cards."""

import re
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from pathlib import Path
from typing import NamedTuple

from morphfe.fullorder.base.errors import InputError
from morphfe.fullorder.files.text import resolve_path
from morphfe.fullorder.meshes.formats.abaqus.keywords import KNOWN, PARAMETERS
from morphfe.fullorder.meshes.formats.content import mesh_text, real, whole

_SHORTEST_ABBREVIATION = 3
_FLAGS = ("generate", "internal", "unsorted")  # the parameters without a value


class DeckLine(NamedTuple):
    file: str  # empty for the main file
    number: int
    text: str

    @property
    def fields(self) -> list[str]:
        """The text between commas, without quotes. Empty fields stay, except at the end."""
        if '"' in self.text:
            fields = [part.replace('"', "") for part in re.findall(r'((?:"[^"]*"|[^,])*),', self.text + ",")]
        else:
            fields = self.text.split(",")
        fields = [part.strip() for part in fields]
        while fields and not fields[-1]:
            fields.pop()
        return fields

    def error(self, cause: str) -> InputError:
        where = f"line {self.number} of {self.file}" if self.file else f"line {self.number}"
        return InputError(f"{where}: {cause}")

    def real(self, word: str) -> float:
        """An empty field is zero."""
        try:
            return real(word or "0")
        except ValueError as error:
            raise self._not_a_number(word, error) from error

    def whole(self, word: str) -> int:
        try:
            return whole(word)
        except ValueError as error:
            raise self._not_a_number(word, error) from error

    def _not_a_number(self, word: str, error: ValueError) -> InputError:
        if word.startswith("<"):
            return self.error(f"morphfe does not evaluate *Parameter. Write the value of {word} in its place.")
        return self.error(f"{error}. Give numbers here, with commas between them.")


@dataclass
class Card:
    """A keyword line with its data lines."""

    line: DeckLine
    keyword: str  # in full, in lower case and without blanks
    parameters: dict[str, str]
    rows: list[DeckLine] = field(default_factory=list)

    @property
    def written(self) -> str:
        return self.line.text.partition(",")[0].strip()

    def required(self, parameter: str) -> str:
        if not self.parameters.get(parameter):
            raise self.line.error(f"{self.written} lacks its parameter {parameter.upper()}. Add it.")
        return self.parameters[parameter]


def read_cards(path: Path) -> list[Card]:
    cards: list[Card] = []
    for line in _lines(path, ()):
        if line.text.startswith("*"):
            cards.append(_card(line))
        elif cards:
            cards[-1].rows.append(line)
        elif re.match(r"\d+\s*,", line.text):
            raise line.error("data stands before any keyword. Put *Node or *Element above it.")
    return cards


def _lines(path: Path, including: tuple[Path, ...]) -> Iterator[DeckLine]:
    """The lines that say something, with those of other files in their place."""
    if path.resolve() in including:
        raise InputError(f"its *Include lines form a loop through {path.name}. Remove one.")
    for line in _joined_keyword_lines(_own_lines(path, path.name if including else "")):
        card = _card(line) if line.text.startswith("*") else None
        if card is None or card.keyword != "include":
            yield line
        if card and card.keyword in PARAMETERS and (card.keyword == "include" or "input" in card.parameters):
            chain = (*including, path.resolve())
            yield from _lines(_included_file(card, chain), chain)


def _included_file(card: Card, chain: tuple[Path, ...]) -> Path:
    """Abaqus looks in the folder of the job, and other programs beside the file that holds the card."""
    places = [resolve_path(file.parent, card.required("input")) for file in (chain[-1], chain[0])]
    for place in places:
        if place.is_file():
            return place
    raise card.line.error(f"the file {places[0]} that it includes is missing. Keep the files together.")


def _own_lines(path: Path, name: str) -> Iterator[DeckLine]:
    for number, text in enumerate(map(str.strip, mesh_text(path).split("\n")), 1):
        if text and not text.startswith("**"):
            yield DeckLine(name, number, text)


def _joined_keyword_lines(lines: Iterable[DeckLine]) -> list[DeckLine]:
    joined: list[DeckLine] = []
    for line in lines:
        is_open = bool(joined) and joined[-1].text.startswith("*") and joined[-1].text.endswith(",")
        if is_open and _holds_parameters(line):
            joined[-1] = joined[-1]._replace(text=joined[-1].text + line.text)
        else:
            joined.append(line)
    return joined


def _holds_parameters(line: DeckLine) -> bool:
    """A keyword line that ends in a comma goes on. But some programs write that comma, and then data."""
    first = line.text.partition(",")[0].strip().lower()
    is_flag = len(first) >= _SHORTEST_ABBREVIATION and any(flag.startswith(first) for flag in _FLAGS)
    return not line.text.startswith("*") and ("=" in line.text or is_flag)


def _folded(word: str) -> str:
    return "".join(word.split()).lower()


def _card(line: DeckLine) -> Card:
    written, *settings = line.fields
    card = Card(line, _keyword_in_full(_folded(written.removeprefix("*"))), {})
    for setting in filter(None, settings):
        name, _, value = setting.partition("=")
        card.parameters[_parameter_in_full(card, name)] = value.strip()
    return card


def _keyword_in_full(keyword: str) -> str:
    if keyword in KNOWN or len(keyword) < _SHORTEST_ABBREVIATION:
        return keyword
    # Where several begin alike, as *Element and *Element Output do, the shortest is meant if it begins all of them.
    longer = sorted(known for known in KNOWN if known.startswith(keyword))
    return longer[0] if longer and all(other.startswith(longer[0]) for other in longer) else keyword


def _parameter_in_full(card: Card, written: str) -> str:
    name = _folded(written)
    known = PARAMETERS.get(card.keyword)
    if known is None:
        return "elset" if name and "elset".startswith(name) else name
    matches = [name] if name in known else [parameter for parameter in known if parameter.startswith(name)]
    if len(matches) != 1:
        raise card.line.error(
            f"the parameter '{written.strip()}' of {card.written} is not supported. Write the file without it; "
            "a name that holds a comma needs double quotes."
        )
    return matches[0]
