"""jvar irf"""

from itertools import product
from pathlib import Path
from typing import Annotated

import xarray as xr
from cyclopts import Parameter

import jvar
from jvar.cli.identification import SchemeOptions
from jvar.cli.messages import warn_unless_converged
from jvar.cli.options import Words, by_name, split_names
from jvar.cli.outputs import check_outputs, print_written, save_chart
from jvar.cli.printing import numbers_text, rounding_note
from jvar.data.writing import write_table
from jvar.forecasting.tables import QUANTILES
from jvar.results.store import load
from jvar.settings import require_number
from jvar.structural.exogenous import cause_text
from jvar.structural.measures import LABELS
from jvar.structural.scaling import Scale

_MOST_PRINTED = 16


def irf(
    store: Path,
    /,
    *,
    horizon: int = 20,
    series: Words = None,
    shocks: Words = None,
    at: str | None = None,
    units: Words = None,
    cumulative: Words = None,
    scale: str | None = None,
    exog: Words = None,
    quantiles: Annotated[list[float] | None, Parameter(consume_multiple=True)] = None,
    output: Annotated[Path | None, Parameter(alias="-o")] = None,
    plot: Path | None = None,
    draws: int | None = None,
    mcse: Annotated[bool, Parameter(negative=())] = False,
    seed: int = 0,
    scheme: SchemeOptions | None = None,
) -> None:
    """Print the quantiles of impulse responses, with the digits that their Monte Carlo error supports.

    Args:
        store: What `jvar fit` wrote.
        horizon: The last horizon. The impact is horizon 0.
        series: The series that respond. By default, all.
        shocks: The shocks. By default, all.
        at: The date whose volatility, and any drifting coefficients, are used. By default, the last.
        units: model, level, change, annualized or yoy, for all series or as NAME=UNITS. A series in logarithms
            responds in percent of its level, or in points of its growth.
        cumulative: Sum the responses of these series over horizons. Alone, or with `all`, it means all series.
        scale: SERIES=SIZE makes each shock move that series by so much on impact, and SIZE alone the series
            that it is named after, or the --target. By default, shocks are of one standard deviation.
            Sizes are in the series' --units.
        exog: Respond to these exogenous series in place of shocks. NAME rises by 1 for one period, NAME=10 by 10,
            and NAME=10,10,5 along that path.
        quantiles: The table's quantiles, such as 0.1 0.5 0.9.
        output: Also write the table, with all digits, to this .csv or .xlsx file.
        plot: Also draw the responses, to this .png, .pdf or .svg file.
        draws: The number of draws to use from each chain. By default, all.
        mcse: Also give each number's Monte Carlo error: how far other seeds would typically move it.
        seed: The seed of the rotations for signs, and of the bootstrap for an instrument.
    """
    scheme, shares = scheme or SchemeOptions(), sorted(set(quantiles or QUANTILES))
    for share in shares:
        require_number("quantiles", share, below=1, subject="Each of --quantiles, a share such as 0.05,")
    check_outputs(output, plot, [scheme.instrument])
    fit = load(store)
    known = list(fit.data.columns)
    identify = scheme.build(known)
    responses = jvar.irf(
        fit,
        horizon,
        identify=identify,
        at=at,
        series=split_names(series, known),
        shocks=split_names(shocks, identify.shock_names(fit)),
        units=by_name(units, known, "--units"),
        exog=exogenous_changes(exog, [] if fit.exog is None else list(fit.exog.columns)),
        cumulative=summed_series(cumulative, known),
        scale=parse_scale(scale),
        draws=draws,
        seed=seed,
    )
    warn_unless_converged(fit)
    # The files come first, so that a reader such as `head` cannot stop them from being written.
    if output is not None:
        write_table(jvar.response_table(responses, shares, mcse=mcse), output)
    if plot is not None:
        save_chart(jvar.plot.irf(responses), plot)
    _print(responses, shares, None if series and shocks else _MOST_PRINTED, mcse)
    print_written(output, plot)


def summed_series(words: list[str] | None, known: list[str]) -> list[str]:
    """The series that --cumulative means."""
    if words is None:
        return []
    names = split_names(words, known)
    return known if not names or (names == ["all"] and "all" not in known) else names


def parse_scale(text: str | None) -> Scale:
    """The size that --scale gives."""
    if text is None:
        return None
    series, _, size = text.rpartition("=")
    try:
        return (series, float(size)) if series else float(size)
    except ValueError:
        raise ValueError(f"--scale takes SERIES=SIZE or SIZE, such as rate=0.25, not {text!r}.") from None


def exogenous_changes(words: list[str] | None, known: list[str]) -> dict[str, list[float]] | None:
    """The paths that --exog gives."""
    if words is None:
        return None
    changes = {}
    for word in words:
        name, _, path = (word, "", "1") if word in known or "=" not in word else word.rpartition("=")
        if name in changes:
            raise ValueError(f"--exog names {name} twice; give each series one change.")
        try:
            changes[name] = [float(value) for value in path.split(",")]
        except ValueError:
            raise ValueError(
                f"--exog takes NAME, NAME=SIZE or a path such as oil=10,10,5, not {word!r}."
            ) from None
    return changes


def _print(responses: xr.DataArray, shares: list[float], most: int | None, mcse: bool) -> None:
    for name, value in responses.attrs.items():
        if name not in ("units", LABELS):
            print(f"{name}: {value:.4g}" if isinstance(value, float) else f"{name}: {value}")
    pairs = list(product(responses.get_index("shock"), responses.get_index("series")))
    for shock, series in pairs[:most]:
        rows = jvar.response_table(responses.sel(shock=[shock], series=[series]), shares, mcse=True)
        unit = f" ({rows.attrs['units'][series]})" if "units" in rows.attrs else ""
        print(f"\n{rows['kind'].iloc[0].capitalize()} of {series}{unit} to {cause_text(responses, shock)}")
        numbers = numbers_text(rows, mcse, fading=True).droplevel(["shock", "series"]).reset_index()
        print(numbers.to_string(index=False))
    print(f"\n{rounding_note(mcse)}")
    if most is not None and len(pairs) > most:
        print(
            f"These are the first {most} of {len(pairs)} responses; --series and --shocks choose, and "
            "--output writes all."
        )
