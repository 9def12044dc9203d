"""The data set that ships with jvar."""

from importlib.resources import files

import pandas as pd


def example_data() -> pd.DataFrame:
    """Twelve quarterly US series in levels, from 1959Q1 to 2009Q3.

    This is the public-domain `macrodata` that Skipper Seabold compiled for statsmodels, from FRED (Federal
    Reserve Bank of St. Louis) and the Bureau of Labor Statistics. `infl` and `realint` are derived from `cpi`
    and `tbilrate`, and their first value is a placeholder of 0.

    Example:
        >>> jvar.example_data().shape
        (203, 12)
    """
    with files("jvar.data").joinpath("macrodata.csv").open(encoding="utf-8") as file:
        data = pd.read_csv(file, comment="#", index_col="date")
    data.index = pd.PeriodIndex(data.index, freq="Q", name="date")
    return data.astype("float64")
