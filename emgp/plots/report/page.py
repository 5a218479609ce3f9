"""The parts of the page, and the one way in which they become HTML: with all text escaped."""

import base64
import os
import uuid
from collections.abc import Sequence
from dataclasses import dataclass
from importlib.resources import files
from pathlib import Path

import jinja2
from matplotlib.figure import Figure

from emgp.errors import InputError
from emgp.plots import style


@dataclass(frozen=True)
class Tile:
    """A headline figure, which links to the section called `anchor`."""

    anchor: str
    value: str
    label: str
    alarming: bool = False


@dataclass(frozen=True)
class Cell:
    """Text with a colour's `swatch` before it, or a `bar` from 0 to 1 beside it."""

    text: str
    swatch: str | None = None
    bar: float | None = None


@dataclass(frozen=True)
class Text:
    text: str
    alarming: bool = False


@dataclass(frozen=True)
class Facts:
    pairs: Sequence[tuple[str, str]]


@dataclass(frozen=True)
class Table:
    """A list in a cell has a line for each entry. A `folded` table hides behind those words."""

    header: Sequence[str]
    rows: Sequence[Sequence[str | Cell | list[str]]]
    reading: str = ""
    numeric: Sequence[int] = ()
    folded: str = ""


@dataclass(frozen=True)
class Picture:
    figure: Figure
    subject: str
    reading: str


Block = Text | Facts | Table | Picture


@dataclass(frozen=True)
class Section:
    anchor: str
    heading: str
    blocks: Sequence[Block]


@dataclass(frozen=True)
class Page:
    title: str
    notes: Sequence[str]
    tiles: Sequence[Tile]
    sections: Sequence[Section]

    @property
    def simulated(self) -> bool:
        return any("simulated" in note.casefold() for note in self.notes)

    def html(self) -> str:
        environment = jinja2.Environment(
            autoescape=True, undefined=jinja2.StrictUndefined, trim_blocks=True, lstrip_blocks=True
        )
        environment.filters |= {"png": self._png, "part": lambda value: type(value).__name__}
        template = (files(__package__) / "page.html").read_text(encoding="utf-8")
        return environment.from_string(template).render(page=self)

    def write(self, path: Path) -> None:
        content = self.html().encode(errors="replace")
        draft = path.with_name(f".{uuid.uuid4().hex}.partial")
        try:
            path.parent.mkdir(parents=True, exist_ok=True)
            with draft.open("xb") as file:
                file.write(content)
                file.flush()
                os.fsync(file.fileno())
            draft.replace(path)
        except OSError as error:
            raise InputError(
                f"Cannot write {path}: {error.strerror}. Choose a folder that you can write to."
            ) from error
        finally:
            if os.path.lexists(draft):
                draft.unlink()

    def _png(self, figure: Figure) -> str:
        if self.simulated:
            style.stamp(figure)
        return base64.b64encode(style.as_png(figure)).decode()
