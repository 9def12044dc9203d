"""Pictures of a backtest."""

from collections.abc import Iterable, Sequence
from itertools import cycle, product

import numpy as np
import pandas as pd
import xarray as xr
from matplotlib.artist import Artist
from matplotlib.figure import Figure

from jvar.data.names import select_names
from jvar.evaluation.result import at_horizon, choose_benchmark, log_scores, working_models
from jvar.plot.style import BLUE, GREY, INK, PALETTE, caption, date_axis, grid, literal, positions
from jvar.results.batches import SeriesChoice
from jvar.settings import require_count


def cumulative_scores(
    result: xr.Dataset, benchmark: str | None = None, *, horizon: int = 1, series: str | None = None
) -> Figure:
    """Each model's log scores less a benchmark's, summed over origins. A line rises where its model wins.

    The scores are the joint ones, unless `series` names one series. The benchmark is by default the first
    model; a single model's own scores are drawn. Scores of an outcome at a lower bound that the models do not
    share are refused.

    Args:
        result: What `jvar.backtest` returned.
        benchmark: The model that the others are measured against; by default the first.
        horizon: The horizon whose forecasts count.
        series: The series whose scores count.

    Example:
        >>> models = {"walk": jvar.RandomWalk(), "ar": jvar.AR(1)}
        >>> result = jvar.backtest(models, jvar.simulate(3, 80).data, start="1977Q1")
        >>> figure = jvar.plot.cumulative_scores(result, benchmark="walk")
    """
    scores = log_scores(result, horizon, series).loc[:, working_models(result)].dropna()
    benchmark = choose_benchmark(result, benchmark)
    if scores.empty:
        raise ValueError(f"No origin has a score of every model at horizon {horizon}; choose a shorter one.")
    what = "joint log score" if series is None else f"log score of {series}"
    figure, axes = grid(1, 1, size=(8.0, 3.6))
    ax = axes[0, 0]
    if scores.shape[1] > 1:
        scores, what = (
            scores.drop(columns=benchmark).sub(scores[benchmark], axis=0),
            f"{what}, less that of {benchmark}",
        )
        ax.axhline(0, color=GREY, linewidth=0.8)
    styles = cycle(product(("-", "--", ":"), PALETTE))
    lines = [
        ax.plot(
            positions(scores.index), scores[name].cumsum().to_numpy(), style, color=colour, linewidth=1.4
        )[0]
        for name, (style, colour) in zip(scores.columns, styles, strict=False)
    ]
    date_axis(ax, scores.index)
    _legend(figure, lines, scores.columns)
    caption(figure, f"Cumulative {horizon}-step {what}, by the origin of the forecast.")
    return figure


def pit(result: xr.Dataset, *, horizon: int = 1, series: SeriesChoice = None, bins: int = 10) -> Figure:
    """Histograms of the probability integral transforms, by series (row) and model (column).

    They are flat if the forecasts are calibrated, U-shaped if these are too narrow, and humped if too wide.

    Args:
        result: What `jvar.backtest` returned.
        horizon: The horizon whose forecasts count.
        series: The series to draw; by default all.
        bins: The number of bars.

    Example:
        >>> models = {"walk": jvar.RandomWalk(), "ar": jvar.AR(1)}
        >>> result = jvar.backtest(models, jvar.simulate(3, 80).data, start="1977Q1")
        >>> figure = jvar.plot.pit(result, bins=5)
    """
    from scipy.stats import binom

    values, models = at_horizon(result, horizon)["pit"], working_models(result)
    require_count("bins", bins, 2)
    names, _ = select_names(list(result.indexes["series"]), series, "series")
    figure, axes = grid(len(names), len(models), size=(2.4, 1.6), sharex=True, sharey=True)
    for ax, (name, model) in zip(axes.flat, product(names, models), strict=True):
        seen = values.sel(series=name, model=model).dropna("origin").to_numpy()
        if len(seen):
            low, high = binom.ppf([0.025, 0.975], len(seen), 1 / bins) * bins / len(seen)
            ax.axhspan(low, high, color=GREY, alpha=0.25, linewidth=0)
            ax.hist(seen, bins, range=(0, 1), density=True, color=BLUE, alpha=0.75, edgecolor="white")
        ax.axhline(1, color=INK, linewidth=0.7)
        ax.set_xlim(0, 1)
    for ax, model in zip(axes[0], models, strict=True):
        ax.set_title(literal(model, 24), fontsize=10)
    for ax, name in zip(axes[:, 0], names, strict=True):
        ax.set_ylabel(literal(name, 18), fontsize=9)
    overlap = " Overlapping forecasts stray outside it more often." * (
        horizon > 1 or "target" in result.coords
    )
    caption(
        figure,
        f"PITs of {horizon}-step forecasts. A bar of uniform PITs ends in the band at least 19 times in 20.{overlap}",
    )
    return figure


def pool_weights(weights: pd.DataFrame) -> Figure:
    """The weights that `pool` gave, stacked, by origin.

    Args:
        weights: What `jvar.pool` returned.

    Example:
        >>> models = {"walk": jvar.RandomWalk(), "ar": jvar.AR(1)}
        >>> result = jvar.backtest(models, jvar.simulate(3, 80).data, start="1977Q1")
        >>> figure = jvar.plot.pool_weights(jvar.pool(result))
    """
    if not isinstance(weights, pd.DataFrame) or weights.empty:
        raise ValueError(f"This needs the weights that jvar.pool returns, not {type(weights).__name__}.")
    figure, axes = grid(1, 1, size=(8.0, 3.2))
    ax = axes[0, 0]
    hatches = [("", "//", "..")[place // len(PALETTE) % 3] for place in range(weights.shape[1])]
    shares = np.nan_to_num(weights.to_numpy().T)
    layers = ax.stackplot(positions(weights.index), shares, colors=PALETTE, hatch=hatches, linewidth=0)
    ax.set_ylim(0, 1)
    date_axis(ax, weights.index)
    _legend(figure, layers[::-1], weights.columns[::-1])
    caption(figure, "Each model's weight in the pool, from the scores known at each origin.")
    return figure


def _legend(figure: Figure, artists: Sequence[Artist], names: Iterable[str]) -> None:
    figure.legend(
        artists, [literal(name, 30) for name in names], loc="outside right upper", frameon=False, fontsize=8
    )
