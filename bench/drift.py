"""Drifting coefficients beside the R package bvarsv on Primiceri's data, and their memory at 50 series.

uv run python bench/drift.py peer [--draws 4000] [--seeds 3] [--plot drift.png]
uv run python bench/drift.py memory [--series 50] [--draws 1000]

`peer` needs Rscript with bvarsv, and without it measures jvar alone. Both fit 1963Q3 to 2001Q3 with 2 lags: bvarsv
trains its prior on the rows before. Effective draws are those of each coefficient and each error's variance, on every
8th date, in a processor second after the burn-in. `memory` runs `jvar.fit` and then some analyses in this process.
"""

import argparse
import os
import shutil
import subprocess
import tempfile
import time
import warnings
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
from cases import SHARED, Case, require_shared, versions
from measure import peak_bytes

import jvar
from jvar.priors import Prior

# The first is the nearer to bvarsv's model, whose prior of the first date's coefficients learns no scale.
PRIORS = {"jvar": jvar.Normal(1), "jvar, Minnesota": jvar.Minnesota()}
LAGS, TRAINING, STRIDE, CHAINS = 2, 40, 8, 2


def own_draws(prior: Prior, data: pd.DataFrame, burn: int, draws: int, seed: int) -> tuple[np.ndarray, float]:
    """Draws as (chain, draw, quantity), and the processor seconds after the burn-in, the rebuilding of paths included."""
    model = jvar.VAR(LAGS, prior=prior, errors=jvar.CholeskySV(), prior_mean=1, drift=jvar.Drift())
    data = data.iloc[TRAINING:]
    burnt = jvar.fit(model, data, draws=1, burn=burn, chains=CHAINS, seed=seed, progress=False)
    settings = {"burn": 0, "init": burnt, "seed": seed + 1000, "progress": False}
    jvar.fit(model, data, draws=2, **settings)
    started = time.process_time()
    fit = jvar.fit(model, data, draws=draws, **settings)
    paths = jvar.coefficient_paths(fit), np.square(jvar.volatility(fit))
    seconds = time.process_time() - started
    return np.concatenate(
        [one[:, :, ::STRIDE].to_numpy().reshape(CHAINS, draws, -1) for one in paths], 2
    ), seconds


def has_peer() -> bool:
    """Whether R has bvarsv."""
    command = ["Rscript", "-e", "library(bvarsv)"]
    return bool(shutil.which("Rscript")) and not subprocess.run(command, capture_output=True).returncode


def peer_draws(data: pd.DataFrame, burn: int, draws: int, seed: int) -> tuple[np.ndarray, float]:
    """The same of bvarsv, whose chains run one after the other."""
    found, seconds = [], 0.0
    # One thread of OpenBLAS is the peer's fastest setting.
    environment = os.environ | {"OPENBLAS_NUM_THREADS": "1", "OMP_NUM_THREADS": "1"}
    with tempfile.TemporaryDirectory() as folder:
        source, output = Path(folder) / "data.csv", Path(folder) / "draws"
        data.to_csv(source, index=False)
        for chain in range(CHAINS):
            arguments = (
                Path(__file__).with_name("drift_peer.R"),
                source,
                burn,
                draws,
                seed * CHAINS + chain,
                output,
            )
            seconds += float(subprocess.check_output(["Rscript", *map(str, arguments)], env=environment))
            found.append(np.fromfile(output).reshape(draws, -1))
    return np.stack(found), seconds * draws / (burn + draws)


def rates(values: np.ndarray, seconds: float, coefficients: int) -> dict[str, float]:
    """The time of a sweep, and the effective draws in a second."""
    from arviz_stats.base import array_stats

    rate = array_stats.ess(np.moveaxis(values, 2, 0)) / seconds
    return {
        "ms a sweep": 1e3 * seconds / values[..., 0].size,
        "coefficients, median": np.median(rate[:coefficients]),
        "coefficients, least": rate[:coefficients].min(),
        "variances, median": np.median(rate[coefficients:]),
        "variances, least": rate[coefficients:].min(),
    }


def beside_peer(draws: int, seeds: int, plot: Path | None) -> None:
    """Print both samplers' rates, as medians over the seeds, and how far their paths are apart."""
    data = jvar.read_data(SHARED / "data" / "studies" / "primiceri_2005.csv")
    dates, series = data.index[TRAINING + LAGS :: STRIDE], list(data.columns)
    samplers = {name: partial(own_draws, prior) for name, prior in PRIORS.items()}
    samplers |= {"bvarsv": peer_draws} if has_peer() else {}
    shape = len(dates), len(series), LAGS * len(series) + 1
    count, rows, pooled = int(np.prod(shape)), {}, {name: [] for name in samplers}
    for seed in range(seeds):
        for name, sampler in samplers.items():
            values, seconds = sampler(data, draws // 5, draws, seed)
            rows[name, seed] = rates(values, seconds, count)
            pooled[name].append(values.reshape(-1, values.shape[2]))
    table = pd.DataFrame(rows).T.groupby(level=0, sort=False).median().T
    if "bvarsv" not in samplers:
        print(f"{table.round(2)}\nSkipped: Rscript with bvarsv is not installed.")
        return
    print(
        table.join(table[list(PRIORS)].div(table["bvarsv"], axis=0), rsuffix=" / bvarsv").round(2).to_string()
    )
    paths = {}
    for name in ("jvar", "bvarsv"):
        coef, variance = np.split(np.vstack(pooled[name]), [count], axis=1)
        paths[name] = _summaries(coef.reshape(-1, *shape), variance.reshape(-1, *shape[:2]), data, dates)
    print(_agreement(paths, series).round(2).to_string())
    if plot:
        _draw(paths, dates, series, plot)


def _summaries(
    coef: np.ndarray, variance: np.ndarray, data: pd.DataFrame, dates: pd.Index
) -> dict[str, np.ndarray]:
    """Each as (draw, date, series)."""
    regressors = np.column_stack([data.shift(1).loc[dates], data.shift(2).loc[dates], np.ones(len(dates))])
    own = np.arange(coef.shape[2])
    return {
        "sum of own lags": coef[..., own, own] + coef[..., own, own + len(own)],
        "fitted value": np.einsum("dtik,tk->dti", coef, regressors),
        "errors' sd": np.sqrt(variance),
    }


def _agreement(paths: dict[str, dict[str, np.ndarray]], series: list[str]) -> pd.DataFrame:
    rows = {}
    for what in paths["jvar"]:
        own, peer = (np.quantile(one[what], [0.05, 0.5, 0.95], axis=0) for one in paths.values())
        columns = {
            "jvar's lowest": own[1].min(axis=0),
            "highest": own[1].max(axis=0),
            "bvarsv's lowest": peer[1].min(axis=0),
            "its highest": peer[1].max(axis=0),
            "largest gap": np.abs(own[1] - peer[1]).max(axis=0),
            "its median in jvar's 90%": ((own[0] < peer[1]) & (peer[1] < own[2])).mean(axis=0),
        }
        rows[what] = pd.DataFrame(columns, index=pd.Index(series))
    return pd.concat(rows)


def _draw(paths: dict[str, dict[str, np.ndarray]], dates: pd.Index, series: list[str], path: Path) -> None:
    from matplotlib.figure import Figure

    figure = Figure(figsize=(9, 4.5), layout="constrained")
    years = pd.PeriodIndex(dates).to_timestamp()
    for what, row in zip(("sum of own lags", "errors' sd"), figure.subplots(2, 3, sharex=True), strict=True):
        for place, ax in enumerate(row):
            for name, found in paths.items():
                low, median, high = np.quantile(found[what][..., place], [0.05, 0.5, 0.95], axis=0)
                (line,) = ax.plot(years, median, label=name)
                ax.fill_between(years, low, high, color=line.get_color(), alpha=0.2, linewidth=0)
            ax.set_title(f"{series[place]}: {what}", fontsize=10)
            ax.tick_params(labelsize=7)
    figure.axes[0].legend(frameon=False)
    figure.savefig(path, dpi=100)


def memory(series: int, draws: int, burn: int) -> None:
    """Print the peak memory after a fit in memory, and after each analysis."""
    data = Case(series).data()
    model = jvar.VAR(
        4, errors=jvar.FactorSV(min(4, series // 3), floor=0.02), prior_mean=0, drift=jvar.Drift()
    )
    started = time.process_time()
    fit = jvar.fit(model, data, draws=draws, burn=burn, progress=False)
    seconds, chains = time.process_time() - started, fit.posterior.sizes["chain"]
    print(f"{series} series, 4 lags, {len(data)} rows; {chains} chains of {draws} draws after {burn}")
    print(f"fit: {seconds:.0f} processor seconds, draws of {fit.posterior.nbytes / 1e9:.2f} GB")
    steps = {
        "fit": lambda: None,
        "diagnose": lambda: jvar.diagnose(fit),
        "forecast": lambda: jvar.forecast(fit, 8),
        "irf at the first date": lambda: jvar.irf(
            fit, 12, at=data.index[4], shocks=data.columns[0], draws=10
        ),
    }
    for name, step in steps.items():
        step()
        print(f"peak after {name}: {peak_bytes() / 1e9:.2f} GB", flush=True)


def main() -> None:
    """Run one of the two."""
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("task", choices=["peer", "memory"])
    parser.add_argument("--draws", type=int)
    parser.add_argument("--burn", type=int, default=1000, help="for memory")
    parser.add_argument("--seeds", type=int, default=3)
    parser.add_argument("--series", type=int, default=50)
    parser.add_argument("--plot", type=Path)
    options = parser.parse_args()
    require_shared()
    warnings.simplefilter("ignore")
    print(versions())
    if options.task == "peer":
        beside_peer(options.draws or 4000, options.seeds, options.plot)
    else:
        memory(options.series, options.draws or 1000, options.burn)


if __name__ == "__main__":
    main()
