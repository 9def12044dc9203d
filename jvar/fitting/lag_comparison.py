"""Lag lengths, compared by their marginal likelihood of the same rows."""

import dataclasses
from collections.abc import Iterable
from typing import cast

import equinox as eqx
import numpy as np
import pandas as pd

from jvar.conjugate.evidence import log_evidence
from jvar.conjugate.hyperparameters import find_hyperparameters
from jvar.conjugate.prior import ConjugateMinnesota
from jvar.conjugate.regression import set_up_regression, with_idle_lags
from jvar.conjugate.sampler import require_usable
from jvar.data.dates import span
from jvar.data.frames import TableLike
from jvar.data.panel import Panel
from jvar.data.transforms import Transforms
from jvar.fitting.evidence import require_closed_form
from jvar.fitting.sampler import checked_panel
from jvar.model import VAR, inputs_of
from jvar.sampling.binding import Options
from jvar.sampling.chains import sampling_context
from jvar.settings import SettingError, require_count


def compare_lags(
    model: VAR,
    data: TableLike,
    lags: Iterable[int] | None = None,
    *,
    transforms: Transforms | None = None,
    exog: TableLike | None = None,
) -> pd.DataFrame:
    """The `marginal_likelihood` of a model with each of several lag lengths, all on the same rows.

    Those are the rows that the longest model explains; each shorter one starts later, so that it explains no others.

    Args:
        model: A `VAR` with the `ConjugateMinnesota` prior and `Wishart` errors.
        data, transforms, exog: As in `fit`.
        lags: The lengths to compare; by default from 1 to the model's own.

    Returns:
        A row for each length: its `log_marginal_likelihood`, its `probability` if all are equally likely beforehand,
        and the `tightness` at its mode. `attrs["rows"]` says which dates are explained.

    Example:
        >>> model = jvar.VAR(3, prior=jvar.ConjugateMinnesota(), errors=jvar.Wishart())
        >>> table = jvar.compare_lags(model, jvar.simulate(3, 80).data)
        >>> best = table["probability"].idxmax()
    """
    require_closed_form(model)
    if lags is not None and (not isinstance(lags, Iterable) or not (lags := list(lags))):
        raise SettingError("lags", f"lags must be the lengths to compare, like range(1, 9), not {lags!r}.")
    for length in lags or ():
        require_count("lags", length, subject="Each of lags")
    lengths = sorted(set(map(int, lags or range(1, model.lags + 1))))
    models = {length: eqx.tree_at(lambda one: one.lags, model, length) for length in lengths}
    panel = checked_panel(models[lengths[-1]], data, transforms, exog)
    with sampling_context():
        logs, tightness = np.transpose([_evidence(one, panel, lengths[-1]) for one in models.values()])
    table = pd.DataFrame(
        {
            "log_marginal_likelihood": logs,
            "probability": np.exp(logs - np.logaddexp.reduce(logs)),
            "tightness": tightness,
        },
        pd.Index(lengths, name="lags"),
    )
    table.attrs["rows"] = span(panel.data.index[lengths[-1] :])
    return table


def _evidence(model: VAR, panel: Panel, most: int) -> tuple[float, float]:
    """The log marginal likelihood of the rows after the first `most`, and λ."""
    idle, stated = most - model.lags, cast(ConjugateMinnesota, model.prior)._stated
    exog = None if panel.exog is None else panel.exog.iloc[idle:]
    inputs = inputs_of(model, dataclasses.replace(panel, data=panel.data.iloc[idle:], exog=exog))
    require_usable(inputs_of(model, panel), Options())
    regression = with_idle_lags(set_up_regression(inputs, stated), idle)
    hyper = find_hyperparameters(stated, regression)
    return log_evidence(hyper, regression), float(np.exp(hyper.centre[0]))
