"""A table of impulse responses."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
import xarray as xr
from jaxtyping import Bool, Float

from jvar.data.names import select_names
from jvar.forecasting.tables import MCSE, QUANTILES, named_quantiles
from jvar.results.monte_carlo import quantile_noise, standard_error
from jvar.settings import SettingError
from jvar.structural.measures import Cumulative, labels_of, summed_label
from jvar.structural.overflow import quiet_overflow

_DRAWS, _ROWS = ["chain", "draw"], ["shock", "series", "horizon"]
_KINDS = np.array(["response", "cumulated response", "twice cumulated response"])


def response_table(
    responses: xr.DataArray,
    quantiles: Sequence[float] = QUANTILES,
    *,
    cumulative: Cumulative = False,
    mcse: bool = False,
) -> pd.DataFrame:
    """The quantiles of impulse responses. This is the table that `jvar irf` prints and writes.

    Args:
        responses: What `irf` returned, or a selection from it. The table cannot tell that they were summed
            afterwards, as by `.cumsum("horizon")`; use `cumulative` instead, so that `kind` is right.
        quantiles: Shares between 0 and 1.
        cumulative: Sum the responses over horizons, for all series or for those named. After `units="level"` in
            `irf`, this gives the total gain or loss up to each horizon.
        mcse: Add the Monte Carlo error of each number, as in `quantile_table`. It counts the copies among
            the resampled draws of `Signs`.

    Returns:
        A row for each shock, series and horizon, and a column for each quantile, such as `5%`. `kind` is
        "response", "cumulated response" or "twice cumulated response". If the fit has transformations,
        `attrs["units"]` says by series what the rows measure, after any sums. If `irf` was asked for other `units`
        than the model's, so does the column `units`.

    Example:
        >>> data = jvar.example_data()[["unemp", "tbilrate"]]
        >>> model = jvar.VAR(1, errors=jvar.Wishart(), prior_mean=1)
        >>> fit = jvar.fit(model, data, draws=100, burn=100, chains=1)
        >>> table = jvar.response_table(jvar.irf(fit, 8), [0.1, 0.5, 0.9])
        >>> table.columns.tolist()
        ['kind', '10%', '50%', '90%']
    """
    responses, (shares, names) = _checked_responses(responses), named_quantiles(quantiles)
    again = _to_cumulate(responses, cumulative)
    # Shock by shock, because np.quantile copies what it sorts.
    table = pd.DataFrame(
        np.vstack([_numbers(one, again, shares, mcse) for one in responses.to_numpy()]),
        index=pd.MultiIndex.from_product([responses.get_index(dim) for dim in _ROWS], names=_ROWS),
        columns=pd.Index(names + [name + MCSE for name in names if mcse]),
    )
    summed = np.broadcast_to(responses.coords.get("cumulated", False), responses.sizes["series"])
    kinds = _KINDS[summed.astype(int) + again].repeat(responses.sizes["horizon"])
    table.insert(0, "kind", np.tile(kinds, responses.sizes["shock"]))
    if any(labels := labels_of(responses)):
        labels = [summed_label(label) if more else label for label, more in zip(labels, again, strict=True)]
        table.attrs["units"] = dict(zip(responses.get_index("series"), labels, strict=True))
        if "units" in responses.coords:
            table.insert(1, "units", table.index.get_level_values("series").map(table.attrs["units"]))
    return table


@quiet_overflow()
def _numbers(
    draws: Float[np.ndarray, "series horizon chain draw"], again: np.ndarray, shares: list[float], mcse: bool
) -> Float[np.ndarray, "row column"]:
    """One shock's quantiles, and then any errors."""
    if again.any():
        draws = np.where(again[:, None, None, None], draws.cumsum(axis=1), draws)
    cells = draws.reshape(-1, *draws.shape[2:])
    values = np.quantile(cells, shares, axis=(1, 2)).T
    if not mcse:
        return values
    return np.hstack([values, standard_error(quantile_noise(cells, shares, cells[0].size))])


def _to_cumulate(responses: xr.DataArray, cumulative: Cumulative) -> Bool[np.ndarray, " series"]:
    """Which series the table is to sum."""
    names = list(responses.get_index("series"))
    if isinstance(cumulative, bool | np.bool_):
        chosen = np.full(len(names), cumulative)
    else:
        chosen = np.isin(names, select_names(names, cumulative, "series of the responses")[0])
    if chosen.any() and list(responses.get_index("horizon")) != list(range(responses.sizes["horizon"])):
        raise SettingError(
            "cumulative",
            "A sum over horizons needs every one from 0; select horizons from the table afterwards.",
        )
    return chosen


def _checked_responses(responses: xr.DataArray) -> xr.DataArray:
    """Responses as (shock, series, horizon, chain, draw), with any dimension that a selection dropped."""
    dims = [*_ROWS, *_DRAWS]
    if not (
        isinstance(responses, xr.DataArray)
        and responses.name != "fevd"
        and set(responses.dims) <= set(dims) <= {*responses.dims, *responses.coords}
    ):
        raise ValueError(
            "This needs the responses that jvar.irf returned, with the dimensions (chain, draw, horizon, "
            "series, shock)."
        )
    return responses.expand_dims([dim for dim in dims if dim not in responses.dims]).transpose(*dims)
