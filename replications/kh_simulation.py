"""Kastner and Huber (2020), Table 1: the error of estimates of B on simulated data.

uv run python replications/kh_simulation.py [ls] [dl] [ng] [variants]

The model has one lag, and one factor with standard normal loadings. One chain keeps 2,000 draws after 1,000. The
priors are Dirichlet-Laplace with a = 1/(m + 1), and normal-gamma with a = 0.1 and b = c = 0.01.

The paper leaves some things open:

- Units. It standardises only in its application, so the simulated data are left as they are.
- Intercepts. Its k = m + 1 makes them part of B, so they count in the RMSE. It also shrinks them; jvar does not.
- The start of a series, and an explosive B. Here a series runs in for 100 rows, and an explosive B is drawn again.
  In the intermediate design with m = 100 the typical draw has a root near 1.1, so that cell rests on the rare
  stable ones.

Least squares needs no sampler, so it checks the design. The published medians rest on ten data sets too, and have
errors of about the same size as jvar's.

The variants look for the cause of the gaps in the sparse design, with m = 20. They shrink the intercepts, lower the
floor and change the solver. The spike and slab knows the design, and so shows about how small an error the data
sets allow.
"""

from dataclasses import astuple, dataclass, replace

import numpy as np
from replication import Results, make_parser, print_table, start, whole, with_error

import jvar

ESTIMATORS = {"ls": "Least squares", "dl": "Dirichlet-Laplace", "ng": "Normal-gamma"}
VARIANTS = {
    "dl": "Dirichlet-Laplace",
    "intercepts": "The same, with the intercepts shrunk",
    "gibbs": "The same, with a floor of 1e-100 and plain Gibbs steps",
    "weak": "Dirichlet-Laplace with a = 1/2",
    "oracle": "A spike and slab that knows the share and size of the non-zero coefficients",
}
VARIANT_SIZE = 20
PUBLISHED_WEAK = {50: 0.081, 250: 0.034}
SIZES = 10, 20, 50, 100
RUN_IN = 100
OWN_SHARE = 0.8  # of own lags that are not zero

# The share of non-zero cross lags, then the mean (which is also the sd) of own lags and of cross lags.
SCENARIOS = {"sparse": (0.01, 0.3, 0.3), "intermediate": (0.1, 0.15, 0.1), "dense": (0.8, 0.15, 0.01)}

PUBLISHED = {
    ("sparse", 50): {
        "ls": (0.158, 0.205, None, None),
        "dl": (0.055, 0.043, 0.037, 0.033),
        "ng": (0.058, 0.043, 0.038, 0.034),
    },
    ("sparse", 100): {
        "ls": (0.106, 0.128, 0.163, None),
        "dl": (0.042, 0.035, 0.028, 0.025),
        "ng": (0.043, 0.035, 0.028, 0.024),
    },
    ("sparse", 250): {
        "ls": (0.065, 0.071, 0.078, 0.092),
        "dl": (0.030, 0.022, 0.018, 0.015),
        "ng": (0.030, 0.023, 0.018, 0.016),
    },
    ("intermediate", 100): {
        "ls": (0.107, 0.126, 0.157, None),
        "dl": (0.050, 0.047, 0.044, 0.041),
        "ng": (0.050, 0.045, 0.039, 0.037),
    },
    ("dense", 100): {
        "ls": (0.110, 0.128, 0.165, None),
        "dl": (0.042, 0.033, 0.026, 0.023),
        "ng": (0.044, 0.034, 0.026, 0.022),
    },
}


@dataclass(frozen=True)
class Task:
    """One estimator on one data set."""

    estimator: str
    scenario: str
    rows: int
    series: int
    number: int

    def __str__(self) -> str:
        return "-".join(map(str, astuple(self)))


def draw_coefficients(rng: np.random.Generator, scenario: str, count: int) -> np.ndarray:
    """B, with the intercepts last, drawn again if explosive."""
    share, own, cross = SCENARIOS[scenario]
    place = [np.eye(count, count + 1, dtype=bool), np.arange(count + 1) == count]
    size, chance = np.select(place, [own, 0.01], cross), np.select(place, [OWN_SHARE, 0.1], share)
    while True:
        coef = rng.normal(size, size) * (rng.random(size.shape) < chance)
        if np.abs(np.linalg.eigvals(coef[:, :-1])).max() < 1:
            return coef


def draw_errors(rng: np.random.Generator, rows: int, count: int) -> np.ndarray:
    """Errors with one factor, which is the last of the shocks."""
    phi = np.append(np.linspace(0.85, 0.98, count), 0.99)
    sigma = np.append(np.linspace(0.3, 0.1, count), 0.1)
    path = sigma * rng.standard_normal((rows, count + 1))
    path[0] /= np.sqrt(1 - phi**2)
    for row in range(1, rows):
        path[row] += phi * path[row - 1]
    shocks = np.exp((path + np.append(np.full(count, -12), 0)) / 2) * rng.standard_normal(path.shape)
    return shocks[:, :-1] + shocks[:, -1:] * rng.normal(0.001, 0.001, count)


def simulate(task: Task) -> tuple[np.ndarray, np.ndarray]:
    """The data, which are the same for every estimator, and B."""
    rng = np.random.default_rng([list(SCENARIOS).index(task.scenario), task.rows, task.series, task.number])
    coef = draw_coefficients(rng, task.scenario, task.series)
    data = draw_errors(rng, task.rows + 1 + RUN_IN, task.series) + coef[:, -1]
    for row in range(1, len(data)):
        data[row] += coef[:, :-1] @ data[row - 1]
    return data[-task.rows - 1 :], coef


def make_model(task: Task) -> jvar.VAR:
    """The model of a Bayesian estimator."""
    share, size, _ = SCENARIOS["sparse"]
    included = (OWN_SHARE + share * (task.series - 1)) / task.series
    strong = 1 / (task.series + 1)
    priors = {
        "dl": jvar.DirichletLaplace(strong),
        "ng": jvar.NormalGamma(a=0.1, b=0.01, c=0.01),
        "intercepts": jvar.DirichletLaplace(strong),
        "gibbs": jvar.DirichletLaplace(strong, floor=1e-100),
        "weak": jvar.DirichletLaplace(1 / 2),
        "oracle": jvar.SSVS(spike=1e-3, slab=2**0.5 * size, inclusion=included, relative=False),
    }
    return jvar.VAR(
        1,
        prior=priors[task.estimator],
        errors=jvar.FactorSV(factors=1, loadings=jvar.Normal(1)),
        intercept=task.estimator != "intercepts",
        prior_mean=0,
        standardize=False,
    )


def estimate(task: Task, data: np.ndarray, draws: int) -> np.ndarray:
    """B by least squares, or its posterior mean from one chain."""
    if task.estimator == "ls":
        return np.linalg.lstsq(np.column_stack([data[:-1], np.ones(task.rows)]), data[1:])[0].T
    model = make_model(task)
    if not model.intercept:
        # The lag of an all but constant series is an intercept that the prior shrinks.
        data = np.column_stack([data, np.random.default_rng(task.number).normal(1, 1e-3, len(data))])
    solver = "precision" if task.estimator == "gibbs" else "auto"
    fit = jvar.fit(
        model, data, draws=draws, burn=draws // 2, chains=1, seed=task.number, solver=solver, progress=False
    )
    return whole(fit, draws).posterior["coef"].to_numpy().mean(axis=(0, 1))[: task.series]


def measure(task: Task, draws: int) -> dict[str, object]:
    """The RMSE over all of B. A fit that fails is recorded, so that it neither stops the rest nor vanishes."""
    data, coef = simulate(task)
    try:
        rmse, failure = np.sqrt(np.mean((estimate(task, data, draws) - coef) ** 2)), ""
    except (ValueError, jvar.SamplingError) as error:
        rmse, failure = np.nan, str(error)
    return {"rmse": rmse, "failure": failure}


def describe(results: Results, cell: Task, published: float | None, sets: int) -> str:
    """The published median beside ours, whose error is a bootstrap over the data sets."""
    units = results.finished(str(replace(cell, number=number)) for number in range(sets))
    rmse = np.array([unit["rmse"] for unit in units if not unit["failure"].item()])
    figures = [] if published is None else [f"{published:.3f}"]
    if len(rmse):
        medians = np.median(np.random.default_rng(0).choice(rmse, (2000, len(rmse))), axis=1)
        figures.append(with_error(np.median(rmse), medians.std() if len(rmse) > 2 else np.nan, ".4f"))
    count = f" ({len(rmse)} done, {len(units) - len(rmse)} failed)" if units and len(rmse) < sets else ""
    return (" / ".join(figures) or "none") + count


def report(results: Results, sets: int) -> None:
    """Print the table."""
    rows = [
        [label, scenario, length]
        + [
            describe(results, Task(estimator, scenario, length, size, 0), figure, sets)
            for size, figure in zip(SIZES, figures[estimator], strict=True)
        ]
        for estimator, label in ESTIMATORS.items()
        for (scenario, length), figures in PUBLISHED.items()
    ]
    caption = f"Median RMSE: published / jvar ± its standard error over the {sets} data sets."
    print_table(caption, ["Estimator", "Design", "T", *(f"m = {size}" for size in SIZES)], rows)


def report_variants(results: Results, sets: int) -> None:
    """Print the variants, at the shortest and longest T."""
    column = SIZES.index(VARIANT_SIZE)
    strong = {rows: PUBLISHED["sparse", rows]["dl"][column] for rows in PUBLISHED_WEAK}
    published = {"dl": strong, "intercepts": strong, "gibbs": strong, "weak": PUBLISHED_WEAK, "oracle": {}}
    table = [
        [label]
        + [
            describe(results, Task(name, "sparse", rows, VARIANT_SIZE, 0), published[name].get(rows), sets)
            for rows in PUBLISHED_WEAK
        ]
        for name, label in VARIANTS.items()
    ]
    caption = f"The same for variants of the prior, in the sparse design with m = {VARIANT_SIZE}."
    print_table(caption, ["Prior", *(f"T = {rows}" for rows in PUBLISHED_WEAK)], table)


def main() -> None:
    """Run the first data set of every cell, then the second, and so on."""
    parser = make_parser(__doc__, [*ESTIMATORS, "variants"])
    parser.add_argument("--sets", type=int, default=10, help="the data sets in each cell")
    parser.add_argument(
        "--series", type=int, nargs="+", choices=SIZES, default=SIZES, help="the sizes to run"
    )
    options, results = start(parser, "kh-simulation")
    tasks = [
        Task(estimator, scenario, rows, size, number)
        for number in range(options.sets)
        for size in options.series
        for scenario, rows in PUBLISHED
        for estimator in options.parts
        if estimator in ESTIMATORS and (estimator != "ls" or size < rows)
    ]
    if options.small:
        tasks = [task for task in tasks if (task.rows, task.series, task.number) == (100, 10, 0)]
    if "variants" in options.parts:
        tasks += [
            Task(variant, "sparse", rows, VARIANT_SIZE, number)
            for number in range(1 if options.small else options.sets)
            for rows in PUBLISHED_WEAK
            for variant in VARIANTS
        ]
    for task in tasks:
        results.ensure(str(task), measure, task, 20 if options.small else 2000)
    report(results, options.sets)
    report_variants(results, options.sets)


if __name__ == "__main__":
    main()
