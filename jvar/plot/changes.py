"""Why a forecast changed: with one set of releases, week by week, or from one round to the next."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from jvar.data.dates import label
from jvar.data.names import select_names
from jvar.forecasting.units import UNITS
from jvar.nowcasting.news import REFIT, RELEASE, REST, REVISION, SOURCES, UNDER_A_BOUND
from jvar.plot import style
from jvar.plot.selection import leading
from jvar.results.batches import SeriesChoice
from jvar.settings import SettingError, setting

_MOST_ROWS = 15
_OTHERS = "other releases"
_OF_SERIES = style.PALETTE[:7]
_FIXED = {_OTHERS: "#D9D9D9", "revisions": "#8C8C8C", REST: "#C7B299", REFIT: style.INK}


def news(
    tables: pd.DataFrame | Mapping[Any, pd.DataFrame], *, groups: Mapping[str, str] | None = None
) -> Figure:
    """The largest impacts in one table of `jvar.news`; or a forecast week by week, with bars for what moved it.

    Args:
        tables: What `jvar.news` returned, or a mapping of such tables by the day of their data, oldest first. Each
            must start from the data of the one before, and all must be of one series, date and units.
        groups: For week by week, the name of each series' group, such as "Labour". By default each series is its own.
            The seven that moved the forecast most get a colour.

    Example:
        >>> data = jvar.simulate(3, 83).data
        >>> model = jvar.VAR(1, errors=jvar.FactorSV(factors=1))
        >>> fit, tables = jvar.fit(model, data[:80], draws=100, burn=100, chains=2), {}
        >>> for rows in (81, 82, 83):
        ...     later = jvar.update(fit, data[:rows])
        ...     tables[data.index[rows - 1]], fit = jvar.news(fit, later, series="y1", date="1980Q4"), later
        >>> figure = jvar.plot.news(tables)
    """
    every = list(tables.values()) if isinstance(tables, Mapping) else [tables]
    if not every or not all(isinstance(one, pd.DataFrame) and "before" in one.attrs for one in every):
        raise ValueError("This needs what jvar.news returned, or a mapping of such tables by date.")
    if len(subjects := {_subject(one) for one in every}) > 1:
        raise ValueError(
            f"The tables are of {' and of '.join(sorted(subjects)[:2])}; draw one forecast at a time."
        )
    if isinstance(tables, Mapping):
        return _week_by_week(tables, groups or {})
    if groups is not None:
        raise SettingError("groups", f"{setting('groups')} is for a mapping of tables by date; leave it out.")
    return _largest(tables)


def forecast_change(table: pd.DataFrame, series: SeriesChoice = None) -> Figure:
    """For each series, the mean forecasts of two rounds, and beside them bars for the sources of their difference.

    Args:
        table: What `jvar.forecast_change` returned.
        series: The series to draw. By default all, or the first twelve.

    Example:
        >>> data = jvar.simulate(3, 81).data
        >>> model = jvar.VAR(1, errors=jvar.FactorSV(factors=1))
        >>> fit = jvar.fit(model, data[:80], draws=100, burn=100, chains=2)
        >>> figure = jvar.plot.forecast_change(jvar.forecast_change(fit, data, 4))
    """
    if not isinstance(table, pd.DataFrame) or "through" not in table.attrs or table.index.nlevels != 2:
        raise ValueError("This needs the table that jvar.forecast_change returned.")
    known = list(table.index.unique("series"))
    series, note = leading(known, series)
    names, _ = select_names(known, series, "table's series")
    figure, axes = style.grid(len(names), 2, size=(4.2, 2.2))
    rounds = zip(
        ("earlier", "later"), table.attrs["through"], ("--", "-"), (style.BLUE, style.RED), strict=True
    )
    lines = [(name, f"{name} round, data to {end}", line, colour) for name, end, line, colour in rounds]
    for (left, right), name in zip(axes, names, strict=True):
        own = table.loc[name]
        for column, text, line, colour in lines:
            left.plot(own[column].to_numpy(), line, color=colour, marker="o", markersize=3, label=text)
        _stack(right, own[list(SOURCES)], {"releases": style.PALETTE[2]} | _FIXED)
        right.plot(
            own["change"].to_numpy(),
            "o",
            color=style.INK,
            markerfacecolor="white",
            markersize=4,
            label="change",
        )
        left.set_ylabel(UNITS[own["units"].iloc[0]], fontsize=8)
        for ax, title in ((left, style.literal(name, 40)), (right, "Later less earlier")):
            ax.set_title(title, loc="left", fontsize=10)
            _ticks(ax, list(map(label, own.index)), 5)
    _legend(figure, *axes[0], loc="outside upper left", ncols=4)
    style.caption(figure, f"Mean forecasts, or the values where a round has them. {_of_rest(table)}{note}")
    return figure


def _subject(table: pd.DataFrame) -> str:
    return f"{table.attrs['series']} in {table.attrs['date']} ({UNITS[table.attrs['units']]})"


def _of_rest(table: pd.DataFrame) -> str:
    return UNDER_A_BOUND if table.attrs.get("bounded") else "The rest is what the data did to volatility."


def _largest(table: pd.DataFrame) -> Figure:
    kind, series = table["kind"], table["series"]
    names = np.select(
        [kind == RELEASE, kind == REVISION], [series + ", " + table["date"], series + ", revised"], kind
    )
    impacts = pd.Series(table["impact"].to_numpy(), names)
    data = impacts.loc[kind.isin([RELEASE, REVISION]).to_numpy()].sort_values(key=abs, ascending=False)
    smaller = data.iloc[_MOST_ROWS:]
    shown = [
        *data.iloc[:_MOST_ROWS].items(),
        *[(f"{len(smaller)} smaller", smaller.sum())] * bool(len(smaller)),
    ]
    shown += impacts.loc[kind.isin([REST, REFIT]).to_numpy()].items()
    figure, ((ax,),) = style.grid(1, 1, size=(7.0, 0.9 + 0.25 * len(shown)))
    colours = [style.BLUE if value >= 0 else style.RED for _, value in shown]
    ax.barh(range(len(shown)), [value for _, value in shown], color=colours)
    ax.set_yticks(range(len(shown)), [style.literal(name, 40) for name, _ in shown])
    ax.invert_yaxis()
    ax.axvline(0, color=style.INK, linewidth=0.6)
    ax.grid(visible=False, axis="y")
    ax.grid(axis="x", color="#e8e8e8", linewidth=0.6)
    before, after = table.attrs["before"], table.attrs["after"]
    # Enough digits to show the change, however large the level.
    decimals = int(np.clip(1 - np.floor(np.log10(abs(after - before) or 1)), 0, 8))
    title = f"{_subject(table)}: from {before:z.{decimals}f} to {after:z.{decimals}f}"
    ax.set_title(style.literal(title), loc="left", fontsize=10)
    style.caption(figure, f"Each release's and revision's impact on the mean forecast. {_of_rest(table)}")
    return figure


def _week_by_week(tables: Mapping[Any, pd.DataFrame], groups: Mapping[str, str]) -> Figure:
    days, every = list(map(label, tables)), list(tables.values())
    before, after = (np.array([one.attrs[end] for one in every]) for end in ("before", "after"))
    moves = np.abs(after - before).sum()
    if len(
        apart := np.flatnonzero(np.abs(before[1:] - after[:-1]) > 0.05 * moves + 1e-9 * np.abs(before[1:]))
    ):
        raise ValueError(
            f"The table of {days[apart[0] + 1]} does not start where that of {days[apart[0]]} ends, so the bars would "
            "not be the moves of the line. Give each call of jvar.news the fit that was updated with the data before."
        )
    rows = pd.concat([_bare(one).assign(week=week) for week, one in enumerate(every)], ignore_index=True)
    released = (rows["kind"] == RELEASE).to_numpy()
    rows["source"] = np.where(released, rows["series"].map(lambda name: groups.get(name, name)), "")
    sizes = rows.loc[released].groupby(["source", "week"])["impact"].sum().abs().groupby("source").sum()
    named = list(sizes.nlargest(len(_OF_SERIES)).index)
    kinds = rows["kind"].replace({RELEASE: _OTHERS, REVISION: "revisions"})
    rows["source"] = np.where(released & rows["source"].isin(named), rows["source"], kinds)
    bars = rows.pivot_table("impact", "week", "source", "sum", fill_value=0.0)
    colours = _FIXED | dict(zip(named, _OF_SERIES, strict=False))
    figure, ((top,), (bottom,)) = style.grid(2, 1, size=(8.5, 2.4), sharex=True)
    top.plot(np.arange(-1, len(days)), np.append(before[0], after), "o-", color=style.INK, markersize=3.5)
    top.set_title(style.literal(_subject(every[0])), loc="left", fontsize=10)
    _stack(bottom, bars.loc[:, [name for name in dict.fromkeys([*named, *_FIXED]) if name in bars]], colours)
    bottom.set_title("What moved it", loc="left", fontsize=10)
    _ticks(bottom, days, 7)
    _legend(figure, bottom, loc="outside right center")
    style.caption(
        figure, f"The mean forecast with each day's data, from where it stood before. {_of_rest(every[0])}"
    )
    return figure


def _bare(table: pd.DataFrame) -> pd.DataFrame:
    return pd.DataFrame({name: table[name].to_numpy() for name in ("kind", "series", "impact")})


def _stack(ax: Axes, parts: pd.DataFrame, colours: Mapping[str, str]) -> None:
    """A bar for each row, with its positive parts stacked upward and its negative ones downward."""
    # The foot of a bar would otherwise end the axis.
    ax.use_sticky_edges = False
    up, down = np.zeros((2, len(parts)))
    for name, column in parts.items():
        values = column.to_numpy()
        base, text = np.where(values >= 0, up, down), style.literal(name, 28)
        ax.bar(range(len(parts)), values, 0.75, base, color=colours[str(name)], label=text)
        up, down = up + values.clip(min=0), down + values.clip(max=0)
    ax.axhline(0, color=style.INK, linewidth=0.6)


def _ticks(ax: Axes, texts: list[str], most: int) -> None:
    places = range(0, len(texts), math.ceil(len(texts) / most))
    ax.set_xticks(places, [style.literal(texts[place]) for place in places])


def _legend(figure: Figure, *axes: Axes, **options: Any) -> None:
    drawn: list[Any] = [one for ax in axes for one in (*ax.lines, *ax.containers)]
    # Matplotlib's own names start with "_child", and a series' may start with an underscore too.
    named = [one for one in drawn if not str(one.get_label()).startswith("_child")]
    figure.legend(named, [f" {one.get_label()}" for one in named], fontsize=8, frameon=False, **options)
