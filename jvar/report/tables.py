"""Tables of text, with a row for each series."""

import numpy as np
import pandas as pd

from jvar.data.dates import label
from jvar.plot.parameters import series_units
from jvar.results.batches import batches, draw_count
from jvar.results.fit import Fit

_RANKS = ["Largest", "Second", "Third", "Fourth"]


def data_table(fit: Fit) -> pd.DataFrame:
    """Each series' transformation, span, gaps and moments, as the model sees it."""
    rows = {
        name: {
            "Transformation": (fit.transforms or {}).get(str(name), "none"),
            "First": label(values.first_valid_index()),
            "Last": label(values.last_valid_index()),
            "Missing": values.isna().sum(),
            "Mean": f"{values.mean():.4g}",
            "Standard deviation": f"{values.std():.4g}",
        }
        for name, values in fit.data.items()
    }
    return pd.DataFrame.from_dict(rows, orient="index")


def coefficient_table(fit: Fit) -> pd.DataFrame:
    """Each equation's lagged regressors with the largest standardised posterior means."""
    total = sum(batch.view.lag_coef(-1).sum(axis=0) for batch in batches(fit))
    unit = series_units(fit, True)
    means = total / draw_count(fit) * np.tile(unit, fit.model.lags) / unit[:, None]
    names = fit.posterior.indexes["regressor"]
    cells = [
        [f"{row[place]:z.2f}\n{names[place]}" for place in np.argsort(-np.abs(row))[: len(_RANKS)]]
        for row in means
    ]
    return pd.DataFrame(cells, index=fit.data.columns, columns=pd.Index(_RANKS))


def convergence_table(summaries: pd.DataFrame) -> pd.DataFrame:
    """Each series' worst figures among a diagnosis's summaries, worst series first."""
    worst = (
        summaries.groupby("series").agg({"rhat": "max", "ess": "min"}).sort_values("rhat", ascending=False)
    )
    return pd.DataFrame(
        {
            "Worst R-hat": worst.loc[:, "rhat"].map("{:.3f}".format),
            "Least effective draws": worst.loc[:, "ess"].map("{:.0f}".format),
        }
    )
