"""Carriero, Clark, Marcellino and Mertens (2025): the shadow of the federal funds rate, beside their three paths.

uv run python replications/ccmm_shadow.py

The data are theirs, monthly from 1959:03 to 2022:08 and in their order. So are the 12 lags, the bound of 0.25, the
Cholesky errors with stochastic volatility, and the Minnesota prior's means and fixed variances. The series are the
funds rate and 14 others, without the yields that one of their three models adds.

Their models also have lags of the actual rate, and correlated shocks to volatility, and jvar's priors on the volatility
and the triangle are its own. So no path of theirs is one that jvar should match. Two chains run 1,500 sweeps after 250.
"""

import warnings

import numpy as np
import pandas as pd
from replication import Results, Unit, make_parser, print_table, start, whole, with_error
from third_party import SHARED, require_shared

import jvar

BOUND = 0.25
YIELDS = ["TB6MS", "GS1", "GS5", "GS10", "BAA"]
PERSISTENT = ["FEDFUNDS", "CUMFNS", "UNRATE", "WPSFD49207", "PPICMM", "PCEPI", "HOUST"]
PARTS = {"rate": "jvar"}
THEIRS = {
    "nonstructural": "Non-structural",
    "general": "General",
    "restricted_yields": "Restricted, with yields",
}
DATES = ["2009-06", "2011-06", "2013-06", "2015-06", "2020-12"]
ENDS = {"q05": 0.05, "median": 0.5, "q95": 0.95}
BATCHES = 5


def study(name: str) -> pd.DataFrame:
    """The authors' data or estimates."""
    return jvar.read_data(SHARED / "data" / "studies" / f"ccmm_shadow_{name}.csv")


def estimate(small: bool) -> Unit:
    """The shadow's draws on the dates of the authors' estimates, and the verdict on them."""
    data = study("data").drop(columns=YIELDS)
    data = data.iloc[-240:, :3] if small else data
    model = jvar.VAR(
        1 if small else 12,
        prior=jvar.Minnesota(own=0.04, cross=0.01),
        errors=jvar.CholeskySV(),
        prior_mean={name: float(name in PERSISTENT) for name in data.columns},
        lower_bound={"FEDFUNDS": BOUND},
    )
    draws, burn = (20, 20) if small else (1500, 250)
    fit = whole(jvar.fit(model, data, draws=draws, burn=burn, chains=2, solver="precision"), draws)
    verdict = jvar.diagnose(fit).table
    with warnings.catch_warnings(action="ignore", category=jvar.ConvergenceWarning):
        shadow = jvar.shadow_rate(fit).sel(series="FEDFUNDS", time=study("estimates").index)
    own = verdict.loc[("mean shadow", "FEDFUNDS")]
    return {
        "shadow": shadow.to_numpy(),
        "rhat": own["rhat"],
        "ess": own["ess"],
        "worst": verdict["rhat"].max(),
    }


def report(results: Results) -> None:
    """Print the tables."""
    theirs = study("estimates")
    censored = (study("data")["FEDFUNDS"].reindex(theirs.index) <= BOUND).to_numpy()
    paths = {
        label: pd.DataFrame({end: theirs[f"{name}_{end}"] for end in ENDS}) for name, label in THEIRS.items()
    }
    errors, notes = dict.fromkeys(paths, np.nan), []
    for part, label in PARTS.items():
        if (unit := results.read(part)) is None:
            continue
        ends = np.quantile(unit["shadow"], list(ENDS.values()), axis=(0, 1))
        paths[label] = pd.DataFrame(ends.T, theirs.index, pd.Index(list(ENDS)))
        batches = np.median(unit["shadow"][..., censored].reshape(2 * BATCHES, -1, censored.sum()), axis=1)
        errors[label] = batches.mean(axis=1).std(ddof=1) / np.sqrt(len(batches))
        notes.append(
            f"{label}: the mean shadow has an R-hat of {unit['rhat']:.2f} and an ESS of {unit['ess']:.0f}, and the "
            f"worst R-hat of any summary is {unit['worst']:.2f}."
        )
    band = "{median:.2f} ({q05:.1f} to {q95:.1f})"
    print_table(
        f"Medians and 90% bands, and the mean of the medians over the {censored.sum()} months at the bound.",
        ["Model", *DATES, "Mean"],
        (
            [
                label,
                *(band.format(**path.loc[date]) for date in DATES),
                with_error(path["median"][censored].mean(), errors[label], ".2f"),
            ]
            for label, path in paths.items()
        ),
    )
    print_table(
        "Over those months, the medians' correlation, and their mean absolute difference.",
        ["Model", *THEIRS.values()],
        (
            [label, *(likeness(path[censored], paths[other][censored]) for other in THEIRS.values())]
            for label, path in paths.items()
        ),
    )
    print(*notes, sep="\n")


def likeness(path: pd.DataFrame, other: pd.DataFrame) -> str:
    """A cell of the second table."""
    one, two = path["median"], other["median"]
    return "" if one.equals(two) else f"{one.corr(two):.2f}; {(one - two).abs().mean():.2f}"


def main() -> None:
    """Fit each part that is not finished."""
    options, results = start(make_parser(__doc__, PARTS), "ccmm_shadow")
    require_shared()
    for part in options.parts:
        results.ensure(part, estimate, options.small)
    report(results)


if __name__ == "__main__":
    main()
