"""Kastner and Huber (2020), Tables 2 and 3: one-step log scores of 215 series, and three candidates to beat them.

uv run python replications/kh_forecasts.py [dl2] [hs2] [dl0] [zero2] [hs4] [floor2]

The series are standardised once, over the whole sample. The model has one lag, μ has prior variance 10, and
a = 1/216. One chain scores 1,000 draws a window. It starts from the window before with 100 sweeps of burn-in, or with
1,000 in the first and 51st windows and where a new row moves a series' standard deviation by over 10%.

Three things separate jvar's levels from the paper's: the data are an earlier vintage, the paper's floor on the
prior's scales is unknown, and it shrinks the intercepts. So judge a candidate by its gain over jvar's own dl2.
The candidates were fixed before any was run: hs2, hs4, and the dynamic pool of the first five models. So was the
floor of floor2, which shows what that change of the model does to dl2's forecasts.

The labels of the paper's Table 3 are in alphabetical order, and its figures match jvar's when they are read in the
order of the data's columns. The yardstick tests that reading without a sampler.

A model takes half an hour or more, so the scores of each window are kept in replications/scores. --report prints
the tables from them, and a run replaces them.
"""

import warnings
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr
from replication import make_parser, print_table, standard_error, start, with_error
from third_party import SHARED, require_shared

import jvar

SCORED = ["GDPC96", "INDPRO", "PAYEMS", "UNRATE", "HOUST", "CPIAUCSL", "PPIFGS", "FEDFUNDS", "GS10"]
SCORED += ["EXUSUKx", "S&P 500"]


def _model(
    prior: jvar.DirichletLaplace | jvar.Horseshoe | jvar.Fixed,
    factors: int,
    outliers: bool = False,
    floor: float = 0.0,
) -> jvar.VAR:
    volatility = jvar.SV(mu=(0, 10**0.5), outliers=outliers)
    errors = jvar.FactorSV(factors=factors, volatility=volatility, floor=floor)
    # The paper's B holds the intercepts, so fixing it at zero leaves none.
    intercept = not prior.holds_fixed
    return jvar.VAR(1, prior=prior, errors=errors, intercept=intercept, prior_mean=0, standardize=False)


MODELS = {
    "dl2": _model(jvar.DirichletLaplace(1 / 216), 2),
    "hs2": _model(jvar.Horseshoe("own-cross-lag"), 2),
    "dl0": _model(jvar.DirichletLaplace(1 / 216), 0),
    "zero2": _model(jvar.Fixed(), 2),
    "hs4": _model(jvar.Horseshoe("own-cross-lag"), 4, outliers=True),
    "floor2": _model(jvar.DirichletLaplace(1 / 216), 2, floor=0.02),
}
POOLED = ["dl2", "hs2", "dl0", "zero2", "hs4"]
LABELS = {
    "dl0": "Dirichlet-Laplace, 0 factors",
    "dl2": "Dirichlet-Laplace, 2 factors",
    "zero2": "B = 0, 2 factors",
    "hs2": "Candidate: grouped horseshoe, 2 factors",
    "hs4": "Candidate: grouped horseshoe, 4 factors, outliers",
    "pool": "Candidate: dynamic pool of those five",
    "floor2": "Dirichlet-Laplace, 2 factors, floor=0.02",
}
TABLE_2 = {"dl0": -10.51, "dl2": -9.15, "zero2": -11.02}
# The paper's labels are in alphabetical order, and its figures appear to be in the order of the data's columns.
TABLE_3 = {
    "GDPC96": ("CPIAUCSL", {"dl0": -1.03, "dl2": -1.13}),
    "CPIAUCSL": ("FEDFUNDS", {"dl0": -1.26, "dl2": -1.24}),
    "FEDFUNDS": ("GDPC96", {"dl0": 0.08, "dl2": 0.03}),
}
SAMPLER = {"draws": 1000, "burn": 1000, "warm_burn": 100, "block": 50, "chains": 1, "paths": 8}
KEPT = "log_score", "log_score_mcse", "supporting_draws"


class Design(NamedTuple):
    """The data, the first and last dates forecast in each span, the sampler's settings, and where results go."""

    data: pd.DataFrame
    spans: list[tuple[str, str]]
    sampler: dict[str, Any]
    stores: Path
    scores: Path


def make_design(small: bool, folder: Path) -> Design:
    """Each half of the windows is a backtest of its own, which spares the first half 50 rows of padding."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        data = jvar.read_fred(SHARED / "data" / "fred_qd_2015q3.csv", start="1959Q3", end="2015Q2")
    data = (data - data.mean()) / data.std()
    if small:
        sampler = SAMPLER | {"draws": 40, "burn": 20, "warm_burn": 5}
        return Design(data.loc[:, SCORED], [("1990Q3", "1991Q1")], sampler, folder, folder)
    spans = [("1990Q3", "2002Q4"), ("2003Q1", "2015Q2")]
    return Design(data, spans, SAMPLER, folder, Path(__file__).with_name("scores"))


def run(design: Design, name: str, first: str, last: str) -> None:
    """Run or resume one span of a model's windows, and keep the joint scores and those of Table 3."""
    result = jvar.backtest(
        {name: MODELS[name]},
        design.data,
        start=first,
        end=last,
        horizon=1,
        series=SCORED,
        store=design.stores / f"{name}-{first}",
        **design.sampler,
    ).sel(model=name, horizon=1)
    columns = {"joint": [result[f"joint_{kept}"] for kept in KEPT]}
    columns |= {series: [result[kept].sel(series=series) for kept in KEPT] for series in TABLE_3}
    tables = {
        series: pd.DataFrame(np.transpose(values), index=result.indexes["origin"], columns=list(KEPT))
        for series, values in columns.items()
    }
    design.scores.mkdir(exist_ok=True)
    pd.concat(tables, names=["series"]).to_csv(design.scores / f"{name}-{first}.csv", float_format="%.5g")


def read(design: Design) -> xr.Dataset:
    """The kept scores by model, series and origin, with NaN where a model has not been run."""
    tables = [
        pd.read_csv(file).assign(model=name)
        for name in MODELS
        for file in design.scores.glob(f"{name}-*.csv")
    ]
    if not tables:
        raise SystemExit(f"There are no scores in {design.scores}. Run a model first, without --report.")
    result = pd.concat(tables).set_index(["model", "series", "origin"]).to_xarray()
    return result.reindex(model=list(MODELS)).sortby("origin")


def by_origin(result: xr.Dataset, name: str, series: str = "joint") -> pd.DataFrame:
    """One variable, with a column for each model."""
    values = result[name].sel(series=series).transpose("origin", "model").to_numpy()
    return pd.DataFrame(values, index=result.indexes["origin"], columns=result.indexes["model"])


def pooled(result: xr.Dataset) -> tuple[pd.Series, pd.Series]:
    """The pool's score wherever all models have one, and its Monte Carlo error given the weights."""
    result = result.sel(model=POOLED).dropna("origin", subset=["log_score"])
    if not result.sizes["origin"]:
        return pd.Series(dtype=float), pd.Series(dtype=float)
    backtest = result.expand_dims(horizon=[1])
    backtest["failure"] = ("model", "origin"), np.full((len(POOLED), result.sizes["origin"]), "")
    weights = jvar.pool(backtest, "dynamic", series="joint")
    score = jvar.pool_score(backtest, weights, series="joint").loc[:, 1]
    share = weights * np.exp(by_origin(result, "log_score").sub(score, axis=0))
    return score, ((share * by_origin(result, "log_score_mcse")) ** 2).sum(axis=1) ** 0.5


def mean_score(score: pd.Series, error: pd.Series) -> str:
    """The mean over the finished windows, with its Monte Carlo error."""
    count = score.count()
    return with_error(score.mean(), (error**2).sum() ** 0.5 / count, ".3f") if count else ""


def report_joint(result: xr.Dataset) -> None:
    """Print Table 2 and the candidates."""
    score, error = by_origin(result, "log_score"), by_origin(result, "log_score_mcse")
    score["pool"], error["pool"] = pooled(result)
    thin = (by_origin(result, "supporting_draws") < 10).sum()
    rows = []
    for name, label in LABELS.items():
        gain = (score.loc[:, name] - score.loc[:, "dl2"]).dropna()
        versus = f"{with_error(gain.mean(), standard_error(gain), '+.2f')} ({len(gain)})"
        rows.append(
            [
                label,
                TABLE_2.get(name, ""),
                mean_score(score.loc[:, name], error.loc[:, name]),
                score[name].count(),
                thin.get(name, ""),
                f"{(error.loc[:, name] ** 2).mean() / 2:.2f}" if score[name].count() else "",
                versus if len(gain) and name != "dl2" else "",
            ]
        )
    caption = (
        "Mean joint log score ± Monte Carlo error. The published means are over 100 windows. The gain is over jvar's "
        "Dirichlet-Laplace run with 2 factors, ± its standard error over the (number of) windows that both have. "
        "The errors are those within one chain. The log of a mean density is too low, by about the bias or more."
    )
    print_table(
        caption, ["Model", "Published", "jvar", "Windows", "Resting on under 10 draws", "Bias", "Gain"], rows
    )


def report_marginal(result: xr.Dataset, outcomes: pd.DataFrame) -> None:
    """Print Table 3, beside a yardstick that needs no sampler and so can test the paper's labels."""
    rows = []
    for series, (label, published) in TABLE_3.items():
        score, error = by_origin(result, "log_score", series), by_origin(result, "log_score_mcse", series)
        cells = [series, f"{-np.log(2 * np.pi * np.e * outcomes[series].to_numpy().var()) / 2:.2f}", label]
        for name, figure in published.items():
            ours = mean_score(score.loc[:, name], error.loc[:, name])
            cells += [figure, ours and f"{ours} ({score[name].count()})"]
        rows.append(cells)
    caption = (
        "Mean log score of single series ± Monte Carlo error (windows), under the Dirichlet-Laplace prior. "
        "The yardstick is the score of one normal fitted to the outcomes."
    )
    header = [
        "Series",
        "Yardstick",
        "The paper's label",
        "Published, 0 factors",
        "jvar",
        "Published, 2 factors",
        "jvar",
    ]
    print_table(caption, header, rows)


def main() -> None:
    """Finish one model before the next, because only a mean over all windows compares with the paper's."""
    options, results = start(make_parser(__doc__, MODELS), "kh-forecasts")
    require_shared()
    design = make_design(options.small, results.folder)
    results.folder.mkdir(parents=True, exist_ok=True)
    for name in options.parts:
        for span in design.spans:
            run(design, name, *span)
    result = read(design)
    report_joint(result)
    report_marginal(result, design.data.loc[design.spans[0][0] : design.spans[-1][1]])


if __name__ == "__main__":
    main()
