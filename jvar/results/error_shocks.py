"""What a fit's error model says of its own shocks, found by asking it about the draws."""

import numpy as np
from jaxtyping import Float

from jvar.results.batches import batches, draw_count, first_draw
from jvar.results.fit import Fit
from jvar.results.fitted_data import series_names


def volatility_changes(fit: Fit) -> bool:
    """Whether Σ depends on the date, outliers apart."""
    return first_draw(fit).volatility_changes


def has_outliers(fit: Fit) -> bool:
    """Whether shocks have one-off multipliers, for outliers or heavy tails."""
    return first_draw(fit).log_multiplier is not None


def shock_labels(fit: Fit) -> list[str]:
    """The shocks' names. If the posterior has none, they are those of the series, and then numbers."""
    errors, names, count = fit.model.errors, series_names(fit), first_draw(fit).impact.shape[2]
    if errors.factor_count and count != len(names) + errors.factor_count:
        raise ValueError(
            f"{type(errors).__name__} has factor_count={errors.factor_count}, so its impact needs a shock for "
            f"each of the {len(names)} series and then one for each factor, not {count} shocks."
        )
    if len(recorded := fit.posterior.indexes.get("shock", ())) == count:
        return [str(name) for name in recorded]
    kind, first = ("factor", 1) if errors.factor_count else ("shock", len(names) + 1)
    return names[:count] + [f"{kind} {first + number}" for number in range(count - len(names))]


def factor_names(fit: Fit) -> list[str]:
    """The names of the common factors, if the model has any."""
    count = fit.model.errors.factor_count
    return shock_labels(fit)[-count:] if count else []


def has_b0(fit: Fit) -> bool:
    """Whether the model identifies one shock for each series, so that B₀ = M⁻¹ turns errors into shocks."""
    return fit.model.errors.identifies_shocks and len(shock_labels(fit)) == len(series_names(fit))


def mean_log_variance(fit: Fit) -> Float[np.ndarray, "time shock"]:
    """The posterior mean of the shocks' log variances."""
    return np.sum([batch.view.log_variance().sum(axis=0) for batch in batches(fit)], axis=0) / draw_count(fit)
