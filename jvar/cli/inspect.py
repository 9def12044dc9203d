"""jvar inspect"""

from dataclasses import replace
from pathlib import Path

from jvar.cli.data_options import DataOptions
from jvar.data.aggregation import at_own_frequency, own_frequency
from jvar.data.calendars import PERIOD_NAMES
from jvar.data.dates import span
from jvar.data.frequencies import frequency_advice, slower_series
from jvar.data.inspection import inspect_data


def inspect(file: Path, /, *others: Path, data: DataOptions | None = None) -> None:
    """Show what jvar reads in a data file: frequency, span, gaps, and series that need attention.

    With the same options, this is what `jvar fit` would fit.

    Args:
        file: Delimited text, Excel, Stata, Parquet, MATLAB or R.
        others: Further files, which may have other frequencies; see --aggregate.
    """
    selection = (data or DataOptions()).read(file, *others)
    values, slow = selection.transformed.copy(), selection.aggregate or {}
    # Differences of a series with a lower frequency are all missing, so only its levels show the cause.
    advice = frequency_advice(slower_series(selection.data.drop(columns=list(slow))), values.index)
    if len(slow) < values.shape[1]:
        print(replace(inspect_data(values.drop(columns=list(slow))), frequency_advice=advice))
    for name, how in slow.items():
        published = selection.data.loc[:, name]
        if not published.count():
            print(f"{'Aggregated':<16}{name}: no values")
            continue
        values[name] = at_own_frequency(published, (selection.transforms or {}).get(name, "level"))
        period, dates = PERIOD_NAMES[own_frequency(published)], published.dropna().index
        print(f"{'Aggregated':<16}{name}: the {how} of each {period}, {len(dates)} values from {span(dates)}")
    print(f"\nFirst and last rows{', after the transformations' if selection.transforms else ''}:")
    print(values.rename_axis(None).to_string(max_rows=6, max_cols=8, float_format="{:.6g}".format))
