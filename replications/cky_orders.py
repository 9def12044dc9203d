"""Chan, Koop and Yu, section 6.2: 19 FRED-MD series in both orders, under order-invariant and Cholesky errors.

uv run python replications/cky_orders.py [invariant] [cholesky] [offset]

The data are FRED-MD from 1959:03 to 2019:12, with 13 lags. The paper's twentieth series, NAPMNOI, is no longer
published. One chain runs 3,000 sweeps after 1,000, thinned by four.

All fits have the Minnesota-horseshoe prior and the authors' priors on volatility, and the Cholesky triangle is
standard normal. The authors state their priors in the data's own units, so standardize=False. The six series in
levels have a prior mean of one on their own first lag.

The code behind the published Cholesky figures adds a fixed 1e-4 to the squared shocks before it takes logarithms.
That exceeds the whole mean squared error of INDPRO (0.007²) and PCEPI (0.002²), and so keeps the variances of small
series far too high. jvar's offset is relative to each series. The part "offset" puts theirs in its place.
"""

from collections.abc import Iterator, Mapping

import numpy as np
import pandas as pd
from jaxtyping import Array
from replication import Results, Unit, make_parser, print_table, standard_error, start, with_error
from third_party import SHARED, require_shared

import jvar
from jvar.data import make_panel
from jvar.variances import Shocks

# The four core series come first.
TRANSFORMS = {
    "INDPRO": "logdiff",
    "UNRATE": "diff",
    "PCEPI": "logdiff2",
    "FEDFUNDS": "level",
    "RPI": "logdiff",
    "DPCERA3M086SBEA": "logdiff",
    "CMRMTSPLx": "logdiff",
    "CUMFNS": "diff",
    "PAYEMS": "logdiff",
    "CES0600000007": "level",
    "CES0600000008": "logdiff",
    "WPSFD49207": "logdiff2",
    "PPICMM": "logdiff2",
    "HOUST": "log",
    "S&P 500": "logdiff",
    "EXUSUKx": "logdiff",
    "T1YFFM": "level",
    "T10YFFM": "level",
    "BAAFFM": "level",
}
CORE = list(TRANSFORMS)[:4]


class _FixedOffset(jvar.SV):
    """Adds 1e-4 to every squared shock, as the code behind the published Cholesky figures does."""

    def update(
        self, key: Array, state: dict[str, Array], shocks: Shocks, rows: Array, values: Array
    ) -> dict[str, Array]:
        fixed = Shocks(shocks.free_level, shocks.start, np.asarray(1e-4), shocks.periods_per_year)
        return super().update(key, state, fixed, rows, values)


_VOLATILITY = jvar.OrderInvariantSV().volatility
ERRORS = {
    "invariant": jvar.OrderInvariantSV(),
    "cholesky": jvar.CholeskySV(prior=jvar.Normal(1), volatility=_VOLATILITY),
    "offset": jvar.CholeskySV(prior=jvar.Normal(1), volatility=_FixedOffset(**vars(_VOLATILITY))),
}
LABELS = {"invariant": "Order-invariant", "cholesky": "Cholesky", "offset": "Cholesky, with their offset"}
ORDERS = {"given": 1, "reversed": -1}
PUBLISHED = {
    ("invariant", "given"): (0.0356, 2.36e-6),
    ("invariant", "reversed"): (0.0358, 2.25e-6),
    ("cholesky", "given"): (0.0177, 2.34e-6),
    ("cholesky", "reversed"): (0.0170, 4.30e-6),
    ("offset", "given"): (0.0177, 2.34e-6),
    ("offset", "reversed"): (0.0170, 4.30e-6),
}
BATCHES = 10


def make_model(errors: str, lags: int, prior_mean: float | Mapping[str, float]) -> jvar.VAR:
    """The paper's model, whose priors are stated in the data's own units."""
    prior = jvar.MinnesotaHorseshoe()
    return jvar.VAR(lags, prior=prior, errors=ERRORS[errors], prior_mean=prior_mean, standardize=False)


def monthly_data(small: bool) -> pd.DataFrame:
    """The transformed series from 1959:03 to 2019:12."""
    levels = jvar.read_fred(SHARED / "data" / "fred_md_2020m09.csv", transform=False, balanced=False)
    data = make_panel(levels.loc["1959-01":"2019-12", list(TRANSFORMS)], lags=0, transforms=TRANSFORMS).data
    return data.loc[:"1972-12", CORE] if small else data


def monthly_model(errors: str, data: pd.DataFrame, small: bool) -> jvar.VAR:
    """The model of the monthly data. Series in levels are centred on a random walk."""
    means = {name: float(TRANSFORMS[name] in ("level", "log")) for name in data.columns}
    return make_model(errors, 2 if small else 13, means)


def covariance_paths(fit: jvar.Fit) -> Iterator[np.ndarray]:
    """Σ in each draw of the one chain, as (time, row, column). `jvar.covariance` would invert B₀ anew at every date."""
    errors, draws = fit.model.errors, {name: one.to_numpy()[0] for name, one in fit.posterior.items()}
    for impact, log_variance in zip(errors.impact(draws), errors.log_variance(draws), strict=True):
        yield np.tensordot(np.exp(log_variance), impact.T[:, :, None] * impact.T[:, None], 1)


def summarise(errors: str, order: str, data: pd.DataFrame, small: bool) -> Unit:
    """Batch means of κ, and each half of the chain's mean variances and correlations, in the given order."""
    step, draws, burn = ORDERS[order], *((20, 20) if small else (750, 1000))
    model = monthly_model(errors, data, small)
    fit = jvar.fit(model, data.iloc[:, ::step], draws=draws, burn=burn, thin=4, chains=1, seed=1 + step)
    count, rows = data.shape[1], len(data) - model.lags
    variance, correlation = np.zeros((2, rows, count)), np.zeros((2, rows, count, count))
    for draw, path in enumerate(covariance_paths(fit)):
        half, sd = 2 * draw // draws, np.sqrt(np.diagonal(path, axis1=1, axis2=2))
        variance[half] += sd**2
        correlation[half] += path / (sd[:, :, None] * sd[:, None])
    return {
        "kappa": fit.posterior["kappa"].to_numpy().reshape(BATCHES, -1, 2).mean(axis=1),
        "variance": variance[..., ::step] * 2 / draws,
        "correlation": correlation[..., ::step, ::step] * 2 / draws,
    }


def gap(given: np.ndarray, backward: np.ndarray) -> list[str]:
    """The mean and largest difference between the orders, from each chain's two halves.

    Swapping one half between the chains cancels the effect of the order, and leaves noise of the same size.
    """
    first, second = given - backward
    effect, noise = np.abs(first + second) / 2, np.abs(first - second) / 2
    return [f"{statistic(effect):.3f} ({statistic(noise):.3f})" for statistic in (np.mean, np.max)]


def report_kappa(results: Results) -> None:
    """Print the paper's Table 2."""
    rows = []
    for (errors, order), published in PUBLISHED.items():
        own = cross = ""
        if unit := results.read(f"{errors}-{order}"):
            mean, error = unit["kappa"].mean(axis=0), standard_error(unit["kappa"])
            own, cross = (
                with_error(mean[0], error[0], ".4f"),
                with_error(1e6 * mean[1], 1e6 * error[1], ".2f"),
            )
        rows.append([LABELS[errors], order, f"{published[0]:.4f}", own, f"{1e6 * published[1]:.2f}", cross])
    header = ["Errors", "Order", "κ₁, published", "jvar", "κ₂ × 10⁶, published", "jvar"]
    print_table("Posterior means ± Monte Carlo error, from one chain each.", header, rows)


def report_gaps(results: Results) -> None:
    """Print what the paper's Figures 8 and 9 show."""
    rows = []
    for errors, label in LABELS.items():
        if len(units := results.finished(f"{errors}-{order}" for order in ORDERS)) < 2:
            continue
        for count in sorted({len(CORE), units[0]["variance"].shape[2]}):
            row, column = np.tril_indices(count, -1)
            variances = gap(*(np.log(unit["variance"][..., :count]) for unit in units))
            correlations = gap(*(unit["correlation"][..., row, column] for unit in units))
            rows.append([label, f"first {count}", *variances, *correlations])
    caption = (
        "Absolute differences between the two orders' posterior means, over all dates (and the same measure of Monte "
        "Carlo noise alone)."
    )
    header = ["Errors", "Series", "Log variance, mean", "largest", "Correlation, mean", "largest"]
    print_table(caption, header, rows)


def main() -> None:
    """Fit each model in both orders, which share a compilation."""
    options, results = start(make_parser(__doc__, ERRORS), "cky-orders")
    require_shared()
    data = monthly_data(options.small)
    for errors in options.parts:
        for order in ORDERS:
            results.ensure(f"{errors}-{order}", summarise, errors, order, data, options.small)
    report_kappa(results)
    report_gaps(results)


if __name__ == "__main__":
    main()
