"""What a user states of the steady state, and the prior that follows for every series."""

import math
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Float

from jvar.data.dates import label, listing
from jvar.data.names import require_known
from jvar.data.panel import Panel
from jvar.sampling.units import Units
from jvar.settings import ByName, SettingError, freeze, require_number, setting

Belief = tuple[float, float]
"""A mean and a standard deviation."""

Anchors = Mapping[str, Belief | Mapping[str, Belief]]
"""For a series, its long-run value; or that under "intercept", and its shifts under their exogenous series' names."""

INTERCEPT = "intercept"

# Where nothing is stated, in standard deviations of the series. Under a vaguer prior a root near 1 could meet an
# anchor by sending the other series' steady states far away, and forecasts would hardly feel it.
_LOOSE_VALUE, _LOOSE_SHIFT = 1.0, 2.0


class SteadyPrior(NamedTuple):
    """The steady state is `terms` @ Ψ, with Ψ ~ N(`mean`, `sd`²) in the sampler's units.

    The terms are the shifts, in their own units, and then the constant. Chains start near `start`.
    """

    terms: Float[np.ndarray, "date term"]
    mean: Float[np.ndarray, "term series"]
    sd: Float[np.ndarray, "term series"]
    start: Float[np.ndarray, "term series"]
    start_sd: Float[np.ndarray, "term series"]


def as_anchors(stated: Any) -> Anchors | None:
    """What a user gave as `steady_state`, checked and frozen. None if it names no series."""
    if stated is None:
        return None
    if not isinstance(stated, Mapping):
        raise _wrong_form(stated)
    anchors = {}
    for name, given in stated.items():
        terms = {term: _belief(name, one) for term, one in terms_of(given).items()}
        if not terms:
            raise _wrong_form({name: given})
        anchors[name] = terms[INTERCEPT] if list(terms) == [INTERCEPT] else ByName(terms)
    return ByName(anchors) if anchors else None


def terms_of(anchor: Belief | Mapping[str, Belief]) -> Mapping[str, Belief]:
    """One series' anchor, by term."""
    return anchor if isinstance(anchor, Mapping) else {INTERCEPT: anchor}


def named_shifts(anchors: Anchors | None) -> list[str]:
    """The exogenous series that shift the steady state."""
    return sorted({term for one in (anchors or {}).values() for term in terms_of(one)} - {INTERCEPT})


def shift_columns(anchors: Anchors | None, panel: Panel) -> list[int]:
    """Their places among the panel's exogenous series, in rising order."""
    known, named = [] if panel.exog is None else list(panel.exog.columns), named_shifts(anchors)
    require_shifts(anchors, known)
    return [column for column, name in enumerate(known) if name in named]


def require_shifts(anchors: Anchors | None, exog: list[str]) -> None:
    """Refuse shifts that are not among these exogenous series."""
    if unknown := [name for name in named_shifts(anchors) if name not in exog]:
        raise SettingError(
            "steady_state",
            f"steady_state shifts with {listing(unknown)}, which must be among the exogenous series; give that as "
            f"{setting('exog')}, or check the spelling.",
        )


def steady_terms(anchors: Anchors, panel: Panel) -> tuple[list[str], Float[np.ndarray, "date term"]]:
    """The names of the terms, and their values on all rows."""
    if not (columns := shift_columns(anchors, panel)):
        return [INTERCEPT], np.ones((len(panel.data), 1))
    assert panel.exog is not None
    shifts = panel.exog.iloc[:, columns]
    for row, column in np.argwhere(shifts.isna().to_numpy())[:1]:
        raise ValueError(
            f"{shifts.columns[column]} is missing at {label(shifts.index[row])}. It shifts the steady state, and so "
            f"needs a value on every row, the first lags included; extend {setting('exog')}, or start the data later."
        )
    return [*shifts.columns, INTERCEPT], np.column_stack([shifts.to_numpy(), np.ones(len(shifts))])


def steady_prior(
    anchors: Anchors, panel: Panel, series: Float[np.ndarray, "date series"], units: Units, padding: int
) -> SteadyPrior:
    """The prior of every series' steady state. `series` are in the sampler's units."""
    (names, terms), known = steady_terms(anchors, panel), list(panel.data.columns)
    require_known("steady_state", anchors, known)
    reach = np.where(np.ptp(terms, axis=0) > 0, np.ptp(terms, axis=0), 1.0)
    size, constant = np.nanstd(series, axis=0, ddof=1) / reach[:, None], np.array(names)[:, None] == INTERCEPT
    mean, sd = constant * np.nanmean(series, axis=0), np.where(constant, _LOOSE_VALUE, _LOOSE_SHIFT) * size
    for name, anchor in anchors.items():
        column = known.index(name)
        for term, (stated_mean, stated_sd) in terms_of(anchor).items():
            place, centre = (names.index(term), column), units.centre[column] * (term == INTERCEPT)
            mean[place] = (stated_mean - centre) / units.scale[column]
            sd[place] = stated_sd / units.scale[column]
    # A start drawn from a vague prior would be met by a unit root, which takes long to undo.
    share = sd**2 / (sd**2 + (size / 4) ** 2)
    start = mean + share * (regime_means(series, terms) - mean)
    return SteadyPrior(np.pad(terms, ((0, padding), (0, 0))), mean, sd, start, np.sqrt(share) * size / 4)


def regime_means(
    series: Float[np.ndarray, "date series"], terms: Float[np.ndarray, "date term"]
) -> Float[np.ndarray, "term series"]:
    """Least squares of each series' observed values on the terms. A shift that never varies gets 0."""
    found = np.zeros((terms.shape[1], series.shape[1]))
    for column, values in enumerate(series.T):
        shifts, values = terms[~np.isnan(values), :-1], values[~np.isnan(values)]
        slopes = np.linalg.lstsq(shifts - shifts.mean(axis=0), values - values.mean())[0]
        found[:, column] = [*slopes, values.mean() - shifts.mean(axis=0) @ slopes]
    return found


def _belief(name: str, given: Any) -> Belief:
    pair = freeze(given)
    if not isinstance(pair, tuple) or len(pair) != 2:
        raise _wrong_form({name: given})
    require_number("steady_state", pair[0], above=-math.inf, subject=f"The mean of {name}'s steady state")
    require_number("steady_state", pair[1], subject=f"The standard deviation of {name}'s steady state")
    return float(pair[0]), float(pair[1])


def _wrong_form(stated: Any) -> SettingError:
    return SettingError(
        "steady_state",
        "steady_state must give the mean and the standard deviation of a series' long-run value, like "
        f"{{'infl': (2.0, 0.25)}}, not {stated!r}.",
    )
