"""How much of a large fit a plot shows, when the user has not chosen."""

import numpy as np

from jvar.results.batches import DrawChoice, SeriesChoice, select_draws, select_series
from jvar.results.fit import Fit

MOST_SERIES = 12

_MOST_VALUES = 2**25


def leading(
    known: list[str], series: SeriesChoice, most: int = MOST_SERIES, what: str = "series"
) -> tuple[SeriesChoice, str]:
    """The user's choice, or else the first few series and a sentence for the caption that says so."""
    if series is not None or len(known) <= most:
        return series, ""
    return known[:most], f" The first {most} of {len(known)} {what}."


def shown_series(
    fit: Fit, series: SeriesChoice, most: int = MOST_SERIES
) -> tuple[list[str], np.ndarray, str]:
    """The names and positions of the series to draw, and what `leading` has to say."""
    series, note = leading(select_series(select_draws(fit, None), None)[0], series, most)
    return *select_series(fit, series), note


def affordable(fit: Fit, draws: DrawChoice, values: int) -> tuple[Fit, str]:
    """The chosen draws, or as many as hold `values` numbers each in a quarter of a gigabyte; and a sentence."""
    chains, count = fit.posterior.sizes["chain"], fit.posterior.sizes["draw"]
    most = max(_MOST_VALUES // (values * chains), 1)
    fit = select_draws(fit, most if draws is None and most < count else draws)
    kept = fit.posterior.sizes["draw"]
    return fit, f" From {chains * kept:,} of {chains * count:,} draws." if kept < count else ""
