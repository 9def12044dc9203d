"""How far chains from different starts agree on the huge case's one-step predictive means.

    uv run python bench/convergence.py [--solver NAME] [--floor X] [--minutes N]

Each row judges the second half of the sweeps so far. The chains run in pieces, each from the end of the one before,
and only the predictive moments are kept, so memory is small.
"""

import argparse
import dataclasses
import time
from pathlib import Path

import numpy as np
import pandas as pd
from arviz_stats.base import array_stats
from cases import Case, require_shared, versions

import jvar

THIN, PIECE = 5, 50


def moments(fit: jvar.Fit) -> dict[str, np.ndarray]:
    """Each draw's one-step predictive means and variances, and its number of large coefficients in an equation."""
    coef, mu, phi, sigma, path, loadings = (
        fit.posterior[name].to_numpy() for name in ("coef", "mu", "phi", "sigma", "log_variance", "loadings")
    )
    last = np.append(fit.data.to_numpy()[: -fit.model.lags - 1 : -1], 1)
    variance = np.exp(mu + phi * (path[:, :, -1] - mu) + sigma**2 / 2)
    own, common = np.split(variance, [fit.data.shape[1]], axis=2)
    return {
        "mean": coef @ last,
        "variance": own + np.sum(loadings**2 * common[:, :, None], axis=3),
        "large": np.sum(np.abs(coef[..., :-1]) > 0.01, axis=3).mean(axis=2),
    }


def run(case: Case, solver: str, floor: float, chains: int, minutes: float) -> dict[str, np.ndarray]:
    """Records (chain, draw, …), and the `minutes` by which each draw was made."""
    model, data = dataclasses.replace(case.model(), prior=jvar.DirichletLaplace(floor=floor)), case.data()
    settings = {"burn": 0, "chains": chains, "solver": solver, "progress": False}
    fit = jvar.fit(model, data, draws=1, **settings)  # Compiles before the clock starts.
    started, pieces, clock = time.perf_counter(), [], [0.0]
    while clock[-1] < minutes:
        fit = jvar.fit(model, data, init=fit, draws=PIECE, thin=THIN, **settings)
        if fit.posterior.sizes["draw"] < PIECE:
            raise KeyboardInterrupt  # `fit` answers Ctrl-C with a shorter fit.
        pieces.append(moments(fit))
        clock.append((time.perf_counter() - started) / 60)
    records = {name: np.concatenate([piece[name] for piece in pieces], axis=1) for name in pieces[0]}
    return records | {"minutes": np.repeat(clock[1:], PIECE)}


def judge(records: dict[str, np.ndarray], count: int) -> dict[str, float]:
    """The agreement after `count` draws. The gap between chains is in predictive standard deviations."""
    mean, variance, large = (records[name][:, count // 2 : count] for name in ("mean", "variance", "large"))
    by_series = np.moveaxis(mean, 2, 0)
    rhat = array_stats.rhat(by_series)
    gap = np.ptp(mean.mean(axis=1), axis=0) / np.sqrt(
        np.mean(mean.var(axis=1) + variance.mean(axis=1), axis=0)
    )
    return {
        "sweeps": count * THIN,
        "minutes": records["minutes"][count - 1],
        "R-hat > 1.05": int(np.sum(rhat > 1.05)),
        "median R-hat": np.median(rhat),
        "worst R-hat": rhat.max(),
        "median ESS": np.median(array_stats.ess(by_series)),
        "median gap": np.median(gap),
        "worst gap": gap.max(),
        "coefficients > 0.01": large.mean(),
    }


def main() -> None:
    """Sample for the given time, and judge the run at each doubling of its length."""
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--solver", default="collapsed")
    parser.add_argument("--floor", type=float, default=jvar.DirichletLaplace().floor)
    parser.add_argument("--minutes", type=float, default=30)
    parser.add_argument("--chains", type=int, default=2)
    parser.add_argument("--series", type=int, default=215)
    parser.add_argument("--save", type=Path, help="an .npz file for the records")
    options = parser.parse_args()
    require_shared()
    case = Case(options.series)
    print(f"{versions()}\n{case}; {options.solver}, floor {options.floor}", flush=True)
    records = run(case, options.solver, options.floor, options.chains, options.minutes)
    if options.save:
        np.savez(options.save, **records)
    total = len(records["minutes"])
    counts = [count for count in 200 * 2 ** np.arange(20) if count < total] + [total]
    table = pd.DataFrame([judge(records, count) for count in counts])
    print(table.to_string(index=False, float_format="{:.3g}".format))


if __name__ == "__main__":
    main()
