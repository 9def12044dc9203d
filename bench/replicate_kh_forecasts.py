"""Kastner and Huber (2020), Tables 2 and 3: one-step log scores of 215 series, and three candidates to beat them.

uv run python bench/replicate_kh_forecasts.py [dl2] [hs2] [dl0] [zero2] [hs4]

The candidates were fixed before any was run: hs2, hs4, and the dynamic pool of all five models.
"""

import dataclasses
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd
import xarray as xr
from cases import huge_data, require_shared
from replication import make_parser, print_table, standard_error, start, with_error

import jvar
from jvar.evaluation.plan import make_plan
from jvar.evaluation.result import assemble
from jvar.evaluation.store import WindowStore
from jvar.evaluation.window import Outcome, Settings

SCORED = ["GDPC96", "INDPRO", "PAYEMS", "UNRATE", "HOUST", "CPIAUCSL", "PPIFGS", "FEDFUNDS", "GS10"]
SCORED += ["EXUSUKx", "S&P 500"]


def _model(
    prior: jvar.DirichletLaplace | jvar.Horseshoe | jvar.Fixed, factors: int, outliers: bool = False
) -> jvar.VAR:
    errors = jvar.FactorSV(factors=factors, volatility=jvar.SV(mu=(0, 10**0.5), outliers=outliers))
    # The paper's B holds the intercepts, so fixing it at zero leaves none.
    intercept = not prior.holds_fixed
    return jvar.VAR(1, prior=prior, errors=errors, intercept=intercept, prior_mean=0, standardize=False)


MODELS = {
    "dl2": _model(jvar.DirichletLaplace(1 / 216), 2),
    "hs2": _model(jvar.Horseshoe("own-cross-lag"), 2),
    "dl0": _model(jvar.DirichletLaplace(1 / 216), 0),
    "zero2": _model(jvar.Fixed(), 2),
    "hs4": _model(jvar.Horseshoe("own-cross-lag"), 4, outliers=True),
}
LABELS = {
    "dl0": "Dirichlet-Laplace, 0 factors",
    "dl2": "Dirichlet-Laplace, 2 factors",
    "zero2": "B = 0, 2 factors",
    "hs2": "Candidate: grouped horseshoe, 2 factors",
    "hs4": "Candidate: grouped horseshoe, 4 factors, outliers",
    "pool": "Candidate: dynamic pool of all five",
}
TABLE_2 = {"dl0": -10.51, "dl2": -9.15, "zero2": -11.02}
# The paper's labels are in alphabetical order, and its figures appear to be in the order of the data's columns.
TABLE_3 = {
    "GDPC96": ("CPIAUCSL", {"dl0": -1.03, "dl2": -1.13}),
    "CPIAUCSL": ("FEDFUNDS", {"dl0": -1.26, "dl2": -1.24}),
    "FEDFUNDS": ("GDPC96", {"dl0": 0.08, "dl2": 0.03}),
}


class Design(NamedTuple):
    """The data, the first and last dates forecast in each block of windows, and the sampler's settings."""

    data: pd.DataFrame
    spans: list[tuple[str, str]]
    settings: Settings
    folder: Path

    def store(self, name: str, first: str) -> Path:
        """A store is locked while in use, so each model has its own."""
        return self.folder / f"{name}-{first}"


def make_design(small: bool, folder: Path) -> Design:
    """Each half of the windows is a backtest of its own, which spares the first half 50 rows of padding."""
    data = huge_data()
    data = (data - data.mean()) / data.std()
    settings = Settings(
        horizon=1,
        window=None,
        draws=1000,
        burn=1000,
        warm_burn=100,
        block=50,
        thin=1,
        chains=1,
        paths=8,
        seed=0,
        solver="auto",
    )
    if small:
        settings = dataclasses.replace(settings, draws=40, burn=20, warm_burn=5)
        return Design(data.loc[:, SCORED], [("1990Q3", "1991Q1")], settings, folder)
    return Design(data, [("1990Q3", "2002Q4"), ("2003Q1", "2015Q2")], settings, folder)


def run(design: Design, name: str) -> None:
    """Run or resume one model's windows."""
    for first, last in design.spans:
        jvar.backtest(
            {name: MODELS[name]},
            design.data,
            start=first,
            end=last,
            series=SCORED,
            store=design.store(name, first),
            **dataclasses.asdict(design.settings),
        )


def read(design: Design, name: str, first: str, last: str) -> xr.Dataset:
    """What `backtest` would return, with NaN in the windows that its store does not have yet."""
    plan = make_plan(
        {name: MODELS[name]}, design.data, first, last, SCORED, None, None, None, design.settings
    )
    outcomes = {(name, origin): Outcome({}) for origin in plan.origins}
    if design.store(name, first).exists():
        store = WindowStore(design.store(name, first), plan)
        for block in plan.blocks(name):
            for window, outcome in zip(block, store.finished(block), strict=False):
                outcomes[name, window.origin] = outcome
    return assemble(plan, outcomes, [0.9])


def pooled(result: xr.Dataset) -> tuple[pd.Series, pd.Series]:
    """The pool's score wherever all models have one, and its Monte Carlo error given the weights."""
    result = result.isel(origin=result["joint_log_score"].notnull().all(["model", "horizon"]).to_numpy())
    if not result.sizes["origin"]:
        return pd.Series(dtype=float), pd.Series(dtype=float)
    weights = jvar.pool(result, "dynamic")
    score = jvar.pool_score(result, weights).loc[:, 1]
    share = weights * np.exp(by_origin(result, "joint_log_score").sub(score, axis=0))
    return score, ((share * by_origin(result, "joint_log_score_mcse")) ** 2).sum(axis=1) ** 0.5


def by_origin(result: xr.Dataset, name: str) -> pd.DataFrame:
    """One variable, with a column for each model."""
    values = result[name].sel(horizon=1).transpose("origin", "model").to_numpy()
    return pd.DataFrame(values, index=result.indexes["origin"], columns=result.indexes["model"])


def mean_score(score: pd.Series, error: pd.Series) -> str:
    """The mean over the finished windows, with its Monte Carlo error."""
    count = score.count()
    return with_error(score.mean(), (error**2).sum() ** 0.5 / count, ".3f") if count else ""


def report_joint(result: xr.Dataset) -> None:
    """Print Table 2 and the candidates."""
    score, error = by_origin(result, "joint_log_score"), by_origin(result, "joint_log_score_mcse")
    score["pool"], error["pool"] = pooled(result)
    thin = (by_origin(result, "joint_supporting_draws") < 10).sum()
    failed = (result["failure"] != "").sum("origin").to_series()
    rows = []
    for name, label in LABELS.items():
        gain = (score.loc[:, name] - score.loc[:, "dl2"]).dropna()
        versus = f"{with_error(gain.mean(), standard_error(gain), '+.2f')} ({len(gain)})"
        rows.append(
            [
                label,
                TABLE_2.get(name, ""),
                mean_score(score.loc[:, name], error.loc[:, name]),
                f"{score[name].count()}" + f", {failed.get(name)} failed" * bool(failed.get(name)),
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


def report_marginal(result: xr.Dataset) -> None:
    """Print Table 3, beside a yardstick that needs no sampler and so can test the paper's labels."""
    rows = []
    for series, (label, published) in TABLE_3.items():
        own = result.sel(series=series)
        score, error = by_origin(own, "log_score"), by_origin(own, "log_score_mcse")
        cells = [series, f"{-np.log(2 * np.pi * np.e * own['actual'].to_numpy().var()) / 2:.2f}", label]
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
        run(design, name)
    parts = [xr.concat([read(design, name, *span) for span in design.spans], "origin") for name in MODELS]
    result = xr.concat(parts, "model", data_vars="minimal")
    report_joint(result)
    report_marginal(result)


if __name__ == "__main__":
    main()
