"""The bayesianVARs vignette: the log scores of four quarters. Each part is one chain of the vignette's length.

uv run python replications/vignette.py [1] [2] [3] [4]

The model has five series, two lags, four factors and the grouped horseshoe. The vignette prints log scores from one
chain of 10,000 draws after 2,000. It differs from jvar's `log_score` in two ways, and the table takes them away one at
a time: bayesianVARs draws each future log variance on its own, where jvar draws a path; and the vignette drops the
explosive draws.
"""

import dataclasses
import json
from collections.abc import Mapping

import equinox as eqx
import numpy as np
from replication import Results, Unit, make_parser, print_table, standard_error, start, with_error
from third_party import SHARED, require_shared

import jvar

CHAINS = "1", "2", "3", "4"
PUBLISHED = -4.604, -4.962, -5.589, -7.236
ROWS = 230
SERIES = ["GDPC1", "GDPCTPI", "FEDFUNDS", "EXUSUKx", "S&P 500"]
MODEL = jvar.VAR(
    2,
    prior=jvar.Horseshoe("own-cross-lag"),
    errors=jvar.FactorSV(4, jvar.SV(phi=(10, 3))),
    prior_mean=0,
    standardize=False,
)
COLUMNS = {
    "stepwise": "Stable draws, variances drawn as in R",
    "stable": "Stable draws",
    "all": "All draws",
}


class _Stepwise(jvar.FactorSV):
    """Takes each future log variance from a path of its own, as bayesianVARs does."""

    def simulate_log_variance(
        self, rng: np.random.Generator, draws: Mapping[str, np.ndarray], last: np.ndarray, horizon: int
    ) -> np.ndarray:
        paths = [self.volatility.simulate(rng, draws, last, step + 1) for step in range(horizon)]
        return np.stack([path[:, -1] for path in paths], axis=1)


def is_explosive(fit: jvar.Fit) -> np.ndarray:
    """Whether each draw of the one chain has a companion matrix with a root outside the unit circle."""
    count, size = len(SERIES), MODEL.lags * len(SERIES)
    companion = np.tile(np.eye(size, k=-count), (fit.posterior.sizes["draw"], 1, 1))
    companion[:, :count] = fit.posterior["coef"].to_numpy()[0, :, :, :size]
    return np.abs(np.linalg.eigvals(companion)).max(axis=1) > 1


def densities(chain: int, draws: int) -> Unit:
    """One chain's mean predictive densities, and its share of explosive draws."""
    growth = jvar.read_data(SHARED / "data" / "usmacro_growth.csv")
    data = 100 * growth.loc[:, SERIES].iloc[: ROWS + len(PUBLISHED)]
    fit = jvar.fit(MODEL, data.iloc[:ROWS], draws=draws, burn=draws // 5, chains=1, seed=chain)
    explosive = is_explosive(fit)

    def density(fit: jvar.Fit, chosen: np.ndarray) -> np.ndarray:
        if not chosen.any():
            return np.zeros(len(PUBLISHED))
        positions = np.flatnonzero(chosen).tolist()
        return np.exp(jvar.log_score(fit, data.iloc[ROWS:], draws=positions, seed=chain).to_numpy())

    assert isinstance(MODEL.errors, jvar.FactorSV)
    errors = _Stepwise(factors=MODEL.errors.factors, volatility=MODEL.errors.volatility)
    stepwise = dataclasses.replace(fit, model=eqx.tree_at(lambda model: model.errors, MODEL, errors))
    stable, share = density(fit, ~explosive), explosive.mean()
    return {
        "stepwise": density(stepwise, ~explosive),
        "stable": stable,
        "all": (1 - share) * stable + share * density(fit, explosive),
        "explosive": share,
    }


def report(results: Results) -> None:
    """Print the table."""
    units = results.finished(CHAINS)
    reference = json.loads((SHARED / "reference" / "vignette.json").read_text())["log_score"]
    rows = []
    for step, published in enumerate(PUBLISHED):
        cells = [""] * len(COLUMNS)
        if units:
            values = np.array([[unit[name][step] for unit in units] for name in COLUMNS])
            cells = [
                with_error(np.log(one.mean()), standard_error(one) / one.mean(), ".3f") for one in values
            ]
        long_run = "" if step else with_error(reference["mean"][0], reference["mcse"][0], ".3f")
        rows.append([step + 1, published, *cells, long_run])
    caption = f"Log scores ± Monte Carlo error, from the scatter of {len(units)} chains."
    if units:
        caption += f" {np.mean([unit['explosive'] for unit in units]):.0%} of the draws are explosive."
    print_table(caption, ["Step", "Vignette", *COLUMNS.values(), "All draws, long run of R"], rows)


def main() -> None:
    """Run the chains one after another, so that each is kept as it ends."""
    options, results = start(make_parser(__doc__, CHAINS), "vignette")
    require_shared()
    for chain in options.parts:
        results.ensure(chain, densities, int(chain), 100 if options.small else 10_000)
    report(results)


if __name__ == "__main__":
    main()
