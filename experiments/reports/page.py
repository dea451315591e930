"""One HTML page with its figures inside it. All text is escaped, and it may run no script and load no file."""

import base64
import io
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

from morphfe.experiments.reports.html import slider, tables
from morphfe.experiments.reports.html.markup import Markup, figure, prose, tag
from morphfe.fullorder.files.storage import atomic_path, write_text

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_STYLE = """
body { font: .9375rem/1.5 system-ui, sans-serif; color: #1b1f24; background: white; overflow-wrap: anywhere;
  max-width: 62rem; margin: 2rem auto; padding: 0 1rem }
h1 { font-size: 1.625rem; line-height: 1.25 } h3 { font-size: 1rem; margin: 1.5rem 0 .25rem }
h2 { font-size: 1.25rem; margin: 2.5rem 0 .75rem; padding-top: 1rem; border-top: 1px solid #e2e5e9 }
img { max-width: 100% } figure { margin: 1.25rem 0; min-width: 0 }
figcaption { color: #555e69; font-size: .8125rem; margin-top: .375rem }
code { font-size: .875em; background: #8c96a126; padding: 0 .2em }
summary { cursor: pointer; font-weight: 600; margin: 1rem 0 .25rem }
.columns { display: grid; grid-template-columns: repeat(auto-fit, minmax(min(100%, 19rem), 1fr)); gap: 0 2rem }
.warning, .verdict { background: #fff4e0; border-left: 4px solid #d97706; padding: .5rem .8rem }
.verdict { font-size: 1.0625rem; padding: .75rem 1rem }
.good { background: #e9f6ec; border-color: #23853f } .bad { background: #fdecea; border-color: #c62828 }
.note { border-left: 4px solid #c9d0d8; padding: .125rem .8rem }
.sketch { --badge: 1 } @media (width < 40rem) { .sketch { --badge: 2 } }
"""
_POLICY = "default-src 'none'; img-src data:; style-src 'unsafe-inline'"
_DOTS_PER_INCH = 110


def page_mark(title_start: str) -> str:
    """Text by which a page of any release is told from a user's own, if its title begins with these words."""
    return f"</style></head><body>\n<h1>{title_start} "


class Page:
    """Its parts appear in the order in which they are added."""

    def __init__(self, title: str) -> None:
        self.title = title
        self._images: dict[str, bytes] = {}  # as PNG, by name
        self._parts: list[Markup] = []

    def add(self, *parts: Markup) -> None:
        self._parts += parts

    def heading(self, text: str) -> None:
        self.add(tag("h2", text))

    def text(self, text: str, warning: bool = False) -> None:
        self.add(tag("p", prose(text), class_="warning" if warning else None))

    def warn_at_top(self, text: str) -> None:
        self._parts.insert(0, tag("p", prose(text), class_="warning"))

    def table(self, rows: Sequence[Mapping[str, Any]]) -> None:
        """It has a column for each key that any row has."""
        self.add(tables.table(rows))

    def facts(self, facts: Mapping[str, Any]) -> None:
        """Names beside their values. A name that is a key reads as words."""
        self.add(tables.facts({name.replace("_", " "): value for name, value in facts.items()}))

    def figure(self, name: str, drawn: "Figure", caption: str) -> None:
        buffer = io.BytesIO()
        drawn.savefig(buffer, format="png", dpi=_DOTS_PER_INCH, metadata={"Software": None})
        self._images[name] = buffer.getvalue()
        source = f"data:image/png;base64,{base64.b64encode(self._images[name]).decode()}"
        self.add(figure(tag("img", src=source, alt=caption), caption))

    def write(self, path: Path) -> None:
        head = tag(
            "head",
            tag("meta", charset="utf-8"),
            tag("meta", name="viewport", content="width=device-width, initial-scale=1"),
            tag("title", self.title),
            tag("meta", http_equiv="Content-Security-Policy", content=_POLICY),
            tag("style", Markup(_STYLE + tables.STYLE + slider.STYLE)),  # last, for `page_mark`
        )
        body = "\n".join([tag("h1", self.title), *self._parts])
        write_text(path, f'<!doctype html>\n<html lang="en">{head}<body>\n{body}\n</body></html>\n')

    def write_images(self, folder: Path) -> list[Path]:
        """Also save each of Matplotlib's figures as NAME.png."""
        files = {folder / f"{name}.png": image for name, image in self._images.items()}
        for path, image in files.items():
            with atomic_path(path) as temporary:
                temporary.write_bytes(image)
        return list(files)
