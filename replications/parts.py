"""What each part of a model does for forecasts: six FRED-QD series, eight steps from every quarter of 2000 to 2025.

uv run python replications/parts.py [CANDIDATE ...]

The candidates and the tables were fixed before any was run. Each differs from the model that it is set against in one
part. All have four lags, and see the funds rate as at least 0.25, so that a bound is scored on the same outcomes as
its rival. One chain scores 600 draws a window, and 200 under drift, whose sweeps cost far more.

The data are one vintage, and the anchor, the bound and the pandemic's date are known with hindsight: the Federal
Reserve named its 2% in 2012.
"""

import warnings
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr
from replication import Results, Unit, make_parser, print_table, start
from third_party import SHARED, require_shared

import jvar

LOGS, RATES = ["OILPRICEx", "GDPC1", "PCEPILFE"], ["UNRATE", "FEDFUNDS", "GS10"]
UNITS = {"GDPC1": "annualized", "PCEPILFE": "annualized", "UNRATE": "level", "FEDFUNDS": "level"}
BOUND, HORIZON = 0.25, 8
SAMPLER = {"draws": 600, "burn": 1000, "warm_burn": 100, "block": 26, "chains": 1, "paths": 4}
DRIFT_SAMPLER = SAMPLER | {"draws": 200, "burn": 500, "warm_burn": 50, "paths": 12}
KEPT = "log_score", "log_score_mcse", "crps", "error", "covered", "ess"


class Candidate(NamedTuple):
    """What it adds, the candidate that it is set against, and its settings of `VAR`."""

    label: str
    rival: str | None
    settings: dict[str, Any]


def candidates() -> dict[str, Candidate]:
    """Those with a `prior_mean` of 1 are in levels, and the others in growth rates."""
    outliers = jvar.SV(outliers=True)
    levels = {"prior": jvar.Minnesota(), "errors": jvar.OrderInvariantSV(outliers), "prior_mean": 1}
    growth = levels | {"prior_mean": dict.fromkeys(LOGS, 0.0) | dict.fromkeys(["PCEPILFE", *RATES], 0.8)}
    anchor = {"steady_state": {"PCEPILFE": (2 / 400, 0.25 / 400)}}
    bound = {"lower_bound": {"FEDFUNDS": BOUND}}
    zeros = {"zeros": {"OILPRICEx": [*LOGS[1:], *RATES]}}
    common = {"errors": jvar.CommonSV(outliers)}
    combinations = {name: {name: 1} for name in [*LOGS, "UNRATE"]} | {
        "rates": {"FEDFUNDS": 1, "GS10": 1},
        "spread": {"GS10": 1, "FEDFUNDS": -1},
    }

    def conjugate(**prior: Any) -> dict[str, Any]:
        return levels | {"prior": jvar.ConjugateMinnesota(**prior), "errors": jvar.Wishart()}

    return {
        "growth": Candidate("Growth rates", None, growth),
        "zeros": Candidate("Zeros: oil has only its own lags", "growth", growth | zeros),
        "anchor": Candidate("A 2% anchor on inflation", "growth", growth | anchor),
        "bound": Candidate("A bound on the funds rate", "growth", growth | bound),
        "both": Candidate("The anchor and the bound", "growth", growth | anchor | bound),
        "drift": Candidate("Drift", "growth", growth | {"drift": jvar.Drift()}),
        "common": Candidate("`CommonSV`", "growth", growth | common),
        "no-lags": Candidate("Zero lags", "growth", growth | {"lags": 0, "prior_mean": 0}),
        "levels": Candidate("Levels", "growth", levels),
        "dummies": Candidate(
            "Dummy observations", "levels", levels | {"dummies": jvar.DummyObservations(1, 1)}
        ),
        "conjugate": Candidate("The conjugate prior, with `Wishart`", "levels", conjugate()),
        "scales": Candidate("Learned scales", "conjugate", conjugate(scales="learn")),
        "long-run": Candidate("The prior for the long run", "conjugate", conjugate(long_run=combinations)),
        "pandemic": Candidate("Pandemic scaling", "conjugate", conjugate(pandemic="2020Q1")),
        "conjugate-common": Candidate("`CommonSV`", "conjugate", conjugate() | common),
    }


def run(name: str, settings: dict[str, Any], small: bool, store: Path) -> Unit:
    """Run or resume a candidate's windows."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        data = jvar.read_data(SHARED / "data" / "fred_qd_2025q2.csv")[LOGS + RATES].dropna()
    data["FEDFUNDS"] = data["FEDFUNDS"].clip(lower=BOUND)
    sampler = DRIFT_SAMPLER if "drift" in settings else SAMPLER
    result = jvar.backtest(
        {name: jvar.VAR(**{"lags": 4} | settings)},
        data,
        start="2018Q1" if small else "2000Q1",
        horizon=HORIZON,
        series=list(UNITS),
        transforms=dict.fromkeys(LOGS, "log" if settings["prior_mean"] == 1 else "logdiff"),
        units=UNITS,
        store=store,
        **sampler | ({"draws": 10, "burn": 10, "warm_burn": 1, "end": "2018Q3"} if small else {}),
    ).sel(model=name, interval=0.9)
    origins = result.indexes["origin"].astype(str).to_numpy(dtype=str)
    return {kept: result[kept].to_numpy() for kept in KEPT} | {"origin": origins}


def as_backtest(units: dict[str, Unit]) -> xr.Dataset:
    """Some candidates' scores, as `jvar.compare` takes them."""
    dims = "model", "origin", "horizon", "series"
    stacked = {kept: np.stack([unit[kept] for unit in units.values()]) for kept in KEPT[:-1]}
    variables: dict[str, Any] = {kept: (dims, values) for kept, values in stacked.items()}
    variables["covered"] = (*dims, "interval"), stacked["covered"][..., None]
    variables |= {f"joint_{kept}": (dims[:-1], stacked[kept][..., :-1].sum(axis=-1)) for kept in KEPT[:2]}
    variables["failure"] = dims[:2], np.where(np.isnan(stacked["crps"][:, :, 0, 0]), "failed", "")
    origins = pd.PeriodIndex(next(iter(units.values()))["origin"], freq="Q")
    coords = list(units), origins, range(1, HORIZON + 1), list(UNITS), [0.9]
    return xr.Dataset(variables, dict(zip((*dims, "interval"), coords, strict=True)))


def report(results: Results) -> None:
    """Print each finished candidate against its rival."""
    rows, every = [], candidates()
    for name, (label, rival, _) in every.items():
        if rival is None or len(units := results.finished([rival, name])) < 2:
            continue
        scores = as_backtest(dict(zip((rival, name), units, strict=True)))
        table = jvar.compare(scores).xs(name, level="model")
        cells = [
            ", ".join(
                f"{row.crps_ratio:.2f}{'*' * int(row.crps_p < 0.05)}"
                for row in table.loc[series].loc[[1, HORIZON]].itertuples()
            )
            for series in UNITS
        ]
        gain = scores["joint_log_score"].sel(horizon=1).diff("model").squeeze("model").to_series()
        pandemic = (gain.index + 1).year == 2020
        gains = f"{gain[~pandemic].mean():+.2f}", f"{gain[pandemic].sum():+.0f}"
        if failed := int((scores["failure"] != "").any("model").sum()):
            label += f" ({failed} windows failed)"
        rows.append([label, rival, *cells, *gains, f"{np.nanmedian(units[1]['ess'].min(axis=1)):.0f}"])
    caption = (
        f"CRPS over the rival's, 1 and {HORIZON} steps ahead; a star is a Diebold-Mariano p under 0.05. The gains are in "
        "the sum of the one-step log scores of the first three series. The ESS is a window's least, at the median window."
    )
    header = ["Candidate", "Against", "GDP", "Core inflation", "Unemployment", "Funds rate"]
    print_table(caption, [*header, "Mean gain outside 2020", "Total gain in 2020", "ESS"], rows)


def main() -> None:
    """Run the chosen candidates, and report."""
    every = candidates()
    options, results = start(make_parser(__doc__, every), "parts")
    require_shared()
    results.folder.mkdir(parents=True, exist_ok=True)
    for name in options.parts:
        results.ensure(name, run, name, every[name].settings, options.small, results.folder / name)
    report(results)


if __name__ == "__main__":
    main()
