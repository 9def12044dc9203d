"""Chan, Koop and Yu, Table 3: forecasts of four series by both models in both orders.

uv run python replications/cky_forecasts.py [invariant] [cholesky] --minutes 60

The data and the four fits are those of cky_orders.py, and the forecasts start in 1970:03. The 598 origins are taken
in an order that keeps any number of them spread evenly over the period, so a run can stop at any time. The first four
score 1,000 draws after 1,000. The others continue the chain of the nearest earlier origin already run, and score 500
draws after 200.

The published figures cover all origins, so the error that matters is that over origins. It allows for forecasts that
overlap. It does not allow for origins sharing a chain's history, through which a slow parameter such as κ₂ can leave a
gap between two runs.
"""

import dataclasses
import itertools
import time
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import pandas as pd
from cky_orders import CORE, LABELS, ORDERS, monthly_data, monthly_model
from replication import Results, Unit, make_parser, print_table, start, with_error
from third_party import require_shared

from jvar.evaluation.window import Outcome, Settings, Window, run_window

HORIZONS = 1, 6, 12
SETTINGS = Settings(
    horizon=HORIZONS[-1],
    window=None,
    draws=1000,
    burn=1000,
    warm_burn=200,
    block=1,
    thin=1,
    chains=1,
    paths=8,
    seed=0,
    solver="auto",
)
# The scatter over origins is far above the Monte Carlo error, so time is better spent on more origins.
WARM_DRAWS = 500
KEPT = "error", "error_mcse", "log_score", "log_score_mcse", "supporting_draws"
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
    """An origin's row, the row of the origin whose chain it continues, and the rows that it is padded to."""

    origin: int
    parent: int | None
    pad_to: int


def schedule(first: int, stop: int, shapes: int) -> list[Step]:
    """Every origin, in the van der Corput order, any beginning of which is spread evenly.

    The first few cut the period into `shapes` spans, each with one compilation. The rest continue the chain
    of the nearest earlier origin that has been run, which is in the same span and has seen no later data.
    """
    bits = (stop - first).bit_length()
    shares = (int(f"{index:0{bits}b}"[::-1], 2) / 2**bits for index in range(2**bits))
    origins = list(dict.fromkeys(first + int(share * (stop - first)) for share in shares))
    return [
        Step(
            origin,
            None if place < shapes else max(other for other in origins[:place] if other < origin),
            min(edge for edge in [*origins[:shapes], stop] if edge > origin) + 1,
        )
        for place, origin in enumerate(origins)
    ]


def score(results: Results, data: pd.DataFrame, errors: str, order: str, step: Step, small: bool) -> Unit:
    """One window's scores as (horizon, series), NaN beyond the data, with its chain's last state."""
    settings = dataclasses.replace(SETTINGS, seed=RUNS.index((errors, order)))
    if step.parent is not None:
        settings = dataclasses.replace(settings, draws=WARM_DRAWS)
    settings = dataclasses.replace(settings, draws=40, burn=20, warm_burn=5) if small else settings
    history = data.iloc[: step.origin + 1, :: ORDERS[order]]
    actual = data.loc[:, CORE].iloc[step.origin + 1 :].head(settings.horizon)
    model = monthly_model(errors, data, small)
    parent = results.read(f"{errors}-{order}-{step.parent}") or {}
    carry = {name.removeprefix("carry."): one for name, one in parent.items() if name.startswith("carry.")}
    window = Window(errors, model, step.origin, history, actual, None, step.pad_to, settings)
    outcome = run_window(window, Outcome({}, carry=carry or None))
    if not outcome.final:
        raise RuntimeError(outcome.failure)
    unit = {name: np.full((settings.horizon, len(CORE)), np.nan) for name in KEPT}
    for name in unit.keys() & outcome.scores.keys():
        unit[name][: len(actual)] = outcome.scores[name]
    state = {f"carry.{name}": one for name, one in (outcome.carry or {}).items()}
    return unit | state | {"failure": np.asarray(outcome.failure)}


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
    cell = {name: scores[name][:, :, horizon - 1, CORE.index(series)] for name in KEPT}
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
    shape = len(complete), len(RUNS), SETTINGS.horizon, len(CORE)
    scores = {
        name: np.reshape([[unit[name] for unit in units] for units in complete], shape) for name in KEPT
    }
    scores["origin"] = np.array(origins)
    counts = ", ".join(f"{len(select(scores, CORE[0], step)[0]['error'])} at h = {step}" for step in HORIZONS)
    failed = sum(bool(unit["failure"].item()) for units in complete for unit in units)
    support = scores["supporting_draws"][:, :, np.subtract(HORIZONS, 1)]
    print(
        f"Origins behind jvar's figures, of {len(steps)}: {counts}. Failed fits: {failed}. Log scores that rest on "
        f"under 10 draws: {np.sum(support < 10)} of {np.isfinite(support).sum()}.\n"
    )
    report_measure(scores, "RMSFE", root_mean_square, 0, ".4f")
    report_measure(scores, "Mean log score", mean_log_score, len(HORIZONS), ".3f")
    if complete:
        report_contrasts(scores)


def main() -> None:
    """Score origin after origin until the time is up."""
    parser = make_parser(__doc__, ERRORS)
    parser.add_argument("--minutes", type=float, default=60, help="start no new origin after this long")
    options, results = start(parser, "cky-forecasts")
    require_shared()
    deadline, data = time.monotonic() + 60 * options.minutes, monthly_data(options.small)
    steps = schedule(len(data.loc[:"1970-02"]) - 1, len(data) - 1, 1 if options.small else 4)
    for step in steps[:2] if options.small else steps:
        if time.monotonic() > deadline:
            break
        for errors, order in itertools.product(options.parts, ORDERS):
            name = f"{errors}-{order}-{step.origin}"
            results.ensure(name, score, results, data, errors, order, step, options.small)
    report(results, steps)


if __name__ == "__main__":
    main()
