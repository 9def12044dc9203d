"""Gaps and the pandemic, on FRED's own files."""

import numpy as np
import pytest

import jvar

pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("ignore::UserWarning")]

MONTHLY = [
    *(
        "RPI",
        "INDPRO",
        "CUMFNS",
        "UNRATE",
        "PAYEMS",
        "MANEMP",
        "AWHMAN",
        "HOUST",
        "DPCERA3M086SBEA",
        "RETAILx",
    ),
    *(
        "CPIAUCSL",
        "PCEPI",
        "WPSFD49207",
        "OILPRICEx",
        "FEDFUNDS",
        "GS10",
        "BAAFFM",
        "EXUSUKx",
        "S&P 500",
        "M2SL",
    ),
]


def test_all_of_fred_qd_fits_and_forecasts_with_its_gaps_and_2020(shared):
    data = jvar.read_fred(shared / "data" / "fred_qd_2025q2.csv", balanced=False)
    model = jvar.VAR(4, prior=jvar.DirichletLaplace(), errors=jvar.FactorSV(4, jvar.SV(outliers=True)))
    fit = jvar.fit(model, data, draws=50, burn=300, thin=2, chains=2)
    paths = jvar.forecast(fit, 4)
    assert paths.sizes["series"] == 245
    assert np.isfinite(paths).all()
    median = paths.median(("chain", "draw")).to_pandas()
    margin = data.std()
    assert ((median > data.min() - margin) & (median < data.max() + margin)).to_numpy().all()
    drawn = jvar.imputed(fit).to_numpy()[..., fit.data.isna().to_numpy()]
    assert np.all(drawn.std(axis=(0, 1)) > 0)


def test_nowcast_intervals_cover_hidden_cells_as_often_as_they_say(shared):
    data = jvar.read_fred(shared / "data" / "fred_md_2025m08.csv", start="1970-01", end="2019-12")[MONTHLY]
    model = jvar.VAR(3, errors=jvar.FactorSV(3))
    rng, covered = np.random.default_rng(0), []
    for end in range(240, len(data) + 1, 12):
        window = data.iloc[end - 240 : end]
        order = rng.permutation(len(MONTHLY))
        hidden = np.zeros(window.shape, bool)
        hidden[-1, order[:10]] = hidden[-2, order[:4]] = True
        fit = jvar.fit(model, window.mask(hidden), draws=200, burn=300, chains=2, seed=end)
        low, high = np.quantile(jvar.imputed(fit).to_numpy()[..., hidden], [0.05, 0.95], axis=(0, 1))
        covered.append(np.mean((low <= window.to_numpy()[hidden]) & (window.to_numpy()[hidden] <= high)))
    # Cells of one edge share their shocks, so the error comes from the spread between edges.
    error = np.std(covered, ddof=1) / np.sqrt(len(covered))
    print(f"coverage {np.mean(covered):.3f} ± {error:.3f} over {len(covered)} edges of 14 cells")
    assert abs(np.mean(covered) - 0.9) < 3.5 * error


def test_outliers_flag_2020_and_keep_it_out_of_the_forecast_bands(shared):
    activity = ["GDPC1", "INDPRO", "UNRATE", "PAYEMS", "PCECC96"]
    data = jvar.read_fred(
        shared / "data" / "fred_qd_2025q2.csv", start="1960Q1", end="2020Q4", balanced=False
    )
    widths = {}
    for outliers in (False, True):
        model = jvar.VAR(2, errors=jvar.CholeskySV(volatility=jvar.SV(outliers=outliers)))
        fit = jvar.fit(model, data[[*activity, "PCECTPI", "GS10"]], chains=2)
        low, high = jvar.forecast(fit, 8).quantile([0.05, 0.95], ("chain", "draw"))
        widths[outliers] = (high - low).mean("time").to_series()
    chance = jvar.outlier_probability(fit).to_pandas()
    # GDP's chance is 0.95 over 24 chains, which scatter by 0.07. The limit is four errors of two chains below that.
    assert chance.loc["2020Q2", ["GDPC1", "UNRATE", "PAYEMS"]].min() > 0.75
    assert chance.loc[:"2019Q4"].to_numpy().mean() < 0.05
    assert (widths[True] / widths[False])[activity].mean() < 0.5
