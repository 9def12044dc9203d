"""Monthly series, and what a statistical office would publish of them."""

import numpy as np
import pandas as pd


def monthly_levels(rows, seed=0):
    """Three positive series whose growth is correlated and persistent."""
    rng = np.random.default_rng(seed)
    growth = rng.standard_normal((rows, 3)) + rng.standard_normal((rows, 1))
    for row in range(1, rows):
        growth[row] += 0.3 * growth[row - 1]
    months = pd.period_range("2000-01", periods=rows, freq="M")
    return pd.DataFrame(
        100 * np.exp(np.cumsum(0.002 + 0.005 * growth, axis=0)), months, ["jobs", "sales", "gdp"]
    )


def publish(levels, frequency, how, geometric=False):
    """The mean, sum or last of each whole period, of a Series or of each column of a DataFrame."""
    periods = levels.index.asfreq(frequency)
    sizes = periods.value_counts().sort_index()
    if geometric and how != "last":
        values = np.exp(np.log(levels).groupby(periods).mean()) * (sizes.max() if how == "sum" else 1)
    else:
        values = levels.groupby(periods).agg(how)
    return values.loc[sizes == sizes.max()]
