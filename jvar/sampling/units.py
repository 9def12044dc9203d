"""The way between the data's units and the sampler's. These functions take NumPy and JAX arrays alike."""

from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Float


class Units(NamedTuple):
    """data = centre + scale × the sampler's value, for the series and for the deterministic regressors.

    The deterministic regressors are the exogenous ones and then, if there is one, the constant.
    """

    centre: Float[np.ndarray, " series"]
    scale: Float[np.ndarray, " series"]
    deterministic_centre: Float[np.ndarray, " deterministic"]
    deterministic_scale: Float[np.ndarray, " deterministic"]

    def standardise(self, values: np.ndarray, exog: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The series, and the deterministic regressors, in the sampler's units."""
        constant = np.ones((len(exog), len(self.deterministic_scale) - exog.shape[1]))
        deterministic = (np.hstack([exog, constant]) - self.deterministic_centre) / self.deterministic_scale
        return (values - self.centre) / self.scale, deterministic

    def restore_coefficients(self, coef: Any) -> Any:
        """Coefficients (…, equation, regressor) in the data's units."""
        xp = coef.__array_namespace__()
        lags = (coef.shape[-1] - len(self.deterministic_scale)) // len(self.scale)
        scale = xp.concatenate([xp.tile(self.scale, lags), self.deterministic_scale])
        centre = xp.concatenate([xp.tile(self.centre, lags), self.deterministic_centre])
        coef = coef * (self.scale[:, None] / scale)
        # Without an intercept nothing is centred, and this adds zero.
        last = np.arange(coef.shape[-1]) == coef.shape[-1] - 1
        return coef + (self.centre - coef @ centre)[..., None] * last


def measure_units(values: np.ndarray, exog: np.ndarray, standardize: bool, intercept: bool) -> Units:
    """Units from the rows being fitted. Exogenous regressors are standardised along with the series."""

    def moments(array: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        zero = np.zeros(array.shape[1])
        if not standardize:
            return zero, zero + 1
        spread = np.nanstd(array, axis=0, ddof=1)
        return np.nanmean(array, axis=0) if intercept else zero, np.where(spread > 0, spread, 1.0)

    centre, scale = moments(exog)
    return Units(*moments(values), np.append(centre, [0.0] * intercept), np.append(scale, [1.0] * intercept))


def lag_matrix(series: Any, lags: int) -> Any:
    """(yₜ₋₁, …, yₜ₋ₚ) for each row of (…, date, series) after the first p."""
    dates = series.shape[-2]
    parts = [series[..., lags - lag : dates - lag, :] for lag in range(1, lags + 1)]
    return series.__array_namespace__().concatenate(parts or [series[..., :0]], axis=-1)
