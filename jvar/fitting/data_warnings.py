"""What is doubtful in a model's data, before any sampling. `fit` and `backtest` both warn of it."""

from collections.abc import Iterator

import pandas as pd

from jvar.data.dates import listing
from jvar.data.frequencies import frequency_advice, slower_series
from jvar.data.identities import identities, identity_warning
from jvar.data.panel import Panel
from jvar.data.screening import nonstationary
from jvar.fitting.anchor_warnings import anchor_warnings
from jvar.model import VAR, without_prior_mean
from jvar.settings import setting


def data_warnings(model: VAR, panel: Panel) -> Iterator[str]:
    """The text of each warning."""
    if slower := slower_series(panel.data.drop(columns=list(panel.aggregate or ()))):
        yield frequency_advice(slower, panel.data.index)
    if found := identities(panel.data, panel.exog):
        yield identity_warning(found)
    yield from _of_persistence(model, panel.data)
    for name in panel.aggregate or ():
        yield from _of_persistence(model, panel.as_published.loc[:, [name]].dropna())
    yield from anchor_warnings(model, panel)


def _of_persistence(model: VAR, data: pd.DataFrame) -> Iterator[str]:
    """Name the series that look non-stationary, and have a prior mean of 0 only because none was stated."""
    unstated = without_prior_mean(model, list(data.columns))
    if persistent := nonstationary(data.loc[:, unstated]):
        cure = f"give them {setting('prior_mean', 1)}" if model.lags else "give the model lags"
        yield (
            f"These series look non-stationary, but the prior shrinks them toward white noise: {listing(persistent)}. "
            f"Transform them, or {cure}; {setting('prior_mean', 0)} keeps the prior and silences this."
        )
