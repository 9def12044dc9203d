"""The change in mean forecasts from a fit to newer data or to a later fit, by its sources."""

from typing import NamedTuple

import numpy as np
import pandas as pd
from jaxtyping import Float

from jvar.data.dates import future_dates, listing
from jvar.data.frames import TableLike
from jvar.data.panel import Panel, future_exog
from jvar.nowcasting.effects import Effects, as_revised
from jvar.nowcasting.means import mean_forecasts
from jvar.nowcasting.newer_data import newer_panel, require_constant, require_later
from jvar.nowcasting.quantities import Calendar, Quantity
from jvar.nowcasting.updating import LATENT, on_panel
from jvar.results.batches import DrawChoice, select_draws
from jvar.results.edge import time_variables
from jvar.results.fit import Fit
from jvar.results.fitted_data import panel_of, series_names
from jvar.results.monte_carlo import mean_error
from jvar.settings import SettingError


class Rounds(NamedTuple):
    """A fit, the newer data in its form, and its update with them or a fit with other parameters, if one was given."""

    earlier: Fit
    panel: Panel
    updated: Fit | None
    refitted: Fit | None

    @property
    def beyond(self) -> int:
        """How many rows the later fit has after the `panel`, with values only of series that the earlier lacks."""
        if self.refitted is None:
            return 0
        return int(np.sum(panel_of(self.refitted).data.index > self.panel.data.index[-1]))


def two_rounds(fit: Fit, data: TableLike | Fit, exog: TableLike | None, draws: DrawChoice) -> Rounds:
    """The rounds, from newer data or from a later fit."""
    require_constant(fit)
    if not isinstance(data, Fit):
        return Rounds(select_draws(fit, draws), newer_panel(fit, data, exog), None, None)
    old, new, later = panel_of(fit), panel_of(data), select_draws(data, draws)
    if unlike := [name for name in old.data if name in new.data and _form(old, name) != _form(new, name)]:
        raise SettingError(
            "data",
            f"The two fits transform or aggregate {listing(unlike)} differently, so their forecasts cannot be set side "
            "by side; fit both alike.",
        )
    if (same := _same_draws(fit, later)) is not None:
        require_later(old, new)
        return Rounds(same, new, later, None)
    given, before = new.as_given, old.as_given
    given = given.loc[: given.loc[:, given.columns.isin(before.columns)].last_valid_index()]
    if given.index.dtype == before.index.dtype:
        # A rolling window has dropped rows that the earlier fit needs.
        given = pd.concat(
            [before.loc[before.index < given.index[0], before.columns.isin(given.columns)], given]
        )
    exog = None if old.exog is None else new.exog if exog is None or new.exog is not None else exog
    return Rounds(select_draws(fit, draws), newer_panel(fit, given, exog), None, later)


def _form(panel: Panel, name: str) -> tuple[str, str | None]:
    return (panel.transforms or {}).get(name, "level"), (panel.aggregate or {}).get(name)


def _same_draws(fit: Fit, later: Fit) -> Fit | None:
    """The draws of the fit that `later` is an update of, if it is one."""
    labels, kept = fit.posterior.get_index("draw"), later.posterior.get_index("draw")
    if fit.model != later.model or series_names(fit) != series_names(later):
        return None
    if set(fit.posterior.data_vars) - set(LATENT) - set(later.posterior.data_vars):
        return None
    if not labels.equals(kept):
        if not labels.is_unique or not kept.isin(labels).all():
            return None
        fit = select_draws(fit, labels.get_indexer(kept).tolist())
    parameters = set(fit.posterior.data_vars) - {*LATENT, *time_variables(fit)}
    ends = ([one.posterior.variables[name].isel(draw=[0, -1]) for one in (fit, later)] for name in parameters)
    return fit if all(one.equals(other) for one, other in ends) else None


class Account(NamedTuple):
    """One series' mean forecasts, and what lies between them. `refit` is zero without a new estimate.

    `error` is the Monte Carlo error of their difference.
    """

    before: Float[np.ndarray, " date"]
    weights: Float[np.ndarray, "release date"]
    releases: Float[np.ndarray, "release date"]
    revisions: Float[np.ndarray, "revised date"]
    rest: Float[np.ndarray, " date"]
    refit: Float[np.ndarray, " date"]
    after: Float[np.ndarray, " date"]
    error: Float[np.ndarray, " date"]


def accounts(
    rounds: Rounds, units: dict[str, str], calendar: Calendar, exog: TableLike | None, seed: int
) -> tuple[Effects, list[Account]]:
    """The account of each series of `units`. The calendar's rows count from the earlier fit's first."""
    fit, old, new = rounds.earlier, panel_of(rounds.earlier), rounds.panel
    ahead = future_dates(new.data.index, max(calendar.rows - len(new.data), 0))

    def future(panel: Panel, dates: pd.Index = ahead) -> np.ndarray:
        if panel.exog is None or not len(dates):
            return np.zeros((len(dates), 0 if panel.exog is None else panel.exog.shape[1]))
        return future_exog(panel, exog, dates)

    def quantities(panel: Panel, dropped: int = 0) -> list[Quantity]:
        own = calendar._replace(rows=calendar.rows - dropped)
        return [Quantity(panel, name, unit, own) for name, unit in units.items()]

    earlier, revised, added = quantities(old), quantities(as_revised(old, new)), len(new.data) - len(old.data)
    between = np.zeros((added, 0)) if new.exog is None else new.exog.to_numpy()[len(old.data) :]
    updated = on_panel(fit, new, seed) if rounds.updated is None else rounds.updated
    before = mean_forecasts(fit, earlier, np.vstack([between, future(new)]), seed)
    held = after = mean_forecasts(updated, quantities(new), future(new), seed)
    if rounds.refitted is not None:
        own = panel_of(rounds.refitted)
        dropped = len(new.data) + rounds.beyond - len(own.data)
        after = mean_forecasts(
            rounds.refitted, quantities(own, dropped), future(own, ahead[rounds.beyond :]), seed
        )
    # An update keeps each draw's parameters, so most of their noise cancels.
    error = mean_error(after - before) if after is held else np.hypot(mean_error(after), mean_error(before))
    before, held, after = (means.mean(axis=(2, 3)) for means in (before, held, after))
    effects, found = Effects(fit, new, future(new), seed), []
    for number, pair in enumerate(zip(earlier, revised, strict=True)):
        weights, releases, revisions = _split(effects, *pair)
        rest = held[number] - before[number] - releases.sum(axis=0) - revisions.sum(axis=0)
        refit = after[number] - held[number]
        found.append(
            Account(before[number], weights, releases, revisions, rest, refit, after[number], error[number])
        )
    return effects, found


def _split(effects: Effects, earlier: Quantity, revised: Quantity) -> tuple[np.ndarray, ...]:
    """The weights and impacts of the releases, and the impacts of the revisions, in one quantity.

    The series' own revision comes first, since it also changes the levels from which its path is read.
    """
    start, revisions, units, releases = effects.paths(earlier.column)
    own = np.array([name == earlier.name for name in effects.revised], bool)
    middle, others = start + revisions[own].sum(axis=0), np.where(own[:, None], 0.0, revisions)
    of_revisions = revised.slopes(middle, others.sum(axis=0), others)
    of_revisions[own] = revised(middle[None]) - earlier(start[None])
    slopes = revised.slopes(middle + others.sum(axis=0), releases.sum(axis=0), np.vstack([units, releases]))
    return *np.split(slopes, 2), of_revisions
