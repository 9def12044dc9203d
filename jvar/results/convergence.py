"""The summaries by which a run is judged, and the warning that analyses give when it fails."""

import math
import warnings

import numpy as np
import pandas as pd
from jaxtyping import Float

from jvar.results.batches import DrawChoice, draw_shape, map_draws, select_draws
from jvar.results.fit import Fit
from jvar.results.fitted_data import series_names
from jvar.results.short_chains import most_ess, nested_rhat, shared_starts
from jvar.results.view import DrawView

RHAT_LIMIT, ESS_LIMIT = 1.05, 100
FEWEST_DRAWS = 8
QUANTITIES = "predictive mean", "last log variance", "mean log variance"

_LARGE_BYTES = 2**30
_KEPT, _KEPT_IN_A_CHAIN = 400, 100

Summaries = Float[np.ndarray, "summary chain draw"]


class ConvergenceWarning(UserWarning):
    """Results rest on a run that `diagnose` does not pass."""


def judge(fit: Fit) -> tuple[pd.DataFrame, Summaries]:
    """The `rhat`, `ess` and `ess_tail` of each summary that moves, by quantity and series, and their draws."""
    from arviz_stats.base import array_stats  # pyright: ignore[reportPrivateImportUsage]

    chains, draws = draw_shape(fit)
    anchored, bounded = bool(fit.model.steady_state), bool(fit.model.lower_bound)
    quantities = [*QUANTITIES, *["steady state"] * anchored, *["mean shadow"] * bounded]
    quantities += ["drift"] * bool(fit.model.drift)
    coords = {"quantity": quantities, "series": series_names(fit)}
    summaries = (
        map_draws(fit, lambda view: _summaries(view, anchored, bounded), "summaries", coords)
        .to_numpy()
        .reshape(chains, draws, -1)
    )
    index = pd.MultiIndex.from_product(list(coords.values()), names=list(coords))
    # A summary that the model fixes, as Fixed() may a mean, has nothing to converge.
    moving = np.ptp(summaries, axis=(0, 1)) != 0
    values = np.moveaxis(summaries[..., moving], 2, 0)
    table = pd.DataFrame(np.nan, index=index[moving], columns=pd.Index(["rhat", "ess", "ess_tail"]))
    if draws >= FEWEST_DRAWS and moving.any():
        # R-hat needs two chains; the halves of a single one are the next best thing.
        compared = values if chains > 1 else values[:, :, : draws // 2 * 2].reshape(len(values), 2, -1)
        starts = shared_starts(fit)
        table["rhat"] = nested_rhat(values, starts) if starts else array_stats.rhat(compared)
        table["ess"] = np.minimum(array_stats.ess(values), most_ess(values))
        table["ess_tail"] = array_stats.ess(values, method="tail", prob=(0.05, 0.95))
    return table, values


def passing(table: pd.DataFrame, slack: float = 1.0) -> np.ndarray:
    """Which summaries are within the limits, or miss them by less than a factor of `slack`."""
    return np.asarray((table["rhat"] < 1 + (RHAT_LIMIT - 1) * slack) & (table["ess"] >= ESS_LIMIT / slack))


def passes(table: pd.DataFrame, slack: float = 1.0) -> bool:
    """Whether all summaries are."""
    return bool(len(table) and passing(table, slack).all())


def looks_converged(fit: Fit) -> bool:
    """Whether a run passes `diagnose`. A large one is judged on evenly spaced draws, to spare reading all."""
    chains, draws = draw_shape(fit)
    stride = draws // max(math.ceil(_KEPT / chains), _KEPT_IN_A_CHAIN)
    if fit.posterior.nbytes <= _LARGE_BYTES or stride < 2:
        return passes(judge(fit)[0])
    # Thinning loses effective draws and adds noise to R-hat, so only a miss by a factor of two counts.
    return passes(judge(select_draws(fit, slice(None, None, stride)))[0], slack=2)


def warn_unless_converged(fit: Fit, stacklevel: int = 3, made_by_hand: bool = False) -> None:
    """Warn if the whole run has not converged. It is judged once, whatever selections of its draws follow.

    Draws that no sampler made are judged only if `made_by_hand` asks for it.
    """
    select_draws(fit, None)
    if "judged" in fit._notes or not (made_by_hand or fit._run or fit._checkpoint):
        return
    # Whatever else is wrong with the draws is for the analysis to report.
    with np.errstate(all="ignore"):
        converged = looks_converged(fit)
    if not converged:
        warnings.warn(
            "The run has NOT converged, so do not rely on these results; jvar's diagnose says why, and what to do.",
            ConvergenceWarning,
            stacklevel=stacklevel,
        )
    fit._notes.add("judged")


def judged_draws(fit: Fit, draws: DrawChoice) -> Fit:
    """`select_draws` for an analysis, after a warning if the whole run has not converged."""
    warn_unless_converged(fit, stacklevel=4)
    return select_draws(fit, draws)


def _summaries(view: DrawView, anchored: bool, bounded: bool) -> np.ndarray:
    # The exogenous series are held at their last values.
    mean, log_variance = view.held().mean_path(view.exog[-1:])[:, 0], np.log(view.error_variance())
    # A steady state hardly moves the next date's mean, but decides the long forecasts.
    long_run = [view.steady_state] if anchored else []
    drift = [np.abs(view.drift_effect).mean(axis=1)] if view.coefficients_change else []
    shadow = (
        [np.sum(view.data * view.censored, axis=1) / view.censored.sum(axis=0).clip(1)] if bounded else []
    )
    return np.stack(
        [mean, log_variance[:, -1], log_variance.mean(axis=1), *long_run, *shadow, *drift], axis=1
    )
