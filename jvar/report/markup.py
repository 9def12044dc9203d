"""The pieces of the page. They hold plain text, which the template `page.html` escapes."""

import base64
import io
from collections.abc import Sequence
from typing import NamedTuple

import jinja2
import matplotlib.pyplot as plt
import pandas as pd
from matplotlib.figure import Figure


class Text(NamedTuple):
    """A paragraph. Its `kind` is "plain", "note" or "bad", or else "heading" or "preformatted"."""

    text: str
    kind: str = "plain"


class Items(NamedTuple):
    """A list."""

    texts: Sequence[str]


class Number(NamedTuple):
    """A number as text. It is `rough` if its Monte Carlo error is over one unit of its last digit."""

    text: str
    rough: bool = False


class Cell(NamedTuple):
    """A value, and under it in small type a remark or the two ends of an interval."""

    main: Number
    under: tuple[Number, ...] = ()
    kind: str = ""

    @property
    def letters(self) -> float:
        """About how wide it is."""
        return max(len(self.main.text), 0.85 * len(" to ".join(one.text for one in self.under)))


class Row(NamedTuple):
    """The cells of one series, whose `name` in the data may differ from its `label`."""

    label: str
    cells: list[Cell]
    name: str = ""
    units: str = ""


class Grid(NamedTuple):
    """A table with a row for each series. A long one scrolls under its header, and has a box to filter it."""

    columns: list[str]
    rows: list[Row]
    of: str = "Series"
    numeric: bool = False


class Picture(NamedTuple):
    """An embedded PNG image."""

    encoded: str
    width: int
    description: str


class Folded(NamedTuple):
    """Pieces that open on a click."""

    title: str
    pieces: Sequence["Piece"]


Piece = Text | Items | Grid | Picture | Folded


class Section(NamedTuple):
    """A part of the page, with a link at the top."""

    title: str
    pieces: Sequence[Piece]


def page(title: str, summary: Sequence[Piece], sections: Sequence[Section], footer: str) -> str:
    """The whole document. Its policy forbids the browser to fetch anything."""
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("jvar.report", ""),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters["kind"] = lambda piece: type(piece).__name__
    template = environment.get_template("page.html")
    return template.render(title=title, summary=summary, sections=sections, footer=footer)


def text_grid(frame: pd.DataFrame) -> Grid:
    """A frame of text by series. What follows a line break in a cell goes under it."""
    rows = [Row(str(name), [_text_cell(value) for value in values]) for name, *values in frame.itertuples()]
    return Grid([str(name) for name in frame.columns], rows)


def picture(figure: Figure, description: str) -> Picture:
    """A figure as an image. The figure is closed."""
    image, width = io.BytesIO(), round(100 * figure.get_figwidth())
    try:
        figure.savefig(image, format="png", dpi=130)
    finally:
        plt.close(figure)
    return Picture(base64.b64encode(image.getvalue()).decode(), width, description)


def _text_cell(value: object) -> Cell:
    first, _, second = str(value).partition("\n")
    return Cell(Number(first), (Number(second),) if second else ())
