"""Chan, Koop and Yu, sections 5 and 6.1: how well simulated covariance paths are recovered.

uv run python replications/cky_simulation.py [volatile] [constant] [ordering] [ordering-cholesky]

Each data set has three series, four lags and 500 rows. One chain runs 2,000 sweeps after 1,000, thinned by four.
The models are those of cky_orders.py. The paper shows pictures of one data set, so there are claims to check and no
figures to match.
"""

import warnings
from typing import NamedTuple

import numpy as np
from cky_orders import LABELS, covariance_paths, make_model
from replication import Results, make_parser, print_table, standard_error, start, with_error
from scipy.optimize import linear_sum_assignment

import jvar

SERIES, ROWS, LAGS, RUN_IN = 3, 500, 4, 100
PHI, INNOVATION_VARIANCE = 0.95, 0.05
FULL_B0 = np.array([[1, -0.8, -0.8], [0.8, 1, -0.8], [0.8, 0.8, 1]])


class Experiment(NamedTuple):
    """How the data are made, and the errors that they are fitted with. Without a `b0`, one is drawn."""

    label: str
    b0: np.ndarray | None
    volatile: bool
    errors: str


EXPERIMENTS = {
    "volatile": Experiment("Random B₀", None, True, "invariant"),
    "constant": Experiment("Random B₀, homoskedastic", None, False, "invariant"),
    "ordering": Experiment("B₀ of ±0.8", FULL_B0, True, "invariant"),
    "ordering-cholesky": Experiment("B₀ of ±0.8", FULL_B0, True, "cholesky"),
}
MEASURES = {
    "coef": "Lag coefficients, RMSE",
    "b0": "B₀, RMSE",
    "variance": "Log variances, RMSE",
    "correlation": "Correlations, RMSE",
    "tracking": "Covariance paths, correlation with truth",
    "coverage": "Σ within 90% band",
}


class Truth(NamedTuple):
    """Simulated data and what made them."""

    data: np.ndarray
    lag_coef: np.ndarray
    b0: np.ndarray
    covariance: np.ndarray


def draw_lag_coefficients(rng: np.random.Generator) -> np.ndarray:
    """[A₁, …, Aₚ], drawn again if explosive."""
    while True:
        coef = rng.normal(0, 0.1 / np.repeat(np.arange(1, LAGS + 1), SERIES), (SERIES, SERIES * LAGS))
        coef[:, :SERIES] = rng.uniform(-0.2, 0.2, (SERIES, SERIES))
        np.fill_diagonal(coef, rng.uniform(0, 0.5, SERIES))
        companion = np.vstack([coef, np.eye(SERIES * (LAGS - 1), SERIES * LAGS)])
        if np.abs(np.linalg.eigvals(companion)).max() < 1:
            return coef


def simulate(experiment: Experiment, number: int) -> Truth:
    """A data set. Those of one `number` share their coefficients and random numbers."""
    rng, length = np.random.default_rng(number), RUN_IN + LAGS + ROWS
    intercept, coef = rng.uniform(-10, 10, SERIES), draw_lag_coefficients(rng)
    b0 = rng.standard_normal((SERIES, SERIES))
    np.fill_diagonal(b0, rng.uniform(0.5, 2, SERIES))
    b0 = b0 if experiment.b0 is None else experiment.b0
    path = experiment.volatile * INNOVATION_VARIANCE**0.5 * rng.standard_normal((length, SERIES))
    for row in range(1, length):
        path[row] += PHI * path[row - 1]
    root = np.linalg.inv(b0) * np.exp(path / 2)[:, None]
    data = intercept + np.einsum("tij,tj->ti", root, rng.standard_normal((length, SERIES)))
    for row in range(LAGS, length):
        data[row] += coef @ data[row - LAGS : row][::-1].ravel()
    return Truth(data[RUN_IN:], coef, b0, (root @ root.transpose(0, 2, 1))[-ROWS:])


def rmse(error: np.ndarray) -> float:
    """The root of the mean square."""
    return float(np.sqrt(np.mean(error**2)))


def b0_error(estimate: np.ndarray, truth: np.ndarray) -> float:
    """The RMSE under the best order and signs of the rows, which are not identified."""
    cost = np.minimum(*(np.mean((sign * estimate[:, None] - truth) ** 2, axis=2) for sign in (1, -1)))
    return float(np.sqrt(cost[linear_sum_assignment(cost)].mean()))


def path_measures(draws: np.ndarray, truth: np.ndarray, volatile: bool) -> dict[str, float]:
    """How near the posterior of Σ, as (draw, time, row, column), is to the truth."""
    row, column = np.tril_indices(SERIES, -1)
    mean, (low, high) = draws.mean(axis=0), np.quantile(draws, [0.05, 0.95], axis=0)
    both = np.stack([mean, truth])
    variance, covariance = np.diagonal(both, axis1=2, axis2=3), both[..., row, column]
    correlation = covariance / np.sqrt(variance[..., row] * variance[..., column])
    tracking = [np.corrcoef(pair)[0, 1] if volatile else np.nan for pair in np.moveaxis(covariance, 2, 0)]
    return {
        "variance": rmse(np.log(variance[0] / variance[1])),
        "correlation": rmse(correlation[0] - correlation[1]),
        "tracking": float(np.mean(tracking)),
        "coverage": ((low < truth) & (truth < high))[:, *np.tril_indices(SERIES)].mean(),
    }


def measure(experiment: Experiment, number: int, draws: int) -> dict[str, float]:
    """Fit one data set, and compare with the truth."""
    truth, model = simulate(experiment, number), make_model(experiment.errors, LAGS, 0)
    with warnings.catch_warnings(record=True) as raised:
        warnings.simplefilter("always")
        fit = jvar.fit(model, truth.data, draws=draws, burn=2 * draws, thin=4, chains=1, seed=number)
    mean = fit.posterior.mean(["chain", "draw"])
    return path_measures(np.stack(list(covariance_paths(fit))), truth.covariance, experiment.volatile) | {
        "coef": rmse(mean["coef"].to_numpy()[:, :-1] - truth.lag_coef),
        "b0": b0_error(mean["b0"].to_numpy(), truth.b0) if "b0" in mean else np.nan,
        "warned": any("identify B₀" in str(warning.message) for warning in raised),
    }


def report(results: Results, sets: int) -> None:
    """Print the table. The paper has pictures of one data set, and no figures."""
    rows = []
    for name, experiment in EXPERIMENTS.items():
        if units := results.finished(f"{name}-{number}" for number in range(sets)):
            values = np.array([[unit[key] for unit in units] for key in MEASURES])
            cells = [
                "" if np.isnan(one).all() else with_error(one.mean(), standard_error(one), ".3f")
                for one in values
            ]
            warned = sum(bool(unit["warned"]) for unit in units)
            rows.append([experiment.label, LABELS[experiment.errors], len(units), *cells, warned])
    header = ["Data", "Errors", "Data sets", *MEASURES.values(), "Warnings that B₀ is not identified"]
    print_table("Means ± their standard errors over data sets.", header, rows)


def main() -> None:
    """Run the first data set of every experiment, then the second, and so on."""
    parser = make_parser(__doc__, EXPERIMENTS)
    parser.add_argument("--sets", type=int, default=10, help="the data sets in each experiment")
    options, results = start(parser, "cky-simulation")
    for number in range(1 if options.small else options.sets):
        for name in options.parts:
            results.ensure(
                f"{name}-{number}", measure, EXPERIMENTS[name], number, 5 if options.small else 500
            )
    report(results, options.sets)


if __name__ == "__main__":
    main()
