"""A matrix as colours, from three rows to hundreds."""

import math
from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import FuncNorm, Normalize
from matplotlib.figure import Figure

from jvar.plot.style import INK, literal, new_figure

_LABEL_INCHES, _LONGEST_LABEL = 0.125, 24
_MOST_NUMBERED = 12, 20


def quartile_maps(draws: np.ndarray, rows: Sequence[str], columns: Sequence[str], blocks: int = 1) -> Figure:
    """The medians of draws (draw, row, column) above their interquartile ranges.

    With several `blocks`, the columns repeat once for each lag.
    """
    # Row by row, because np.quantile copies what it sorts.
    low, median, high = np.stack(
        [np.quantile(row, [0.25, 0.5, 0.75], axis=0) for row in draws.swapaxes(0, 1)], axis=1
    )
    width, height = extent(median.shape[1], 12), extent(len(rows), 4.5, largest=0.32)
    figure = new_figure(width + 2.4, 2 * height + 2.8)
    top, bottom = figure.subplots(2, 1)
    for ax, title, values in ((top, "Median", median), (bottom, "Interquartile range", high - low)):
        ax.set_title(title, loc="left", fontsize=10)
        _draw(ax, values, signed=ax is top)
        ax.set_yticks(*ticks(rows, height), fontsize=7)
        _label_columns(ax, columns, blocks, width)
    return figure


def extent(cells: int, usual: float, largest: float = 0.55) -> float:
    """The inches for a row of cells: near `usual`, but enough that no cell falls between the pixels."""
    return float(np.clip(min(usual, cells * largest), max(cells / 70, 1.2), 80))


def ticks(names: Sequence[str], inches: float) -> tuple[np.ndarray, list[str]]:
    """The positions and labels of as many evenly spaced names as fit."""
    shown = np.arange(0, len(names), math.ceil(len(names) * _LABEL_INCHES / inches))
    return shown, [literal(names[position], _LONGEST_LABEL) for position in shown.tolist()]


def _draw(ax: Axes, values: np.ndarray, signed: bool) -> None:
    limit = float(np.abs(values).max()) or 1.0
    numbered = all(np.less_equal(values.shape, _MOST_NUMBERED))
    # Most cells of a large matrix are small, and a linear scale would leave them all white.
    roots = (lambda x: np.sign(x) * np.sqrt(np.abs(x)), lambda x: x * np.abs(x))
    norm = Normalize(-limit * signed, limit) if numbered else FuncNorm(roots, -limit * signed, limit)
    image = ax.imshow(
        values, cmap="RdBu_r" if signed else "Purples", norm=norm, aspect="auto", interpolation="nearest"
    )
    ax.figure.colorbar(image, ax=ax, pad=0.01, aspect=25).ax.tick_params(labelsize=7)
    if numbered:
        for (row, column), value in np.ndenumerate(values):
            text = f"{value:z.2f}" if 0.1 <= limit < 100 else f"{value:.2g}"
            colour = "white" if abs(value) > 0.6 * limit else INK
            ax.text(column, row, text, ha="center", va="center", fontsize=7, color=colour)


def _label_columns(ax: Axes, names: Sequence[str], blocks: int, width: float) -> None:
    shown, labels = ticks(names, width / blocks)
    starts = len(names) * np.arange(blocks)
    ax.set_xticks(np.add.outer(starts, shown).ravel(), labels * blocks, fontsize=7, rotation=90)
    if blocks > 1:
        for start in starts[1:]:
            ax.axvline(start - 0.5, color=INK, linewidth=0.6)
        above = ax.secondary_xaxis("top")
        above.set_xticks(
            starts + (len(names) - 1) / 2, [f"lag {lag + 1}" for lag in range(blocks)], fontsize=8
        )
        above.tick_params(length=0)
