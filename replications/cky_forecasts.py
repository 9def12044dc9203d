"""Chan, Koop and Yu, Table 3: forecasts of four series by both models in both orders.

uv run python replications/cky_forecasts.py [invariant] [cholesky] --origins 109

The data and the four fits are those of cky_orders.py, and the forecasts start in 1970:03. The 598 origins are taken
in an order that keeps any number of them spread evenly over the period, so a run can stop at any time. The first four
score 1,000 draws after 1,000. The others continue the chain of the nearest earlier origin already run, and score 500
draws after 200, or after 1,000 if a series' standard deviation has moved by over 10% since. Each origin has a sample of
its own length, and so compiles each model anew.

The published figures cover all origins, so the error that matters is that over origins. It allows for forecasts that
overlap. It does not allow for origins sharing a chain's history, through which a slow parameter such as κ₂ can leave a
gap between two runs.
"""

import itertools
import time
import warnings
from collections.abc import Callable
from typing import NamedTuple

import jax
import numpy as np
import pandas as pd
from cky_orders import CORE, LABELS, ORDERS, monthly_data, monthly_model
from replication import Results, Unit, make_parser, print_table, standard_error, start, whole, with_error
from third_party import require_shared

import jvar

HORIZONS = 1, 6, 12
# The scatter over origins is far above the Monte Carlo error, so time is better spent on more origins.
COLD, WARM, SMALL = (1000, 1000), (500, 200), (40, 20)  # draws, and the sweeps before them
SURPRISE = 0.1
PATHS, SEGMENTS = 8, 20
KEPT = "error", "error_mcse", "log_score", "log_score_mcse", "few_draws"
ERRORS = "invariant", "cholesky"
RUNS = list(itertools.product(ERRORS, ORDERS))

# For each of RUNS: the RMSFE at the three horizons, then the mean log score at the three.
PUBLISHED = {
    "INDPRO": [
        (0.007, 0.007, 0.007, 3.660, 3.458, 3.360),
        (0.007, 0.007, 0.007, 3.659, 3.459, 3.358),
        (0.007, 0.007, 0.007, 2.071, 2.159, 2.266),
        (0.007, 0.007, 0.007, 1.522, 1.651, 1.767),
    ],
    "UNRATE": [
        (0.158, 0.167, 0.173, 0.463, 0.276, 0.152),
        (0.158, 0.167, 0.173, 0.463, 0.276, 0.156),
        (0.159, 0.169, 0.173, -0.005, -0.689, -0.707),
        (0.158, 0.169, 0.173, -0.124, -0.761, -0.742),
    ],
    "PCEPI": [
        (0.002, 0.002, 0.002, 4.821, 4.448, 4.249),
        (0.002, 0.002, 0.002, 4.823, 4.453, 4.260),
        (0.002, 0.002, 0.002, 2.210, 2.311, 2.425),
        (0.002, 0.002, 0.002, 1.811, 1.919, 2.024),
    ],
    "FEDFUNDS": [
        (0.493, 1.576, 2.233, 0.294, -6.956, -13.466),
        (0.494, 1.570, 2.236, 0.296, -7.039, -13.662),
        (0.492, 1.566, 2.216, 0.222, -8.473, -16.704),
        (0.497, 1.597, 2.264, -0.327, -6.708, -12.474),
    ],
}


class Step(NamedTuple):
    """An origin's row, and the row of the origin whose chain it continues."""

    origin: int
    parent: int | None


def schedule(first: int, stop: int, cold: int) -> list[Step]:
    """Every origin, in the van der Corput order, any beginning of which is spread evenly.

    The first `cold` of them start afresh. The rest continue the chain of the nearest earlier origin that has been
    run, which has seen no later data.
    """
    bits = (stop - first).bit_length()
    shares = (int(f"{index:0{bits}b}"[::-1], 2) / 2**bits for index in range(2**bits))
    origins = list(dict.fromkeys(first + int(share * (stop - first)) for share in shares))
    return [
        Step(origin, None if place < cold else max(other for other in origins[:place] if other < origin))
        for place, origin in enumerate(origins)
    ]


def sample(
    results: Results, data: pd.DataFrame, errors: str, order: str, step: Step, small: bool
) -> jvar.Fit:
    """The fit at one origin. Where its chain ends is stored for later origins, as a fit of one more draw."""
    model, history = monthly_model(errors, data, small), data.iloc[: step.origin + 1, :: ORDERS[order]]
    parent = results.file(f"{errors}-{order}-{step.parent}", "zarr")
    init = jvar.load(parent) if parent.exists() else None
    draws, burn = COLD if step.parent is None else WARM
    if init is None or np.abs(np.log(history.std() / init.data.std())).max() > SURPRISE:
        burn = COLD[1]
    draws, burn = SMALL if small else (draws, burn)
    settings = {"chains": 1, "seed": len(RUNS) * step.origin + RUNS.index((errors, order)), "progress": False}
    fit = whole(jvar.fit(model, history, init=init, draws=draws, burn=burn, **settings), draws)
    end = jvar.fit(model, history, init=fit, draws=1, burn=0, **settings)
    results.folder.mkdir(parents=True, exist_ok=True)
    jvar.save(end, results.file(f"{errors}-{order}-{step.origin}", "zarr"), overwrite=True)
    return fit


def series_scores(fit: jvar.Fit, actual: pd.Series, means: np.ndarray) -> Unit:
    """One series' scores at each date of `actual`, given the mean of each draw's paths at those dates.

    Monte Carlo errors are by batch means.
    """

    def log_score(draws: list[int] | None) -> np.ndarray:
        return jvar.log_score(fit, actual.to_frame(), series=actual.name, draws=draws, paths=PATHS).to_numpy()

    segments = np.arange(len(means)).reshape(SEGMENTS, -1)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        value = log_score(None)
        # The warning names the dates whose scores rest on few draws.
        said = " ".join(str(warning.message) for warning in caught)
        parts = np.array([log_score(segment.tolist()) for segment in segments])
    return {
        "error": actual.to_numpy() - means.mean(axis=0),
        "error_mcse": standard_error(means[segments].mean(axis=1)),
        "log_score": value,
        "log_score_mcse": standard_error(np.exp(parts - value)),
        "few_draws": np.array([str(date) in said for date in actual.index]),
    }


def score(results: Results, data: pd.DataFrame, errors: str, order: str, step: Step, small: bool) -> Unit:
    """One origin's scores as (horizon, series), NaN beyond the data. A fit that fails is recorded as such."""
    ahead = np.array([horizon for horizon in HORIZONS if step.origin + horizon < len(data)])
    actual = data.iloc[step.origin + ahead]
    try:
        fit = sample(results, data, errors, order, step, small)
        paths = jvar.forecast(fit, int(ahead[-1]), series=CORE, paths=PATHS).isel(chain=0, time=ahead - 1)
        means = paths.to_numpy().reshape(-1, PATHS, len(ahead), len(CORE)).mean(axis=1)
        found = [series_scores(fit, actual[name], means[..., place]) for place, name in enumerate(CORE)]
        failure = ""
    except (ValueError, jvar.SamplingError) as error:
        found, failure = [], str(error)
    unit = {name: np.full((len(HORIZONS), len(CORE)), np.nan) for name in KEPT}
    for (place, scores), name in itertools.product(enumerate(found), KEPT):
        unit[name][: len(ahead), place] = scores[name]
    return unit | {"failure": np.asarray(failure)}


def error_over_origins(values: np.ndarray, own: Unit) -> float:
    """The standard error of a mean over origins, with Bartlett weights for forecasts that overlap."""
    if len(values) < 2:
        return np.nan
    overlap = np.maximum(1 - np.abs(own["origin"][:, None] - own["origin"]) / own["horizon"], 0)
    centred = values - values.mean()
    return np.sqrt(centred @ overlap @ centred / (len(values) * (len(values) - 1)))


def root_mean_square(own: Unit) -> tuple[float, float, float]:
    """The RMSFE, its standard error over origins, and its Monte Carlo error."""
    error = own["error"]
    value = np.sqrt(np.mean(error**2))
    noise = np.sqrt(np.sum((error * own["error_mcse"]) ** 2)) / (len(error) * value)
    return value, error_over_origins(error**2, own) / (2 * value), noise


def mean_log_score(own: Unit) -> tuple[float, float, float]:
    """The mean log score, its standard error over origins, and its Monte Carlo error."""
    scores = own["log_score"]
    return (
        scores.mean(),
        error_over_origins(scores, own),
        np.sqrt(np.sum(own["log_score_mcse"] ** 2)) / len(scores),
    )


def select(scores: Unit, series: str, horizon: int) -> list[Unit]:
    """Each run's scores of one series and horizon, at the origins where all runs have one."""
    cell = {name: scores[name][:, :, HORIZONS.index(horizon), CORE.index(series)] for name in KEPT}
    common = ~np.isnan(cell["log_score"]).any(axis=1)
    place = {"origin": scores["origin"][common], "horizon": np.asarray(horizon)}
    return [place | {name: values[common, run] for name, values in cell.items()} for run in range(len(RUNS))]


def report_measure(
    scores: Unit, caption: str, measure: Callable[[Unit], tuple[float, float, float]], offset: int, form: str
) -> None:
    """Print one half of the paper's table."""
    rows = []
    for series, (run, (errors, order)) in itertools.product(CORE, enumerate(RUNS)):
        cells = [series, f"{LABELS[errors]}, {order}"]
        for place, horizon in enumerate(HORIZONS):
            cell, own = f"{PUBLISHED[series][run][offset + place]:.3f}", select(scores, series, horizon)[run]
            if len(own["error"]):
                value, error, noise = measure(own)
                cell += f" / {with_error(value, error, form)} ({noise:{form}})"
            cells.append(cell)
        rows.append(cells)
    caption += ": published / jvar ± its standard error over origins (its Monte Carlo error)."
    print_table(caption, ["Series", "Model", *(f"h = {horizon}" for horizon in HORIZONS)], rows)


def report_contrasts(scores: Unit) -> None:
    """Print paired differences, which need far fewer origins than the levels do."""
    contrasts = {
        "Order-invariant: given less reversed": (0, 1),
        "Cholesky: given less reversed": (2, 3),
        "Order-invariant less Cholesky, both given": (0, 2),
    }
    rows = []
    for series, (label, (one, other)) in itertools.product(CORE, contrasts.items()):
        cells = [series, label]
        for own in (select(scores, series, horizon) for horizon in HORIZONS):
            gain = own[one]["log_score"] - own[other]["log_score"]
            cells.append(with_error(gain.mean(), error_over_origins(gain, own[one]), "+.3f"))
        rows.append(cells)
    caption = "Differences of jvar's mean log scores ± their standard errors over origins."
    print_table(caption, ["Series", "Difference", *(f"h = {horizon}" for horizon in HORIZONS)], rows)


def report(results: Results, steps: list[Step]) -> None:
    """Print the tables for the origins at which all four runs are finished."""
    found = {
        step.origin: results.finished(f"{errors}-{order}-{step.origin}" for errors, order in RUNS)
        for step in steps
    }
    origins = [origin for origin, units in found.items() if len(units) == len(RUNS)]
    complete = [found[origin] for origin in origins]
    shape = len(complete), len(RUNS), len(HORIZONS), len(CORE)
    scores = {
        name: np.reshape([[unit[name] for unit in units] for units in complete], shape) for name in KEPT
    }
    scores["origin"] = np.array(origins)
    counts = ", ".join(f"{len(select(scores, CORE[0], step)[0]['error'])} at h = {step}" for step in HORIZONS)
    failed = sum(bool(unit["failure"].item()) for units in complete for unit in units)
    few = scores["few_draws"]
    print(
        f"Origins behind jvar's figures, of {len(steps)}: {counts}. Failed fits: {failed}. Log scores that rest on "
        f"under 10 draws: {np.sum(few == 1)} of {np.isfinite(few).sum()}.\n"
    )
    report_measure(scores, "RMSFE", root_mean_square, 0, ".4f")
    report_measure(scores, "Mean log score", mean_log_score, len(HORIZONS), ".3f")
    if complete:
        report_contrasts(scores)


def main() -> None:
    """Score origin after origin until there are enough, or the time is up."""
    parser = make_parser(__doc__, ERRORS)
    parser.add_argument("--origins", type=int, default=109, help="how many of the 598 to score")
    parser.add_argument("--minutes", type=float, default=np.inf, help="start no new origin after this long")
    options, results = start(parser, "cky-monthly-forecasts")
    require_shared()
    deadline, data = time.monotonic() + 60 * options.minutes, monthly_data(options.small)
    steps = schedule(len(data.loc[:"1970-02"]) - 1, len(data) - 1, 1 if options.small else 4)
    for step in steps[: 2 if options.small else options.origins]:
        if time.monotonic() > deadline:
            break
        for errors, order in itertools.product(options.parts, ORDERS):
            name = f"{errors}-{order}-{step.origin}"
            results.ensure(name, score, results, data, errors, order, step, options.small)
        jax.clear_caches()  # No other origin has this shape, and compilations would fill the memory.
    report(results, steps)


if __name__ == "__main__":
    main()
