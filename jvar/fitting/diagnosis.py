"""Has a run converged?"""

from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from jvar.fitting.verdict import verdict
from jvar.results.batches import draw_shape, select_draws
from jvar.results.convergence import FEWEST_DRAWS, QUANTITIES, Summaries, judge, passes
from jvar.results.fit import Fit
from jvar.results.fitted_data import series_names
from jvar.results.short_chains import least_error
from jvar.results.stability import EXPLOSIVE, largest_root

# Chains that each hold this many effective draws would agree to an R-hat of about 1.02, if they shared a mode.
_SETTLED_ESS, _APART_RHAT = 25, 1.1

# In fewer sweeps than this, a slow drift under quick noise looks like a chain that has settled.
_SETTLED_SWEEPS = 1000


@dataclass(frozen=True, eq=False, repr=False)
class Diagnosis:
    """The verdict on a run, which prints in plain words.

    Attributes:
        converged: Whether every summary has an R-hat under 1.05 and at least 100 effective draws.
        table: `rhat`, `ess` and `ess_tail` of each summary, by quantity and series.
        explosive: The share of explosive draws, in an evenly spaced sample of them.
        movement: How far each series' mean one-step forecast could move with another seed, in the units of
            `fit.data`. Two runs differ by less 19 times in 20. For a series with a lower bound, it is the shadow's.
        modes: The series on which the chains have each settled, but on different values.
    """

    converged: bool
    table: pd.DataFrame
    explosive: float
    _text: str
    movement: pd.Series = field(default_factory=pd.Series)
    modes: tuple[str, ...] = ()

    def __repr__(self) -> str:
        return self._text


def diagnose(fit: Fit) -> Diagnosis:
    """Judge convergence by what forecasts depend on, and what every model identifies.

    For each series, these are its one-step predictive mean and the log of its error variance, at the last
    date and on average. A model with such parts adds its steady state, its mean shadow at a lower bound, and the
    size of what drift adds to its mean. Single coefficients of a large model mix more slowly, and factors have no
    fixed sign or order; pass `to_arviz(fit)` to ArviZ to study those.

    Args:
        fit: What `jvar.fit` or `jvar.load` returned.

    Example:
        >>> model = jvar.VAR(1, errors=jvar.FactorSV(factors=1))
        >>> fit = jvar.fit(model, jvar.simulate(3, 80).data, draws=100, burn=100, chains=2)
        >>> jvar.diagnose(fit).movement.index.tolist()
        ['y1', 'y2', 'y3']
    """
    fit = select_draws(fit, None)
    table, values = judge(fit)
    sample = 400 if fit.model.lags * len(series_names(fit)) <= 64 else 40
    roots = largest_root(fit, max(sample // draw_shape(fit)[0], 1)).to_numpy()
    movement, spread = _movement(table, values, series_names(fit))
    brief = fit._run is not None and draw_shape(fit)[1] * fit._run.thin < _SETTLED_SWEEPS
    modes = () if brief else _modes(table, values)
    text = verdict(fit, table, movement, spread, modes, roots)
    return Diagnosis(passes(table), table, float(np.mean(roots > EXPLOSIVE)), text, movement, modes)


def _movement(table: pd.DataFrame, values: Summaries, series: list[str]) -> tuple[pd.Series, pd.Series]:
    """How far two runs' mean forecasts could differ, and the standard deviation of the one-step forecast.

    Its variance is the last date's error variance plus that of the draws' means. The second is most of it where a
    shadow, a missing value or a drifting coefficient is uncertain.
    """
    from arviz_stats.base import array_stats  # pyright: ignore[reportPrivateImportUsage]

    quantity, names = (table.index.get_level_values(level) for level in ("quantity", "series"))
    means, variances = (np.asarray(quantity == one) for one in QUANTITIES[:2])
    error = np.full(means.sum(), np.nan)
    if values.shape[2] >= FEWEST_DRAWS and means.any():
        error = np.maximum(array_stats.mcse(values[means], method="mean"), least_error(values[means]))
    movement = pd.Series(1.96 * np.sqrt(2) * error, names[means], name="movement").reindex(
        series, fill_value=0.0
    )
    noise = pd.Series(np.exp(values[variances].mean(axis=(1, 2))), names[variances])
    doubt = pd.Series(values[means].var(axis=(1, 2)), names[means])
    return movement, (noise.reindex(series) + doubt.reindex(series, fill_value=0.0)) ** 0.5


def _modes(table: pd.DataFrame, values: Summaries) -> tuple[str, ...]:
    """The series with a summary on which the chains disagree far more than their own mixing explains, worst first."""
    from arviz_stats.base import array_stats  # pyright: ignore[reportPrivateImportUsage]

    apart = np.asarray(table["rhat"] >= _APART_RHAT)
    if values.shape[1] < 2 or not apart.any():
        return ()
    own = np.asarray(array_stats.ess(values[apart][:, :, None]))
    settled = table.loc[apart].loc[(own >= _SETTLED_ESS).all(axis=1)]
    return tuple(settled.sort_values("rhat", ascending=False).index.unique("series"))
