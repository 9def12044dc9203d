"""Quarterly series in monthly models: whether the months are right, how they mix, and what they cost.

uv run python bench/mixed.py [--small] [--minutes 30] [PART ...]

spring    Monthly GDP in the spring of 2020, beside that of Chan's tutorial.
converge  The 29 monthly and 3 quarterly series of the weekly US vintages, under until="converged".
large     A sweep on all of FRED-MD with ten quarterly series, against one on the monthly panel alone.

Times are processor seconds, and leave out compilation.
"""

import argparse
import time
import warnings
from typing import Any

import numpy as np
import pandas as pd
from cases import SHARED, require_shared, versions
from measure import peak_bytes
from timing import Timer

import jvar

CHAN = pd.Series({"2020-03": -3.27, "2020-04": -7.92, "2020-05": 0.97})
CHAN_APRIL = -13.3, -2.8
TEN = "GDPC1", "PCECC96", "PNFIx", "PRFIx", "GCEC1", "EXPGSC1", "IMPGSC1", "DPIC96", "HOANBS", "ULCNFB"
LEVELS = "UNRATE", "AWHMAN"
MOST_RATIO, MOST_GB = 4, 4
FLOOR = jvar.FactorSV(3, floor=0.02)
MODELS = {
    "one-lag": jvar.VAR(1, prior=jvar.Minnesota(), errors=jvar.Wishart()),
    "wishart": jvar.VAR(2, prior=jvar.Minnesota(), errors=jvar.Wishart()),
    "factor": jvar.VAR(2, prior=jvar.Minnesota(), errors=FLOOR),
    "horseshoe": jvar.VAR(
        2, prior=jvar.Horseshoe("own-cross-lag"), errors=jvar.FactorSV(3, jvar.SV(outliers=True), floor=0.02)
    ),
}

Data = tuple[Any, dict[str, Any]]
"""The `data` of `fit`, and its `transforms` and `aggregate`."""


def fred(frequency: str, **chosen: Any) -> Any:
    """The levels and transformations of some of FRED-MD or FRED-QD, through 2025."""
    name = {"M": "fred_md_2025m08.csv", "Q": "fred_qd_2025q2.csv"}[frequency]
    return jvar.read_levels(SHARED / "data" / name, balanced=False, **chosen)


def seven_series(start: str) -> Data:
    """Those of Chan's tutorial, in growth rates but for unemployment and hours."""
    transforms = dict.fromkeys(("INDPRO", "CPIAUCSL", "PAYEMS"), "logdiff") | dict.fromkeys(LEVELS, "level")
    monthly = fred("M", series=list(transforms), transforms="level", start=start).data
    quarterly = fred("Q", series=["GDPC1", "FPIx"], transforms="level").data
    transforms |= dict.fromkeys(quarterly, "logdiff")
    return [monthly, quarterly], {"transforms": transforms, "aggregate": dict.fromkeys(quarterly, "mean")}


def timed_fit(model: jvar.VAR, data: Data, chains: int = 4, **run: Any) -> tuple[jvar.Fit, float]:
    """A fit, and its seconds."""
    given = data[1] | {"progress": False, "chains": chains}
    jvar.fit(model, data[0], draws=1, burn=0, **given)
    started = time.process_time()
    return jvar.fit(model, data[0], **given, **run), time.process_time() - started


def spring(options: argparse.Namespace) -> None:
    """Print the median growth of GDP in each month, with its Monte Carlo error and its 90% band."""
    from arviz_stats.base import array_stats

    lags, start, sweeps = (1, "2015", 10) if options.small else (12, "1960", 500)
    own = dict.fromkeys(LEVELS, 1)
    model = jvar.VAR(lags, prior=jvar.Minnesota(), errors=jvar.CommonSV(), prior_mean=own)
    fit, seconds = timed_fit(model, seven_series(start), chains=2, draws=2 * sweeps, burn=sweeps)
    growth = 100 * jvar.imputed(fit, series="GDPC1").sel(series="GDPC1").sel(time=slice("2020-03", "2020-05"))
    values = np.moveaxis(growth.to_numpy(), 2, 0)
    table = pd.DataFrame(
        np.quantile(values, [0.5, 0.05, 0.95], axis=(1, 2)).T, CHAN.index, ["median", "5%", "95%"]
    )
    table = table.assign(
        mcse=array_stats.mcse(values, method="median"), rhat=array_stats.rhat(values), Chan=CHAN
    )
    print(f"{table.round(2)}\nChan's band for April is {CHAN_APRIL}. The fit took {seconds:.0f} s.")


def converge(options: argparse.Namespace) -> None:
    """Print how long each model runs on the data of 2019-09-27, from 1992, and its verdict."""
    from update import real_weeks

    (data, *_), given = real_weeks()
    if options.small:
        data = data.loc["2015":, ["GDPC1", "INDPRO", "PAYEMS"]]
        given = {"transforms": "logdiff", "aggregate": {"GDPC1": "mean"}}
    run = {"draws": 10, "burn": 10, "minutes": 0.01} if options.small else {"minutes": options.minutes}
    for name in ["wishart"] if options.small else options.models:
        fit, seconds = timed_fit(MODELS[name], (data, given), until="converged", **run)
        verdict = jvar.diagnose(fit)
        table = verdict.table
        print(
            f"{name}: {'converged' if verdict.converged else 'NOT converged'} after {seconds:.0f} s; worst R-hat "
            f"{table['rhat'].max():.2f}; least ESS {table['ess'].min():.0f}, of {table['ess'].idxmin()}\n{fit}"
        )


def large(options: argparse.Namespace) -> None:
    """Print the ratio of the sweeps, which take turns, and the peak memory of the process."""
    monthly, codes = fred("M", **({"series": ["INDPRO", "PAYEMS"], "start": "2015"} if options.small else {}))
    quarterly, own = fred("Q", series=list(TEN[: 1 if options.small else None]))
    lags, factors, sweeps, repeats = (1, 1, 2, 1) if options.small else (4, 4, 20, 3)
    model = jvar.VAR(lags, prior=jvar.Horseshoe(), errors=jvar.FactorSV(factors, floor=0.02), prior_mean=0)
    given = {"transforms": codes | own, "aggregate": dict.fromkeys(quarterly, "mean")}
    timers = Timer(model, monthly, {"transforms": codes}), Timer(model, [monthly, quarterly], given)
    shapes = [timer.fit().data.shape for timer in timers]
    alone, mixed = np.median(
        [[one.sweep_seconds(sweeps)[1] for one in timers] for _ in range(repeats)], axis=0
    )
    ratio, peak = mixed / alone, peak_bytes() / 1e9
    print(
        f"{shapes[0]} monthly: {1e3 * alone:.0f} ms a sweep; {shapes[1]} mixed: {1e3 * mixed:.0f} ms\n"
        f"The ratio is {ratio:.2f}, {'under' if ratio < MOST_RATIO else 'NOT under'} {MOST_RATIO}. "
        f"The process peaked at {peak:.1f} GB, {'under' if peak < MOST_GB else 'NOT under'} {MOST_GB}."
    )


# The peak memory is that of all parts so far, so the one that reports it comes first.
PARTS = {"large": large, "spring": spring, "converge": converge}


def main() -> None:
    """Run the chosen parts."""
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("parts", nargs="*", default=list(PARTS), help=", ".join(PARTS))
    parser.add_argument("--models", nargs="+", default=list(MODELS), choices=MODELS, help="those of converge")
    parser.add_argument("--minutes", type=float, default=30, help="for each of those")
    parser.add_argument("--small", action="store_true", help="a run that measures nothing")
    options = parser.parse_args()
    require_shared()
    warnings.simplefilter("ignore")
    print(versions())
    for name in options.parts:
        print(f"\n{name}", flush=True)
        PARTS[name](options)


if __name__ == "__main__":
    main()
