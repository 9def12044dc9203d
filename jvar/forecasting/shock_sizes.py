"""Which shocks moved in a scenario, and how large they had to be.

The paths carry a summary in `attrs["shocks"]`, in plain lists and dictionaries, so that it survives a selection.
"""

from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from jaxtyping import Float

from jvar.data.dates import label, listing
from jvar.forecasting.periods import periods_of

_ALL = "all"
_COLUMNS = {"16%": 0.16, "50%": 0.5, "84%": 0.84}
_MOST_NAMED = 3
_JUDGED = ", after the values not yet published were set to meet their own conditions"


def shock_record(
    sizes: Float[np.ndarray, "path step shock"],
    total: Float[np.ndarray, " path"],
    dates: pd.Index,
    names: list[str] | None = None,
    scheme: str | None = None,
) -> dict[str, Any]:
    """The summary of shifts on the first of the `dates`, whose whole lengths are `total`.

    Without `names`, one size stands for all shocks.
    """
    quantiles = np.quantile(sizes, list(_COLUMNS.values()), axis=0).T
    return {
        "scheme": scheme,
        "dates": dates[: sizes.shape[1]].tolist(),
        "sizes": dict(zip(names or [_ALL], quantiles.tolist(), strict=True)),
        "total": float(np.median(total)),
    }


def scenario_shocks(scenario: xr.DataArray) -> pd.DataFrame:
    """By shock and date, how far a scenario moved the shocks, in standard deviations of that date.

    It is the shift that takes a draw's mean path to the conditions, with its median and 68% band over the draws
    and their future volatility. Each path's shocks also undo its own surprises, which are left out here. For a
    range, it is what brings each path into it, so it is 0 in paths that were there already. If all shocks
    moved, the one row `all` gives each date's length of the shift, √(εᵀΣ⁻¹ε), which needs no identification.
    If unpublished values of the sample moved, the length of their whole shift stands at the sample's last date.

    Args:
        scenario: What `jvar.forecast` returned for some conditions, or what `jvar.counterfactual` returned.

    Returns:
        The columns `16%`, `50%` and `84%`. Its `attrs["shocks"]` says the same in a sentence.

    Example:
        >>> model = jvar.VAR(1, errors=jvar.FactorSV(factors=1))
        >>> fit = jvar.fit(model, jvar.simulate(3, 80).data, draws=100, burn=100, chains=2)
        >>> cut = {"y3": {"1980Q1": -1.0, "1980Q2": -1.0}}
        >>> scenario = jvar.forecast(fit, 8, conditions=cut, identify=jvar.Recursive(), shocks="y3")
        >>> jvar.scenario_shocks(scenario).shape
        (2, 3)
    """
    record = scenario.attrs.get("shocks") if isinstance(scenario, xr.DataArray) else None
    if record is None:
        raise ValueError(
            "These paths hold no record of shocks; give what jvar.forecast returned for some conditions, or "
            "what jvar.counterfactual returned."
        )
    index = pd.MultiIndex.from_product([list(record["sizes"]), record["dates"]], names=["shock", "time"])
    table = pd.DataFrame(np.vstack(list(record["sizes"].values())), index, pd.Index(list(_COLUMNS)))
    table.attrs["shocks"] = shocks_sentence(scenario)
    return table


def shocks_sentence(paths: xr.DataArray) -> str:
    """What a caption says of the shocks. It is empty for paths without conditions."""
    if (record := paths.attrs.get("shocks")) is None:
        return ""
    names, medians = _medians(record)
    shock, step = np.unravel_index(np.argmax(np.abs(medians)), medians.shape)
    date, size = label(record["dates"][step]), medians[shock, step]
    if record["scheme"] is None:
        who = "All shocks moved, in their likeliest mix, so this is not the effect of any one cause"
        largest = f"{_number(size)} in {date}"
    else:
        who = f"Only the shock{'s' * (len(names) > 1)} to {listing(names)} moved ({record['scheme']})"
        largest = f"{_number(size, '+')}{f' to {names[shock]}' * (len(names) > 1)} in {date}"
    if record.get("edge"):
        who += ". The values not yet published moved too" if record["scheme"] is None else _JUDGED
    return (
        f"{who}. Median size in standard deviations: the largest is {largest}, and {_number(record['total'])} over all "
        f"dates (root of the sum of squares).{' The paths were then tilted.' * record.get('tilted', False)}"
    )


def with_shocks(table: pd.DataFrame, paths: xr.DataArray, column: bool = True) -> pd.DataFrame:
    """A table of these paths, with the sentence in its `attrs`, and each row's chosen shocks in a `column`."""
    if "shocks" not in paths.attrs:
        return table
    if column and paths.attrs["shocks"]["scheme"] is not None:
        table = table.assign(shocks=_by_date(paths, table.index.get_level_values("time")))
    table.attrs["shocks"] = shocks_sentence(paths)
    return table


def _by_date(paths: xr.DataArray, dates: pd.Index) -> list[str]:
    """For a table's column, the median shifts on each date, like "rate -1.5 sd". A calendar period lists its dates'."""
    record = paths.attrs["shocks"]
    names, medians = _medians(record)
    texts = {}
    for date, sizes in zip(record["dates"], medians.T, strict=True):
        largest = np.sort(np.argsort(-np.abs(sizes))[:_MOST_NAMED])
        parts = [f"{names[k]} {_number(sizes[k], '+')} sd" for k in largest]
        texts[date] = ", ".join(parts + [f"{len(names) - _MOST_NAMED} smaller"] * (len(names) > _MOST_NAMED))
    if frequency := paths.attrs.get("frequency"):
        named = pd.Series([f"{label(date)}: {text}" for date, text in texts.items()])
        texts = named.groupby(periods_of(pd.Index(list(texts)), frequency)).agg("; ".join).to_dict()
    return [texts.get(date, "none") for date in dates]


def _medians(record: dict[str, Any]) -> tuple[list[str], Float[np.ndarray, "shock step"]]:
    return list(record["sizes"]), np.array(list(record["sizes"].values()))[..., 1]


def _number(size: float, sign: str = "") -> str:
    return f"{round(size, 1) + 0.0:{sign}.1f}" if abs(size) < 1e4 else f"{size:{sign}.1e}"
