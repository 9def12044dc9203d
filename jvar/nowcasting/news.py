"""Why a forecast changed: one forecast release by release, or two rounds side by side."""

import numpy as np
import pandas as pd

from jvar.data.aggregation import period_rows
from jvar.data.dates import Date, future_dates, label
from jvar.data.frames import TableLike
from jvar.data.panel import Panel
from jvar.forecasting.periods import Periods
from jvar.forecasting.slower import slower
from jvar.forecasting.units import UnitChoice, named_units, warn_of_rates
from jvar.nowcasting.accounts import accounts, two_rounds
from jvar.nowcasting.quantities import Calendar, calendar_of
from jvar.results.batches import DrawChoice, SeriesChoice, select_series
from jvar.results.convergence import warn_unless_converged
from jvar.results.edge import published, ragged_start
from jvar.results.fit import Fit
from jvar.results.fitted_data import panel_of
from jvar.results.latent_cells import one_thread
from jvar.settings import SettingError, require_count, require_seed, setting

RELEASE, REVISION, REST, REFIT = "release", "revision", "rest", "re-estimation"
SOURCES = ("releases", "revisions", REST, REFIT)
UNDER_A_BOUND = (
    "Impacts take no account of the lower bound. The rest is what the bound hides, what values newly at it say, "
    "and what the data did to volatility."
)


def news(
    fit: Fit,
    data: TableLike | Fit,
    *,
    series: str,
    date: Date,
    units: UnitChoice = None,
    exog: TableLike | None = None,
    seed: int = 0,
    draws: DrawChoice = None,
) -> pd.DataFrame:
    """How newer data change the mean forecast of one series at one date, release by release.

    Revisions of earlier values are applied first. Then, given a draw and its variances as they were expected, the
    forecast y moves by Cov(y, I) Var(I)⁻¹ I, where I holds the releases less their expectations (Bańbura and
    Modugno 2014). The rest is what the data do to the volatilities and outliers.

    Under a lower bound, the expectations and impacts are those of the shadow. The rest then also holds what values newly
    at the bound say, and how much of the change the bound hides.

    Args:
        fit: The fit of the earlier data.
        data: The newer data, as for `update`; or what `update` returned, which spares making it again; or a later
            fit with parameters of its own, which adds a row for re-estimation.
        series: The series that is forecast.
        date: A date of the data, past or future; or a quarter or a year, such as "2020Q2" or 2020.
        units: Those of `forecast`.
        exog: The exogenous series, if the fit has any, from the end of its data to `date`.
        seed: That of `update`.
        draws: The number of draws to use from each chain, or their positions.

    Returns:
        A row for each release, each revised series and the rest, which `kind` tells apart. A release has its `series`
        and `date`, and its `expected` and `published` values after the fit's transformation; an aggregate's are at
        its own frequency. `weight` is the change in the forecast for one unit of surprise. `impact` sums to
        `attrs["after"]` less `attrs["before"]`, the two mean forecasts, and `attrs["mcse"]` is that sum's Monte Carlo
        error. Each number is a mean over the draws, so an impact is near the weight times the surprise, and equals
        it if the draws agree.

    Example:
        >>> data = jvar.simulate(3, 80).data
        >>> model = jvar.VAR(1, errors=jvar.FactorSV(factors=1))
        >>> fit = jvar.fit(model, data[:-1], draws=100, burn=100, chains=2)
        >>> data.loc["1979Q4", "y1"] = np.nan
        >>> jvar.news(fit, data, series="y1", date="1979Q4")["kind"].tolist()
        ['release', 'release', 'rest']
    """
    _require_rounds(fit, data, exog, seed)
    if not isinstance(series, str):
        raise SettingError(
            "series", f"series must be one name, not {series!r}; jvar.forecast_change takes several."
        )
    calendar = calendar_of(panel_of(fit), date)
    shown = _units(fit, series, units, calendar)
    with one_thread():
        rounds = two_rounds(fit, data, exog, draws)
        effects, (account,) = accounts(rounds, shown, calendar, exog, seed)
    panel, releases = rounds.panel, effects.releases
    others = [(REVISION, *pair) for pair in zip(effects.revised, account.revisions[:, 0], strict=True)]
    others += [(REST, "", account.rest[0]), *[(REFIT, "", account.refit[0])] * (rounds.refitted is not None)]
    blank = np.full(len(others), np.nan)
    values = releases.value + [_log_rows(panel, column) for column in releases.column]
    table = pd.DataFrame(
        {
            "kind": [RELEASE] * len(releases.row) + [row[0] for row in others],
            "series": [*panel.data.columns[releases.column], *(row[1] for row in others)],
            "date": [
                *map(_period, [panel] * len(releases.row), releases.column, releases.row),
                *[""] * len(others),
            ],
            "expected": np.append(values - effects.surprise, blank),
            "published": np.append(values, blank),
            "weight": np.append(account.weights[:, 0], blank),
            "impact": np.append(account.releases[:, 0], [row[2] for row in others]),
        }
    )
    table.attrs = {
        "series": series,
        "date": label(calendar.dates[0]),
        "units": shown[series],
        "before": float(account.before[0]),
        "after": float(account.after[0]),
        "mcse": float(account.error[0]),
        "bounded": bool(fit.model.lower_bound),
    }
    return table


def forecast_change(
    earlier: Fit,
    later: Fit | TableLike,
    horizon: int,
    *,
    series: SeriesChoice = None,
    units: UnitChoice = None,
    frequency: str | None = None,
    exog: TableLike | None = None,
    seed: int = 0,
    draws: DrawChoice = None,
) -> pd.DataFrame:
    """The mean forecasts of two rounds side by side, with the sources of their difference as `news` finds them.

    Args:
        earlier: The fit of the earlier round.
        later: The fit of the later round, or an update of the earlier one, or only its data.
        horizon: The number of dates after the later round's data.
        series: The series to show; by default all.
        units, frequency: Those of `forecast`.
        exog: The exogenous series, if the fits have any, on the dates after the data. Both rounds get the same.
        seed: That of `update`.
        draws: The number of draws to use from each chain, or their positions.

    Returns:
        A row for each series and date, from the first that the earlier round did not wholly know. `earlier` and
        `later` are the mean forecasts, or the values where a round has them. `releases`, `revisions`, `rest` and
        `re-estimation` sum to their difference, `change`, whose Monte Carlo error is `mcse`.

    Example:
        >>> data, model = jvar.simulate(3, 81).data, jvar.VAR(1, errors=jvar.FactorSV(factors=1))
        >>> earlier = jvar.fit(model, data[:-1], draws=100, burn=100, chains=2)
        >>> later = jvar.fit(model, data[1:], draws=100, burn=100, chains=2)
        >>> jvar.forecast_change(earlier, later, 4, series="y1").shape
        (5, 9)
    """
    _require_rounds(earlier, later, exog, seed)
    require_count("horizon", horizon)
    rounds, old = two_rounds(earlier, later, exog, draws), panel_of(earlier)
    rows = len(rounds.panel.data) + rounds.beyond + horizon
    future = future_dates(old.data.index, rows - len(old.data))
    if frequency is None:
        first = ragged_start(published(old), earlier.model.lags, select_series(earlier, series)[1])
        calendar = Calendar(old.data.index[first:].append(future), None, rows)
    else:
        calendar = Calendar(Periods(old, future, frequency).index, frequency, rows)
    shown = _units(earlier, series, units, calendar)
    with one_thread():
        _, found = accounts(rounds, shown, calendar, exog, seed)
    tables = {
        name: pd.DataFrame(
            {"earlier": one.before, "later": one.after, "change": one.after - one.before}
            | dict(
                zip(SOURCES, (one.releases.sum(0), one.revisions.sum(0), one.rest, one.refit), strict=True)
            )
            | {"mcse": one.error, "units": unit},
            calendar.dates.rename("time"),
        )
        for (name, unit), one in zip(shown.items(), found, strict=True)
    }
    table = pd.concat(tables, names=["series"])
    table.attrs["through"] = [label(old.data.index[-1]), label(old.data.index.append(future)[-horizon - 1])]
    table.attrs["bounded"] = bool(earlier.model.lower_bound)
    return table


def _require_rounds(fit: Fit, data: TableLike | Fit, exog: TableLike | None, seed: int) -> None:
    require_seed(seed)
    fits = [fit, *[data] * isinstance(data, Fit)]
    for one in fits:
        warn_unless_converged(one, stacklevel=4)
    if exog is not None and all(panel_of(one).exog is None for one in fits):
        raise SettingError(
            "exog", f"The model was fitted without exogenous series; leave out {setting('exog')}, or refit."
        )


def _units(fit: Fit, series: SeriesChoice, units: UnitChoice, calendar: Calendar) -> dict[str, str]:
    stated = named_units(panel_of(fit), units, "units", calendar.frequency)
    shown = {name: stated.get(name, "model") for name in select_series(fit, series)[0]}
    warn_of_rates(panel_of(fit), shown, stacklevel=4)
    return shown


def _log_rows(panel: Panel, column: int) -> float:
    """By how much the logarithm of a published sum exceeds the mean of its rows, which is what constraints hold."""
    slow = slower(panel, panel.data.columns[column])
    return float(np.log(slow.rows)) if slow and (slow.how, slow.transform) == ("sum", "log") else 0.0


def _period(panel: Panel, column: int, row: int) -> str:
    """What a published value is a value of: its row, or the quarter or year of an aggregate."""
    name, date = panel.data.columns[column], panel.data.index[row]
    if panel.published is None or name not in panel.published:
        return label(date)
    return label(date.asfreq("Q" if period_rows(panel.published.loc[:, name]) == 3 else "Y"))
