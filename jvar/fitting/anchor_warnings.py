"""What the data say against a steady state, before any sampling."""

import math

import numpy as np
import pandas as pd

from jvar.data.dates import listing
from jvar.data.names import require_known
from jvar.data.panel import Panel
from jvar.data.screening import nonstationary
from jvar.model import VAR, inputs_of
from jvar.sampling.anchors import INTERCEPT, Anchors, regime_means, steady_terms, terms_of
from jvar.settings import setting

# A series trends if its mean change is this many standard errors from zero.
_TRENDING = 3.0

# An exogenous series whose mean is under this many of its standard deviations hardly moves the long run.
_NEAR_ZERO = 0.2


def anchor_warnings(model: VAR, panel: Panel) -> list[str]:
    """The reasons why the model's steady state may not mean what was intended."""
    if not (anchors := model.steady_state):
        return []
    require_known("steady_state", anchors, list(panel.data.columns))
    inputs, (names, terms) = inputs_of(model, panel), steady_terms(anchors, panel)
    values = inputs.units.centre + inputs.units.scale * inputs.standardised[0].series
    means = pd.DataFrame(regime_means(values, terms), pd.Index(names), panel.data.columns)
    gaps = pd.DataFrame(values - terms @ means.to_numpy(), columns=panel.data.columns)
    reach = dict(zip(names, np.ptp(terms, axis=0), strict=True)) | {INTERCEPT: 1.0}
    return [
        *_of_persistence(anchors, gaps, terms),
        *_of_distance(anchors, means, gaps, reach),
        *_of_other_exog(panel, names, inputs.periods_per_year),
    ]


def _of_persistence(anchors: Anchors, gaps: pd.DataFrame, terms: np.ndarray) -> list[str]:
    persistent, found = nonstationary(gaps), []
    if anchored := [name for name in persistent if name in anchors]:
        found.append(
            f"These series have a steady state, but look non-stationary: {listing(anchored)}. The model may meet it by "
            "a unit root, and forecasts then hardly move toward it. Check a long forecast, or anchor a growth rate."
        )
    changes = gaps.loc[:, [name for name in persistent if name not in anchors]].diff().iloc[1:]
    # Least squares takes a trend for a step, and so leaves a jump where a dummy switches.
    if (calm := ~np.diff(terms, axis=0).any(axis=1)).mean() > 0.5:
        changes = changes.loc[calm]
    if trending := [str(name) for name, one in changes.items() if abs(one.mean()) > _TRENDING * one.sem()]:
        found.append(
            f"Under {setting('steady_state')} every series has a long-run value, but these trend: {listing(trending)}. "
            f"Their forecasts would lose the trend; make them growth rates with {setting('transforms')}."
        )
    return found


def _of_distance(
    anchors: Anchors, means: pd.DataFrame, gaps: pd.DataFrame, reach: dict[str, float]
) -> list[str]:
    """An anchor is far if neither the series' own swings nor the prior's width bridge the distance."""
    far = []
    for name, anchor in anchors.items():
        for term, (mean, sd) in terms_of(anchor).items():
            seen, swing = float(means.at[term, name]), float(gaps.loc[:, name].std())
            # Where a shift never varies, the data cannot tell it from the constant.
            if all(reach.values()) and abs(mean - seen) > math.hypot(swing / reach[term], 2 * sd):
                what = name if term == INTERCEPT else f"the shift of {name} with {term}"
                far.append(f"{what} is anchored at {mean:.3g} and averages {seen:.3g}")
    text = (
        f"The steady state is far from the data: {'; '.join(far)}. The model may meet it by a unit root. Check the "
        "units, which are those of the series after any transformation: under logdiff, 2% a year is 0.005 a quarter."
    )
    return [text] if far else []


def _of_other_exog(panel: Panel, terms: list[str], per_year: float) -> list[str]:
    others = (
        [] if panel.exog is None else [(name, one) for name, one in panel.exog.items() if name not in terms]
    )
    lasting = [
        str(name)
        for name, one in others
        if one.iloc[-math.ceil(per_year) :].any() and abs(one.mean()) > _NEAR_ZERO * one.std()
    ]
    text = (
        f"The steady state is where the series settle when the exogenous series are 0, and these do not stay near 0: "
        f"{listing(lasting)}. Subtract their long-run values, or name them as shifts in {setting('steady_state')}."
    )
    return [text] if lasting else []
