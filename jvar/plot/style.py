"""What all plots share: colours, grids of panels, date axes, bands and literal text."""

import math
import unicodedata
from collections.abc import Sequence
from typing import Any

import matplotlib.dates as mdates
import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import xarray as xr
from jaxtyping import Float
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.layout_engine import ConstrainedLayoutEngine
from matplotlib.ticker import MaxNLocator

from jvar.data.dates import label
from jvar.plot.fonts import add_fallbacks
from jvar.settings import require_number, setting

# Okabe and Ito's colours, which readers with any common colour blindness can tell apart.
PALETTE = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#F0E442", "#999999")
BLUE, RED = PALETTE[:2]
INK, GREY = "#222222", "#999999"

BANDS = (0.5, 0.68, 0.9)
MOST_PANELS = 144

_PANEL_INCHES = 3.6, 2.4
_LONGEST_LABEL = 40


class _Figure(Figure):
    def draw(self, renderer: Any) -> None:
        add_fallbacks(self)
        super().draw(renderer)

    def _repr_mimebundle_(self, **_: Any) -> dict[str, Any]:
        # A notebook shows a cell's value and then every open figure, which would be this one twice.
        if "inline" in plt.get_backend():
            plt.close(self)
        return {}


def new_figure(width: float, height: float) -> Figure:
    """An empty pyplot figure, sized in inches. It needs no display, and a notebook shows it once."""
    layout = ConstrainedLayoutEngine(w_pad=0.08, h_pad=0.07)
    return plt.figure(figsize=(width, height), layout=layout, FigureClass=_Figure)


def grid(
    rows: int, columns: int, *, size: tuple[float, float] = _PANEL_INCHES, **sharing: Any
) -> tuple[Figure, np.ndarray]:
    """A figure and its (rows, columns) array of axes, each of `size` inches. `sharing` is sharex or sharey."""
    if rows * columns > MOST_PANELS:
        raise ValueError(
            f"{rows * columns} panels are too many to read; "
            f"choose at most {MOST_PANELS}, with {setting('series')}."
        )
    figure = new_figure(max(columns * size[0], 5.5), max(rows * size[1] + 0.5, 3.2))
    axes = figure.subplots(rows, columns, squeeze=False, **sharing)
    for ax in axes.flat:
        ax.spines[["top", "right"]].set_visible(False)
        ax.tick_params(labelsize=8)
        ax.yaxis.get_offset_text().set_fontsize(8)
        ax.grid(axis="y", color="#e8e8e8", linewidth=0.6)
        ax.set_axisbelow(True)
    return figure, axes


def panels(titles: Sequence[Any], **options: Any) -> tuple[Figure, list[Axes]]:
    """A figure with one titled panel for each name, in rows. `options` are those of `grid`."""
    count = len(titles)
    columns = 2 if count == 4 else min(count, max(3, math.isqrt(count)))
    figure, axes = grid(math.ceil(count / columns), columns, **options)
    for ax, title in zip(axes.flat, titles, strict=False):
        ax.set_title(literal(title, _LONGEST_LABEL), loc="left", fontsize=10)
    for ax in axes.flat[count:]:
        ax.remove()
    return figure, list(axes.flat[:count])


def caption(figure: Figure, text: str) -> None:
    """Say, under the panels, what they show. The text is taken literally."""
    figure.supxlabel(literal(text), fontsize=8, color="#555555", x=0.01, ha="left", wrap=True)


def literal(text: Any, longest: int | None = None) -> str:
    """Text that Matplotlib prints as it stands, where it would read two dollar signs as a formula."""
    text = str(text)
    # The letters of Chinese and Japanese are twice as wide as others.
    widths = np.array([1 + (unicodedata.east_asian_width(letter) in ("W", "F")) for letter in text])
    if longest is not None and widths.sum() > longest:
        # Long names tend to differ at their ends.
        head, tail = np.sum(widths.cumsum() <= longest // 2), np.sum(widths[::-1].cumsum() < longest // 2)
        text = f"{text[:head]}…{text[len(text) - tail :]}"
    return text.replace("$", r"\$")


def positions(dates: pd.Index) -> np.ndarray:
    """Where dates fall on an axis: periods at their start, and row numbers as they are."""
    if isinstance(dates, pd.PeriodIndex):
        return dates.asfreq("D", how="start").astype("int64").to_numpy().astype("datetime64[D]")
    return dates.to_numpy()


def date_axis(ax: Axes, dates: pd.Index) -> None:
    """Label the horizontal axis, on which things are drawn at `positions(dates)`."""
    ax.margins(x=0.01)
    if isinstance(dates, pd.PeriodIndex) and len(dates) <= 24:
        shown: Any = dates[:: math.ceil(len(dates) / 5)]
        ax.set_xticks(positions(shown), [label(date) for date in shown])
    elif isinstance(dates, pd.PeriodIndex | pd.DatetimeIndex):
        locator = mdates.AutoDateLocator(minticks=3, maxticks=7)
        ax.xaxis.set_major_locator(locator)
        ax.xaxis.set_major_formatter(mdates.ConciseDateFormatter(locator))
        ax.xaxis.get_offset_text().set_fontsize(8)
    else:
        ax.xaxis.set_major_locator(MaxNLocator(6, integer=True))


def pooled(draws: xr.DataArray) -> np.ndarray:
    """The values with chain and draw merged into the first axis."""
    values = draws.transpose("chain", "draw", ...).to_numpy()
    return values.reshape(-1, *values.shape[2:])


# Draws that overflowed leave a gap, and the analysis has warned of them.
@np.errstate(over="ignore", invalid="ignore")
def draw_bands(
    ax: Axes,
    x: Any,
    draws: Float[np.ndarray, "draw x"],
    bands: Sequence[float] = BANDS,
    *,
    colour: str = BLUE,
    name: str | None = None,
    lead: Sequence[np.ndarray] = (),
) -> None:
    """The median as a line called `name`, within central bands that hold the given shares of the draws.

    `lead` holds blocks (draw, x) that come before `draws`, each with any number of draws.
    """
    blocks = [*lead, draws]
    for share in reversed(_checked(bands)):
        ends = [(1 - share) / 2, (1 + share) / 2]
        low, high = np.hstack([np.quantile(block, ends, axis=0) for block in blocks])
        ax.fill_between(x, low, high, color=colour, alpha=0.18, linewidth=0)
    median = np.hstack([np.median(block, axis=0) for block in blocks])
    ax.plot(x, median, color=colour, linewidth=1.3, label=name)


def band_panels(
    titles: Sequence[Any],
    dates: pd.Index,
    draws: Float[np.ndarray, "draw time panel"],
    bands: Sequence[float],
    *,
    zero_line: bool = False,
) -> tuple[Figure, list[Axes]]:
    """A titled panel of bands over the dates for each of several quantities."""
    figure, axes = panels(titles)
    for ax, paths in zip(axes, np.moveaxis(draws, 2, 0), strict=True):
        if zero_line:
            ax.axhline(0, color=INK, linewidth=0.6)
        draw_bands(ax, positions(dates), paths, bands)
        date_axis(ax, dates)
    return figure, axes


def bands_text(bands: Sequence[float] = BANDS) -> str:
    """What `draw_bands` shows, for a caption: "median with 68% and 90% bands"."""
    shares = [f"{100 * share:g}%" for share in _checked(bands)]
    if len(shares) < 2:
        return f"median with {shares[0]} band" if shares else "median"
    return f"median with {', '.join(shares[:-1])} and {shares[-1]} bands"


def _checked(bands: Sequence[float]) -> list[float]:
    shares = np.atleast_1d(bands).tolist()
    for share in shares:
        require_number("bands", share, below=1, subject="Each of bands, a share such as 0.9,")
    return sorted(shares)
