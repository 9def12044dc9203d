"""The report's own figures, and labels for the library's."""

from collections.abc import Mapping

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from jvar.plot import style

_LONGEST_LABEL, _MOST_TICKS = 44, 5


def labelled(figure: Figure, names: list[str], labels: Mapping[str, str]) -> Figure:
    """A figure whose first panels are of these series, with their labels as titles."""
    for ax, name in zip(figure.axes, names, strict=False):
        if labels[name] != name:
            # What follows the name in a title, such as ", cumulated", stays.
            _, found, rest = ax.get_title("left").partition(style.literal(name))
            title = style.literal(labels[name], _LONGEST_LABEL) + rest * bool(found)
            ax.set_title(title, loc="left", fontsize=10)
    return figure


def differences(cells: pd.DataFrame, labels: Mapping[str, str]) -> Figure:
    """A panel of bars for each series: the scenario's median less the baseline's, as in the table."""
    names = list(cells.index.unique("series"))
    figure, axes = style.panels(names, size=(3.6, 2.0))
    for ax, name in zip(axes, names, strict=True):
        own = cells.loc[name]
        places, step = np.arange(len(own)), -(-len(own) // _MOST_TICKS)
        ax.axhline(0, color=style.INK, linewidth=0.6)
        ax.bar(places, own["value"], 0.7, color=style.RED)
        ax.vlines(
            places, own["value"] - 2 * own["error"], own["value"] + 2 * own["error"], style.INK, linewidth=0.8
        )
        ax.set_xticks(places[::step], list(own.index[::step]))
        ax.set_ylabel(f"difference, {own['units'].iloc[0]}", fontsize=8)
    text = "The scenario's median less the baseline's. Whiskers show simulation noise (two standard errors)"
    style.caption(figure, f"{text}, and not the uncertainty of the effect.")
    return labelled(figure, names, labels)
