"""jvar lags"""

import dataclasses
from pathlib import Path

from jvar.cli.data_options import DataOptions, read_exog
from jvar.cli.model_options import ModelOptions
from jvar.data.dates import listing
from jvar.fitting.lag_comparison import compare_lags

_FORMATS = {"log_marginal_likelihood": "{:.2f}", "probability": "{:.3f}", "tightness": "{:.3g}"}


def lags(
    file: Path,
    /,
    *,
    data: DataOptions | None = None,
    model: ModelOptions | None = None,
    exog: Path | None = None,
) -> None:
    """Compare lag lengths from 1 to --lags, by their marginal likelihood of the same rows.

    That has a closed form only under the conjugate prior with Wishart errors, which are the defaults here.

    Args:
        file: Delimited text, Excel, Stata, Parquet, MATLAB or R. FRED-MD and FRED-QD files are recognised.
        exog: A file of exogenous series, matched by date.
    """
    selection, model = (data or DataOptions()).read(file), model or ModelOptions()
    if selection.aggregate:
        raise ValueError(
            "Lag lengths can be compared only on complete data; leave out --aggregate, and with --series leave out "
            f"{listing(list(selection.aggregate))}."
        )
    model = dataclasses.replace(model, prior=model.prior or "conjugate", errors=model.errors or "wishart")
    table = compare_lags(
        model.build(selection.data.columns),
        selection.data,
        transforms=selection.transforms,
        exog=read_exog(exog),
    )
    print(
        table.reset_index().to_string(
            index=False, formatters={name: form.format for name, form in _FORMATS.items()}
        )
    )
    best = table["probability"].idxmax()
    longest = " That is the longest tried; a larger --lags may do better." * int(best == table.index[-1])
    print(f"\nOn the rows from {table.attrs['rows']}, the likeliest is --lags {best}.{longest}")
