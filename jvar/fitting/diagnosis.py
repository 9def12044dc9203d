"""Has a run converged?"""

import textwrap
from dataclasses import dataclass

import numpy as np
import pandas as pd

from jvar.results.batches import map_draws, select_draws
from jvar.results.fit import Fit
from jvar.results.stability import EXPLOSIVE, largest_root
from jvar.results.view import DrawView
from jvar.settings import setting

RHAT_LIMIT, ESS_LIMIT = 1.05, 100

_QUANTITIES = "predictive mean", "last log variance", "mean log variance"
_FEWEST_DRAWS = 8


@dataclass(frozen=True, eq=False, repr=False)
class Diagnosis:
    """The verdict on a run, which prints in plain words.

    Attributes:
        converged: Whether every summary has an R-hat under 1.05 and at least 100 effective draws.
        table: `rhat`, `ess` and `ess_tail` of each summary, by quantity and series.
        explosive: The share of explosive draws, in an evenly spaced sample of them.
    """

    converged: bool
    table: pd.DataFrame
    explosive: float
    _text: str

    def __repr__(self) -> str:
        return self._text


def diagnose(fit: Fit) -> Diagnosis:
    """Judge convergence by what forecasts depend on, and what every model identifies.

    For each series, these are its one-step predictive mean and the log of its error variance, at the last
    date and on average. Single coefficients of a large model mix more slowly, and factors have no fixed
    sign or order; pass `to_arviz(fit)` to ArviZ to study those.
    """
    from arviz_stats.base import array_stats  # pyright: ignore[reportPrivateImportUsage]

    fit = select_draws(fit, None)
    chains, draws = fit.posterior.sizes["chain"], fit.posterior.sizes["draw"]
    coords = {"quantity": list(_QUANTITIES), "series": list(fit._panel.data.columns)}
    summaries = map_draws(fit, _summaries, "summaries", coords).to_numpy().reshape(chains, draws, -1)
    index = pd.MultiIndex.from_product(list(coords.values()), names=list(coords))
    # A summary that the model fixes, as Fixed() may a mean, has nothing to converge.
    moving = np.ptp(summaries, axis=(0, 1)) != 0
    values = np.moveaxis(summaries[..., moving], 2, 0)
    table = pd.DataFrame(np.nan, index=index[moving], columns=pd.Index(["rhat", "ess", "ess_tail"]))
    if draws >= _FEWEST_DRAWS and moving.any():
        # R-hat needs two chains; the halves of a single one are the next best thing.
        compared = values if chains > 1 else values[:, :, : draws // 2 * 2].reshape(len(values), 2, -1)
        table["rhat"] = array_stats.rhat(compared)
        table["ess"] = array_stats.ess(values)
        table["ess_tail"] = array_stats.ess(values, method="tail", prob=(0.05, 0.95))
    converged = bool(len(table) and ((table["rhat"] < RHAT_LIMIT) & (table["ess"] >= ESS_LIMIT)).all())
    sample = 400 if fit.model.lags * fit._panel.data.shape[1] <= 64 else 40
    roots = largest_root(fit, max(sample // chains, 1)).to_numpy()
    share = float(np.mean(roots > EXPLOSIVE))
    notes = [f"{100 * share:.3g}% of {roots.size} draws checked are explosive."]
    if share:
        notes[0] += (
            f" The largest root has a median of {np.median(roots):.3f}, and is at most {roots.max():.3f}."
        )
        cure = "jvar.drop_explosive removes such draws." if share < 1 else "Trust only short horizons."
        notes.append(f"Roots just above 1 are usual where series trend. {cure}")
    if chains == 1:
        notes.append("One chain cannot show that it is stuck in one region; run several.")
    return Diagnosis(converged, table, share, _verdict(table, converged, fit, notes))


def _summaries(view: DrawView) -> np.ndarray:
    # The exogenous series are held at their last values.
    mean, log_variance = view.mean_path(view.exog[-1:])[:, 0], np.log(view.error_variance())
    return np.stack([mean, log_variance[:, -1], log_variance.mean(axis=1)], axis=1)


def _advice(table: pd.DataFrame, fit: Fit) -> str:
    """How to run on. Chains that agree need only more draws, and a store can be extended to those."""
    factor = int(np.clip(np.ceil(1.5 * ESS_LIMIT / max(np.nan_to_num(table["ess"].min()), 1)), 2, 20))
    if fit._run is None:
        return f"Run the chains {factor} times as long."
    if np.all(table["rhat"].to_numpy() < RHAT_LIMIT):
        return (
            f"Try {setting('draws', factor * fit.posterior.sizes['draw'])}; "
            "a run in a store goes on from where it is."
        )
    return (
        f"Try a new run with {setting('burn', factor * max(fit._run.burn, 100))} and "
        f"{setting('thin', factor * fit._run.thin)}, which takes "
        f"{factor} times as long and no more memory, and needs a store of its own."
    )


def _verdict(table: pd.DataFrame, converged: bool, fit: Fit, notes: list[str]) -> str:
    chains, draws = fit.posterior.sizes["chain"], fit.posterior.sizes["draw"]
    if draws < _FEWEST_DRAWS:
        return f"NOT CONVERGED, or at least not shown to be: {draws} draws in a chain are too few to judge. Keep hundreds."
    if table.empty:
        return "NOT CONVERGED: all draws are identical, so the chains have not moved."
    by_quantity = table.groupby("quantity", sort=False).agg(
        **{"worst R-hat": ("rhat", "max"), "least ESS": ("ess", "min"), "median ESS": ("ess", "median")}
    )
    formats = {"worst R-hat": "{:.3f}".format, "least ESS": "{:.0f}".format, "median ESS": "{:.0f}".format}
    size = f"{chains} chain{'s' * (chains > 1)} of {draws} draws"
    if converged:
        head = f"Converged: in {size}, every summary has R-hat under {RHAT_LIMIT} and at least {ESS_LIMIT} effective draws."
    else:
        failing = table.loc[~((table["rhat"] < RHAT_LIMIT) & (table["ess"] >= ESS_LIMIT))]
        worst = [
            f"{quantity} of {series}" for quantity, series in failing.sort_values("rhat").index[::-1][:3]
        ]
        affected, count = (len(rows.index.unique("series")) for rows in (failing, table))
        head = (
            f"NOT CONVERGED: in {size}, {len(failing)} of {len(table)} summaries have R-hat above {RHAT_LIMIT} or "
            f"fewer than {ESS_LIMIT} effective draws. The worst: {', '.join(worst)}. Do not rely on results for "
            f"the {affected} of {count} series that fail. {_advice(table, fit)}"
        )
    body = by_quantity.rename_axis(None).to_string(formatters=formats)  # pyright: ignore
    return "\n".join([textwrap.fill(head, 100, break_on_hyphens=False), "", body, "", *notes])
