"""jvar inspect"""

from dataclasses import replace
from pathlib import Path

from jvar.cli.data_options import DataOptions
from jvar.data.frequencies import frequency_advice, slower_series
from jvar.data.inspection import inspect_data


def inspect(file: Path, /, *, data: DataOptions | None = None) -> None:
    """Show what jvar reads in a data file: frequency, span, gaps, and series that need attention.

    With the same options, this is what `jvar fit` would fit.

    Args:
        file: Delimited text, Excel, Stata, Parquet, MATLAB or R.
    """
    selection = (data or DataOptions()).read(file)
    values = selection.transformed
    # Differences of a series with a lower frequency are all missing, so only its levels show the cause.
    advice = frequency_advice(slower_series(selection.data), values.index)
    print(replace(inspect_data(values), frequency_advice=advice))
    print(f"\nFirst and last rows{', after the transformations' if selection.transforms else ''}:")
    print(values.rename_axis(None).to_string(max_rows=6, max_cols=8, float_format="{:.6g}".format))
