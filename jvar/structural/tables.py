"""A table of impulse responses."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
import xarray as xr

from jvar.forecasting.tables import QUANTILES
from jvar.settings import SettingError, require_number

_DRAWS, _ROWS = ["chain", "draw"], ["shock", "series", "horizon"]


def response_table(responses: xr.DataArray, quantiles: Sequence[float] = QUANTILES) -> pd.DataFrame:
    """The quantiles of impulse responses. This is the table that `jvar irf` prints and writes.

    Args:
        responses: What `irf` returned, or a selection from it.
        quantiles: Shares between 0 and 1.

    Returns:
        A row for each shock, series and horizon, and a column for each quantile, such as `5%`. `kind` is
        "response" or "cumulated response".

    Example:
        >>> data = jvar.example_data()[["unemp", "tbilrate"]]
        >>> model = jvar.VAR(1, errors=jvar.Wishart(), prior_mean=1)
        >>> fit = jvar.fit(model, data, draws=100, burn=100, chains=1)
        >>> table = jvar.response_table(jvar.irf(fit, 8), [0.1, 0.5, 0.9])
        >>> table.columns.tolist()
        ['kind', '10%', '50%', '90%']
    """
    responses, shares = _checked_responses(responses), np.atleast_1d(quantiles).tolist()
    for share in shares:
        require_number("quantiles", share, below=1, subject="Each of quantiles, a share such as 0.05,")
    if not shares or len(set(shares)) < len(shares):
        raise SettingError("quantiles", f"Give at least one quantile, and none twice, not {shares}.")
    # Shock by shock, because np.quantile copies what it sorts.
    values = np.stack([np.quantile(one, shares, axis=(-2, -1)) for one in responses.to_numpy()])
    table = pd.DataFrame(
        np.moveaxis(values, 1, -1).reshape(-1, len(shares)),
        index=pd.MultiIndex.from_product([responses.get_index(dim) for dim in _ROWS], names=_ROWS),
        columns=pd.Index([f"{100 * share:.10g}%" for share in shares]),
    )
    summed = np.broadcast_to(responses.coords.get("cumulated", False), responses.sizes["series"])
    kinds = np.where(summed, "cumulated response", "response").repeat(responses.sizes["horizon"])
    table.insert(0, "kind", np.tile(kinds, responses.sizes["shock"]))
    return table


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
