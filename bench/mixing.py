"""The time to a converged answer on real data, beside another release's default run.

    uv run python bench/mixing.py [CASE ...] [--beside PATH] [--seeds 3] [--minutes 10]

Each case runs with until="converged" at the default settings, after compiling. The least ESS is that of all the
summaries that `diagnose` judges. The seconds are the processor's, and include the burn-in. The other release
runs its default 2,000 sweeps; where those have not converged, its ESS is rough, and more often too high than too low.
With --default, this release runs only those too.
"""

import argparse
import dataclasses
import multiprocessing
import re
import time
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from release import use_checkout

CASES = {
    "wishart": "the round, Minnesota, Wishart errors",
    "cholesky": "the round, Minnesota, Cholesky errors with outliers",
    "invariant": "the round, Minnesota, order-invariant errors with outliers",
    "factor": "the round, Minnesota, two factors with outliers",
    "horseshoe": "the round, Minnesota-horseshoe, order-invariant errors with outliers",
    "bounded": "the invariant case in growth rates, with a 2% anchor and a bound on the funds rate",
    "six": "six series as FRED transforms them, horseshoe, order-invariant errors",
    "huge": "215 series, Dirichlet-Laplace, four factors; only when named",
    "huge-floor": "the same with floor=0.02; only when named",
    "huge-random": "the same again, from random loadings; only when named",
}
LOGS = "GDPC1 PCECC96 PNFIx PRFIx GCEC1 EXPGSC1 IMPGSC1 DPIC96 INDPRO PAYEMS HOANBS PCECTPI PCEPILFE CES0600000008 OILPRICEx"
RATES = "UNRATE FEDFUNDS GS10 BAA10YM"
SIX = {"GDPC1": 5, "PCEPILFE": 6, "UNRATE": 2, "FEDFUNDS": 2, "PAYEMS": 5, "GS10": 2}


def problem(name: str) -> tuple[Any, pd.DataFrame, dict[str, Any] | None]:
    """A case's model, data and transformations."""
    from cases import SHARED, huge_data

    import jvar

    if name.startswith("huge"):
        kind, floor = random_start() if name == "huge-random" else jvar.FactorSV, {"floor": 0.02}
        errors = kind(4) if name == "huge" else kind(4, **floor)
        return jvar.VAR(4, prior=jvar.DirichletLaplace(), errors=errors, prior_mean=0), huge_data(), None
    levels = jvar.read_data(SHARED / "data" / "fred_qd_2025q2.csv")
    if name == "six":
        return jvar.VAR(4, errors=jvar.OrderInvariantSV()), levels[list(SIX)], SIX
    logs = [*LOGS.split(), "S&P 500"]
    errors = {"wishart": jvar.Wishart(), "cholesky": jvar.CholeskySV(), "factor": jvar.FactorSV(2)}.get(
        name, jvar.OrderInvariantSV()
    )
    if name != "wishart":
        errors = dataclasses.replace(errors, volatility=dataclasses.replace(errors.volatility, outliers=True))
    prior = jvar.MinnesotaHorseshoe() if name == "horseshoe" else jvar.Minnesota()
    if name == "bounded":
        model = jvar.VAR(
            4,
            prior=prior,
            errors=errors,
            prior_mean=dict.fromkeys(logs, 0) | dict.fromkeys(RATES.split(), 0.9),
            steady_state=dict.fromkeys(["PCECTPI", "PCEPILFE"], (0.005, 0.00025)),
            lower_bound={"FEDFUNDS": 0.25},
        )
        return model, levels[logs + RATES.split()], dict.fromkeys(logs, "logdiff")
    return (
        jvar.VAR(4, prior=prior, errors=errors, prior_mean=1),
        levels[logs + RATES.split()],
        dict.fromkeys(logs, "log"),
    )


def random_start() -> type:
    """Factor errors whose chains start from small random loadings, and not from principal components."""
    import jax

    import jvar

    class RandomStart(jvar.FactorSV):
        def init(self, key: Any, context: Any, rows: Any, residual: Any) -> Any:
            state_key, loadings_key, volatility_key = jax.random.split(key, 3)
            state = super().init(state_key, context, rows, residual)
            shocks = jax.numpy.hstack([residual, jax.numpy.ones_like(state.factors)])
            return state._replace(
                loadings=residual.std(axis=0)[:, None]
                / 8
                * jax.random.normal(loadings_key, state.loadings.shape),
                volatility=self.volatility.init(volatility_key, context.shocks, rows, shocks),
            )

    return RandomStart


def misfit(fit: Any) -> np.ndarray:
    """For each chain of a factor model, the sum over the series of the mean log of their own variances."""
    some = fit.posterior.isel(draw=slice(None, None, 10))
    floor = some["floor"].to_numpy()[:, :, None] if "floor" in some else 0.0
    own = np.exp(some["log_variance"].to_numpy()[..., : some.sizes["series"]]) + floor
    return np.log(own).mean(axis=(1, 2)).sum(axis=1)


def at_the_bound(fit: Any) -> str:
    """What the anchor and the bound do to a forecast of five years."""
    import jvar

    paths = jvar.forecast(fit, 20, series=["FEDFUNDS", "PCEPILFE"], units={"PCEPILFE": "annualized"})
    rate, core = np.moveaxis(paths.to_numpy(), 3, 0)
    return (
        f"The lowest funds rate in any path is {rate.min():g}, and {np.mean(rate.min(axis=2) == 0.25):.0%} of the paths "
        f"reach the bound. Median core inflation ends at {np.median(core[..., -1]):.2f}%."
    )


def measure(name: str, seed: int, settings: dict[str, Any]) -> dict[str, Any]:
    """One run's row of the table."""
    import jvar

    model, data, transforms = problem(name)
    shared = {"transforms": transforms, "progress": False}
    jvar.fit(model, data, draws=1, burn=0, chains=1, **shared)
    started = time.process_time()
    fit = jvar.fit(model, data, seed=seed, **shared | settings)
    seconds, verdict = time.process_time() - started, jvar.diagnose(fit)
    burn, thin = map(int, re.search(r"after (\d+) of burn-in, thinned by (\d+)", repr(fit)).groups())
    table = verdict.table
    over = table.loc[["predictive mean", "last log variance"], "rhat"].gt(1.05).groupby("series").any().sum()
    if name == "bounded":
        print(f"{verdict}\n{at_the_bound(fit)}", flush=True)
    if name.startswith("huge"):
        print(
            f"{verdict}\nSum of the own log variances, by chain (lower fits better): {misfit(fit).round(1)}",
            flush=True,
        )
    return {
        "converged": verdict.converged,
        "sweeps": burn + thin * fit.posterior.sizes["draw"],
        "seconds": seconds,
        "R-hat": table["rhat"].max(),
        "series over 1.05": over,
        "least ESS": table["ess"].min(),
        "ESS/s": table["ess"].min() / seconds,
    }


def main() -> None:
    """Run each case with each seed, showing the rows as they come, and then the medians."""
    listing = "\n".join(f"  {name:12} {text}" for name, text in CASES.items())
    parser = argparse.ArgumentParser(
        description=__doc__, epilog=listing, formatter_class=argparse.RawTextHelpFormatter
    )
    parser.add_argument("cases", nargs="*", metavar="CASE", help="any of those below")
    parser.add_argument(
        "--beside", type=Path, metavar="PATH", help="the folder that holds another release's jvar/"
    )
    parser.add_argument("--seeds", type=int, default=3)
    parser.add_argument("--minutes", type=float, default=10)
    parser.add_argument(
        "--default", action="store_true", help="run the default length, and not until convergence"
    )
    options = parser.parse_args()
    if unknown := [name for name in options.cases if name not in CASES]:
        parser.error(f"there is no case {unknown[0]!r}; choose from {', '.join(CASES)}")
    from cases import require_shared, versions

    require_shared()
    print(versions())
    until = {} if options.default else {"until": "converged", "minutes": options.minutes}
    releases = {"this": (Path(__file__).resolve().parents[1], until)}
    if options.beside:
        releases["other"] = options.beside.resolve(), {}
    rows, context = [], multiprocessing.get_context("spawn")
    for name in options.cases or [name for name in CASES if not name.startswith("huge")]:
        for release, (folder, settings) in releases.items():
            with ProcessPoolExecutor(1, context, initializer=use_checkout, initargs=(folder,)) as process:
                for seed in range(options.seeds):
                    rows.append(
                        {"case": name, "release": release}
                        | process.submit(measure, name, seed, settings).result()
                    )
                    print(
                        pd.DataFrame(rows[-1:]).to_string(
                            index=False, header=len(rows) == 1, float_format="{:.3g}".format
                        ),
                        flush=True,
                    )
    medians = pd.DataFrame(rows).groupby(["case", "release"], sort=False).median()
    print(f"\nMedians of {options.seeds} seeds:\n{medians.to_string(float_format='{:.3g}'.format)}")


if __name__ == "__main__":
    main()
