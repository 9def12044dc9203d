"""Does the Monte Carlo error that jvar states match the scatter of its forecasts over seeds?

    python bench/seeds.py             ten fits of six FRED-QD series, at the default run length
    python bench/seeds.py --small     a quick check

Each seed is used for a fit and for its forecasts. A ratio is the root of the mean, over series and dates, of a
quantile's variance over the seeds divided by its mean squared stated error. It is 1 if the errors are right.
"""

import argparse
import math
import warnings

import numpy as np
import pandas as pd
from cases import SHARED, require_shared, versions

import jvar

UNITS = {
    "GDPC1": "annualized",
    "PCEPILFE": "annualized",
    "UNRATE": "level",
    "FEDFUNDS": "level",
    "PAYEMS": "annualized",
    "GS10": "level",
}
HORIZON, QUANTILES = 8, {"5%": 0.05, "50%": 0.5, "95%": 0.95}
# What the commands simulate for a model of this size: so many paths in all, and at most so many for a draw.
COMMAND_PATHS, MOST_FOR_A_DRAW = 100_000, 100


def tables(seed: int, run: dict[str, int]) -> dict[int, pd.DataFrame]:
    """One fit's quantiles and their stated errors, with one path for a draw and with the commands' number."""
    levels, transforms = jvar.read_levels(SHARED / "data" / "fred_qd_2025q2.csv", series=list(UNITS))
    model = jvar.VAR(4, prior=jvar.Minnesota(), errors=jvar.CholeskySV(volatility=jvar.SV(outliers=True)))
    fit = jvar.fit(model, levels, transforms=transforms, seed=seed, progress=False, **run)
    chains, draws = fit.posterior.sizes["chain"], fit.posterior.sizes["draw"]
    diagnosis = jvar.diagnose(fit)
    print(
        f"Seed {seed}: {chains} chains of {draws} draws, worst R-hat {diagnosis.table['rhat'].max():.2f}, "
        f"least ESS {diagnosis.table['ess'].min():.0f}, {'converged' if diagnosis.converged else 'not converged'}",
        flush=True,
    )
    return {
        paths: jvar.quantile_table(
            jvar.forecast(fit, HORIZON, units=UNITS, paths=paths, seed=seed),
            list(QUANTILES.values()),
            mcse=True,
        )
        for paths in (1, min(math.ceil(COMMAND_PATHS / (chains * draws)), MOST_FOR_A_DRAW))
    }


def show(paths: int, runs: list[pd.DataFrame]) -> None:
    """Print how the runs' quantiles scatter, against what they state."""
    print(f"\n{paths} path{'s' * (paths > 1)} for each draw. Scatter over stated error:")
    cells, ratios = pd.concat(runs).drop(columns="units"), {}
    for name in QUANTILES:
        scatter = cells[name].groupby(["series", "time"], sort=False).var()
        stated = np.square(cells[f"{name} mcse"]).groupby(["series", "time"], sort=False).mean()
        by_series = (scatter / stated).groupby("series", sort=False).mean()
        ratios[name] = np.sqrt(pd.concat([pd.Series({"all": by_series.mean()}), by_series]))
    print(pd.DataFrame(ratios).T.to_string(float_format="{:.2f}".format))
    growth = cells.loc["GDPC1"].groupby("time")
    ranges = growth["50%"].max() - growth["50%"].min()
    print(
        f"Median annualised GDP growth, in points: standard deviation {np.sqrt(growth['50%'].var().mean()):.3f}, "
        f"stated {np.sqrt(np.square(cells.loc['GDPC1', '50% mcse']).mean()):.3f}; "
        f"range {ranges.mean():.2f} at the average date and {ranges.max():.2f} at the worst"
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--small", action="store_true")
    small = parser.parse_args().small
    require_shared()
    print(versions())
    # Each run's verdict is printed, so a warning of it would only repeat that.
    warnings.filterwarnings("ignore", "(?is).*converged")
    run = {"draws": 60, "burn": 20} if small else {}
    runs = [tables(seed, run) for seed in range(2 if small else 10)]
    for paths in runs[0]:
        show(paths, [one[paths] for one in runs])


if __name__ == "__main__":
    main()
