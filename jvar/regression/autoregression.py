"""Least-squares autoregressions of single series, from which priors and starting values take their scales."""

import numpy as np
from jaxtyping import Float


def autoregression_variance(
    series: Float[np.ndarray, "row series"], order: int = 4, intercept: bool = True
) -> Float[np.ndarray, " series"]:
    """Each series' mean squared residual from an AR(`order`), on the rows where it and its lags are observed.

    The order is lowered for a series that has too few such rows.
    """
    return np.array([fit_autoregression(column, order, intercept)[1] for column in series.T])


def fit_autoregression(values: np.ndarray, order: int, intercept: bool = True) -> tuple[np.ndarray, float]:
    """The lag coefficients of one series, and its mean squared residual."""
    for lags in range(min(order, len(values) - 1), 0, -1):
        windows = np.lib.stride_tricks.sliding_window_view(values, lags + 1)[:, ::-1]
        windows = windows[np.isfinite(windows).all(axis=1)]
        if len(windows) >= 2 * (lags + 1):
            windows = windows - windows.mean(axis=0) if intercept else windows
            coefficients = np.linalg.lstsq(windows[:, 1:], windows[:, 0])[0]
            variance = np.mean((windows[:, 0] - windows[:, 1:] @ coefficients) ** 2)
            # A deterministic series, such as a trend, would otherwise have a scale of zero.
            return coefficients, max(float(variance), 1e-8 * float(np.nanvar(values)))
    return np.zeros(1), float(np.nanvar(values))


def autoregression_residuals(
    series: Float[np.ndarray, "row series"], order: int = 4
) -> Float[np.ndarray, "time series"]:
    """Each series' residuals from an AR(`order`) with an intercept, with NaN where it or a lag is missing."""
    order = min(order, len(series) - 1)
    windows = np.lib.stride_tricks.sliding_window_view(series, order + 1, axis=0)[..., ::-1]
    residual = windows[..., 0] - np.sum(windows[..., 1:] * own_lags(series, order), axis=2)
    return residual - np.nansum(residual, axis=0) / np.maximum(np.isfinite(residual).sum(axis=0), 1)


def own_lags(series: Float[np.ndarray, "row series"], order: int) -> Float[np.ndarray, "series lag"]:
    """The lag coefficients of each series' AR(`order`), with zeros for the lags that its rows cannot support."""
    found = [fit_autoregression(column, order)[0][:order] for column in series.T]
    return np.array([np.pad(one, (0, order - len(one))) for one in found])
