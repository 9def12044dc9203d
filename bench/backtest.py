"""The cost of a backtest, as a share of that of separate fits with the same effective sample size.

    python bench/backtest.py [--series 20 --lags 2 --windows 20 --draws 600 --burn 600]

Both sides score the same forecasts. ESS is measured on both by the same batch means, for each scored series'
one-step mean and last log variance, whichever is less. Separate fits compile once for each length of sample;
that time is left out of the first ratio, by taking off what JAX reports for tracing and compiling.
"""

import argparse
import time
import warnings
from collections.abc import Callable
from typing import Any

import jax
import numpy as np
import pandas as pd
from cases import Case, require_shared, versions

import jvar

TARGET = 0.7
PATHS = 8
SEGMENTS = 20  # A backtest's batch means are over about this many runs of draws.


def timed(work: Callable[[], Any]) -> tuple[Any, np.ndarray]:
    """The result, and the seconds that it took: without compiling, and with it."""
    spans = []

    def note(event: str, start: float, end: float, **_: Any) -> None:
        if event.startswith("/jax/core/compile/"):
            spans.append((start, end))

    jax.monitoring.register_event_time_span_listener(note)
    started = time.perf_counter()
    result = work()
    total = time.perf_counter() - started
    jax.monitoring.unregister_event_time_span_listener(note)
    # Tracing is nested, so the spans overlap.
    compiling = reached = 0.0
    for start, end in sorted(spans):
        compiling, reached = compiling + max(end - max(start, reached), 0), max(reached, end)
    return result, np.array([total - compiling, total])


def effective_size(fit: jvar.Fit, series: list[str]) -> np.ndarray:
    """What a backtest records as `ess`, for a fit."""
    last = np.append(fit.data.to_numpy()[: -fit.model.lags - 1 : -1], 1)
    mean = fit.posterior["coef"].sel(equation=series).to_numpy() @ last
    variance = np.diagonal(jvar.covariance(fit, series=series).to_numpy(), axis1=2, axis2=3)
    values = np.stack([mean, np.log(variance)], axis=2)
    parts = [part for chain in values for part in np.array_split(chain, -(-SEGMENTS // len(values)))]
    deviation = np.array([part.mean(axis=0) for part in parts]) - values.mean(axis=(0, 1))
    scatter = np.average(deviation**2, axis=0, weights=[len(part) for part in parts])
    return np.min(values.var(axis=(0, 1)) / scatter * (len(parts) - 1), axis=0)


def separate_fit(
    model: jvar.VAR, data: pd.DataFrame, series: list[str], run: dict[str, int]
) -> tuple[Any, ...]:
    """The seconds, ESS and joint log score of a fit to all but the last row."""

    def work() -> tuple[jvar.Fit, float]:
        fit = jvar.fit(model, data.iloc[:-1], progress=False, seed=len(data), **run)
        return fit, jvar.log_score(fit, data.iloc[-1:], series=series, paths=PATHS).item()

    (fit, score), seconds = timed(work)
    return seconds, effective_size(fit, series), score


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    defaults = {"series": 20, "lags": 2, "factors": 2, "windows": 20, "draws": 600, "burn": 600, "chains": 2}
    for name, default in defaults.items():
        parser.add_argument(f"--{name}", type=int, default=default)
    parser.add_argument("--every", type=int, default=3, help="fit one window in this many separately")
    parser.add_argument("--cache", action="store_true", help="reuse compilations from earlier runs")
    options = parser.parse_args()
    require_shared()
    warnings.simplefilter("ignore")
    if not options.cache:
        jax.config.update("jax_enable_compilation_cache", False)
    case = Case(series=options.series, lags=options.lags, factors=options.factors)
    model, data = case.model(), case.data()
    series = list(data.columns[:: -(-options.series // 10)])
    run = {"draws": options.draws, "burn": options.burn, "chains": options.chains}
    print(f"{versions()}\n{case}; {options.windows} windows; {run}", flush=True)

    start = data.index[-options.windows]
    result, seconds = timed(
        lambda: jvar.backtest(
            {"m": model}, data, start=start, series=series, paths=PATHS, progress=False, **run
        )
    )
    chosen = np.arange(options.windows)[::-1][:: options.every]
    fits = [
        separate_fit(model, data.iloc[: len(data) - options.windows + 1 + n], series, run) for n in chosen
    ]
    fit_seconds, fit_ess, fit_scores = (np.array(column) for column in zip(*fits, strict=True))
    fit_seconds = fit_seconds.mean(axis=0) * options.windows
    result = result.isel(model=0, horizon=0, origin=chosen)

    log_ratios = np.log(result["ess"].to_numpy() / fit_ess).mean(axis=1)
    ess_ratio, error = np.exp(log_ratios.mean()), log_ratios.std(ddof=1) / np.sqrt(len(chosen))
    # To match the backtest's ESS, a fit changes its draws, and neither its burn-in nor its compilation.
    matched = fit_seconds + fit_seconds[0] * (ess_ratio - 1) * options.draws / (options.draws + options.burn)
    z = (result["joint_log_score"].to_numpy() - fit_scores) / (
        np.sqrt(2) * result["joint_log_score_mcse"].to_numpy()
    )
    print(
        f"Backtest:      {seconds[0]:7.1f} s, {seconds[1]:7.1f} s with compiling; median ESS {result['ess'].median():.0f}"
    )
    print(
        f"Separate fits: {fit_seconds[0]:7.1f} s, {fit_seconds[1]:7.1f} s with compiling; median ESS "
        f"{np.median(fit_ess):.0f} (times scaled up from {len(chosen)} fits)"
    )
    print(f"ESS of the backtest over that of the fits: {ess_ratio:.2f} ± {ess_ratio * error:.2f}")
    print(f"Log scores differ by {np.sqrt(np.mean(z**2)):.1f} Monte Carlo errors, as a root mean square")
    shares = seconds / matched
    print(
        f"Cost at equal ESS: {shares[0]:.0%}, and {shares[1]:.0%} with compiling (target: under {TARGET:.0%})"
    )


if __name__ == "__main__":
    main()
