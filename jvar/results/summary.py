"""The text that a fit prints."""

import numpy as np
import pandas as pd
import xarray as xr

from jvar.data.dates import listing, span
from jvar.model import VAR
from jvar.results.model_json import call_text

_MOST_SERIES, _MOST_EXOG, _MOST_DRAWS = 20, 20, 200


def describe(model: VAR, data: pd.DataFrame, posterior: xr.Dataset, how: str) -> str:
    """The model, the sample, the run, and a table of each equation's leading coefficients."""
    chains, draws = posterior.sizes["chain"], posterior.sizes["draw"]
    gaps = int(data.isna().to_numpy().sum())
    lines = [
        call_text(model),
        f"{data.shape[1]} series, fitted from {span(data.index[model.lags :])} ({len(data) - model.lags} rows"
        + (f", {gaps} missing cell{'s' * (gaps != 1)})" if gaps else ")"),
        f"{chains} chain{'s' * (chains != 1)} of {draws} draw{'s' * (draws != 1)}{how}",
    ]
    lines[2:2] = [
        f"{name} is at or under its lower bound on {(data[name] <= bound).sum()} dates; the coefficients are its shadow's"
        for name, bound in (model.lower_bound or {}).items()
    ]
    first, regressors = model.lags * data.shape[1], list(posterior.indexes.get("regressor", ()))
    shifts = [str(name) for name in posterior.indexes.get("shift", ())] if model.steady_state else []
    if exog := regressors[first : len(regressors) - bool(model.intercept) - model.lags * len(shifts)]:
        lines.insert(2, f"Exogenous series: {listing(exog, _MOST_EXOG)}")
    if draws:
        # A stride keeps printing quick when the draws are gigabytes on disk.
        stride = -(-draws // _MOST_DRAWS) if posterior["coef"].size > 1e7 else 1
        coef = posterior["coef"].isel(draw=slice(None, None, stride), equation=slice(_MOST_SERIES)).to_numpy()
        coef = coef.reshape(-1, *coef.shape[2:])
        table = _table(coef, model, list(data.columns))
        if model.steady_state:
            table = table.assign(**_steady_columns(posterior.isel(series=slice(_MOST_SERIES)), shifts))
        when = " at the last date; the coefficients drift" * bool(model.drift)
        lines += ["", f"Posterior mean (standard deviation){when}", table.to_string()]
        if others := [name for name in exog if name not in shifts]:
            lines += ["", *_exog_lines(coef[:, :, list(map(regressors.index, others))], others, table.index)]
        if data.shape[1] > _MOST_SERIES:
            lines.append(f"… and {data.shape[1] - _MOST_SERIES} more series, in fit.posterior")
        if scalars := [name for name, one in posterior.data_vars.items() if one.ndim == 2]:
            lines += ["", *(f"{name}: {_estimate(posterior[name].to_numpy())}" for name in scalars)]
        for name in ("long_run", "pandemic_scale"):
            if name in posterior and posterior[name].ndim == 3:
                each = posterior[name].T
                named = zip(each.get_index(each.dims[0]), each.to_numpy(), strict=True)
                lines.append(
                    f"{name}: {', '.join(f'{_estimate(draws)} for {label}' for label, draws in named)}"
                )
    return "\n".join(lines)


def _table(coef: np.ndarray, model: VAR, series: list[str]) -> pd.DataFrame:
    shown = np.arange(coef.shape[1])
    lagged = coef[:, :, : model.lags * len(series)].reshape(len(coef), len(shown), model.lags, len(series))
    own = lagged.transpose(0, 2, 1, 3)[:, :, shown, shown]
    columns = {"own first lag": own[:, 0], "sum of own lags": own.sum(axis=1)} if model.lags else {}
    if model.intercept and not model.steady_state:
        columns["intercept"] = coef[:, :, -1]
    text = {name: [_estimate(one) for one in draws.T] for name, draws in columns.items()}
    return pd.DataFrame(text, index=pd.Index(series[: len(shown)]))


def _steady_columns(posterior: xr.Dataset, shifts: list[str]) -> dict[str, list[str]]:
    columns = {"steady state": posterior["steady_state"]} | {
        f"shift with {name}": posterior["steady_state_shift"].sel(shift=name) for name in shifts
    }
    return {name: list(map(_estimate, draws.to_numpy().T)) for name, draws in columns.items()}


def _exog_lines(coef: np.ndarray, exog: list[str], equations: pd.Index) -> list[str]:
    shown = exog[:_MOST_EXOG]
    text = {name: [_estimate(one) for one in coef[:, :, place].T] for place, name in enumerate(shown)}
    which = "the" if shown == exog else f"the first {len(shown)} of {len(exog)}"
    return [
        f"Coefficients of {which} exogenous series",
        pd.DataFrame(text, index=equations).to_string(line_width=100),
    ]


def _estimate(draws: np.ndarray) -> str:
    """The mean and standard deviation. A constant's would be rounding error, so it is not shown."""
    return f"{draws.mean():.4g}" + (f" ({draws.std():.2g})" if np.ptp(draws) else "")
