"""Weights for a mixture of the models' forecasts, each from the scores known at its origin."""

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import xarray as xr
from jaxtyping import Array, Bool, Float, PyTree

from jvar.data.names import select_names
from jvar.evaluation.result import log_scores, require_result
from jvar.settings import SettingError, require_choice, require_number, setting

_TOLERANCE, _MOST_STEPS = 1e-8, 500
_FORGETTING = 0.99


def pool(
    result: xr.Dataset,
    method: str = "static",
    *,
    horizon: int = 1,
    series: str | None = None,
    forgetting: float | None = None,
) -> pd.DataFrame:
    """The weight of each model (column) at each origin (row), from the log scores known by that origin.

    A forecast of h steps is scored h origins later, or on vintages once its outcome is released. Until one is,
    the weights are equal. A model whose window failed has no weight at that origin. The weights at an origin rest
    on the dates with a score from every model that has made a forecast by then. Scores of an outcome at a lower
    bound that the models do not share are refused.

    Args:
        result: What `backtest` returned. Choose models with `result.sel(model=[...])`.
        method: "static" gives the weights with the best mean log score so far (Geweke and Amisano 2011).
            "dynamic" gives dynamic model averaging (Raftery, Kárný and Ettler 2010).
        horizon: The horizon whose scores count.
        series: The series whose scores count; by default the joint scores do.
        forgetting: For "dynamic", the factor by which a score is discounted at each origin, by default
            0.99. 1 is Bayesian model averaging.

    Example:
        >>> models = {"walk": jvar.RandomWalk(), "ar": jvar.AR(1)}
        >>> result = jvar.backtest(models, jvar.simulate(3, 80).data, start="1977Q1")
        >>> jvar.pool(result).iloc[0].round(6).tolist()
        [0.5, 0.5]
    """
    require_choice("method", method, ("static", "dynamic"))
    if method == "static" and forgetting is not None:
        raise ValueError('The "static" method forgets nothing; drop forgetting=, or pass method="dynamic".')
    forgetting = _FORGETTING if forgetting is None else forgetting
    require_number("forgetting", forgetting, below=np.nextafter(1, 2))
    every = log_scores(result, horizon, series)
    scores = every.to_numpy()
    available = (result["failure"] == "").transpose("origin", "model").to_numpy()
    # Whether a model will work at a later origin is not known yet, so until then its gaps do not count.
    complete = ~(np.logical_or.accumulate(available) @ np.isnan(scores).T)
    age = np.subtract.outer(np.arange(len(scores)), _first_known(result, horizon, series))
    known, scores = (age >= 0) & complete, np.where(np.isnan(scores), 0.0, scores)
    if method == "static":
        with jax.enable_x64(True):
            weights = np.asarray(_optimal_weights(scores, known, available))
        # The search only approaches a weight of zero.
        weights = np.where(weights < _TOLERANCE, 0.0, weights)
    else:
        evidence = np.where(known, forgetting ** (np.maximum(age, 0) + 1.0), 0.0) @ scores
        best = np.max(evidence, axis=1, keepdims=True, where=available, initial=evidence.min())
        weights = np.exp(np.where(available, evidence - best, -np.inf))
    table = pd.DataFrame(weights, index=every.index, columns=every.columns)
    return table.div(table.sum(axis=1), axis=0)


def _first_known(result: xr.Dataset, horizon: int, series: str | None) -> np.ndarray:
    """The position of the origin at which each origin's score is first known."""
    if "released" not in result.coords:
        return np.arange(result.sizes["origin"]) + horizon
    if result.attrs.get("release") == "latest":
        raise ValueError(
            "No origin knew the scores against the latest vintage, so weights from them would not be out of sample; "
            f"pool a backtest with {setting('release', 'first')}."
        )
    released = result["released"].sel(horizon=horizon).transpose("origin", "series").to_pandas()
    last = released.max(axis=1) if series is None else released[series]
    return np.searchsorted(result["origin"].to_numpy(), np.asarray(last))


def pool_score(result: xr.Dataset, weights: pd.DataFrame, *, series: str | None = None) -> pd.DataFrame:
    """The log score of a mixture of the models, log Σᵢ wᵢpᵢ, by origin (row) and horizon (column).

    Args:
        result: What `jvar.backtest` returned.
        weights: The weight of each model at each origin, as `pool` gives them.
        series: The series whose scores count; by default the joint scores do.

    Example:
        >>> models = {"walk": jvar.RandomWalk(), "ar": jvar.AR(1)}
        >>> result = jvar.backtest(models, jvar.simulate(3, 80).data, start="1977Q1")
        >>> mean = jvar.pool_score(result, jvar.pool(result)).mean()
    """
    from scipy.special import logsumexp

    require_result(result)
    if not isinstance(weights, pd.DataFrame) or not weights.index.equals(result.indexes["origin"]):
        raise SettingError(
            "weights", "weights must be a DataFrame with a row for each origin of the result, as pool gives."
        )
    models, _ = select_names(list(result.indexes["model"]), list(weights.columns), "models")
    shares = weights.to_numpy(dtype=float)
    if (shares < 0).any() or (abs(shares.sum(axis=1) - 1) > 1e-6).any():
        raise ValueError("The weights at each origin must sum to one, and none may be negative.")
    pooled = {}
    for horizon in result.indexes["horizon"]:
        scores = log_scores(result.sel(model=models), horizon, series).to_numpy()
        pooled[horizon] = logsumexp(np.where(shares == 0, -np.inf, scores), b=shares, axis=1)
    return pd.DataFrame(pooled, index=weights.index).rename_axis(columns="horizon")


@jax.jit
def _optimal_weights(
    scores: Float[Array, "scored model"],
    known: Bool[Array, "origin scored"],
    available: Bool[Array, "origin model"],
) -> Float[Array, "origin model"]:
    """For each origin, maximise mean log Σ wᵢpᵢ - Σ wᵢ over w = θ², by L-BFGS.

    The maximum has Σ wᵢ = 1 with no constraint, and a weight of zero lies at a finite θ.
    """
    import optax

    optimizer = optax.lbfgs()

    def solve(origin: tuple[Array, Array]) -> Array:
        known, available = origin
        offered = jnp.where(available, scores, -1e300)
        density = jnp.exp(offered - offered.max(axis=1, keepdims=True))

        def loss(root: Array) -> Array:
            fit = jnp.where(known, jnp.log(density @ root**2), 0.0).sum() / jnp.maximum(known.sum(), 1)
            return known.any() * (root @ root - fit)

        def step(carry: tuple[Array, PyTree, int]) -> tuple[Array, PyTree, int]:
            root, state, count = carry
            value, grad = jax.value_and_grad(loss)(root)
            updates, state = optimizer.update(grad, state, root, value=value, grad=grad, value_fn=loss)
            return root + jnp.asarray(updates), state, count + 1

        def unfinished(carry: tuple[Array, PyTree, int]) -> Array:
            return (jnp.abs(jax.grad(loss)(carry[0])).max() > _TOLERANCE) & (carry[2] < _MOST_STEPS)

        start = jnp.sqrt(available / jnp.maximum(available.sum(), 1).astype(float))
        return jax.lax.while_loop(unfinished, step, (start, optimizer.init(start), 0))[0] ** 2

    return jax.lax.map(solve, (known, available))
