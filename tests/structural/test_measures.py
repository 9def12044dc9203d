"""Responses and their sources in other units, against paths that are converted level by level."""

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
import xarray as xr

import jvar
from jvar.data.transforms import TRANSFORMS, forward
from tests.fits import given_fit
from tests.structural.known import IMPACT, LAG_COEF

LOGS = "log", "logdiff", "logdiff2", "pctdiff"
CASES = [
    (transform, unit)
    for transform in TRANSFORMS
    for unit in ("level", "change", "annualized", "yoy")
    if transform in LOGS or unit in ("level", "change")
]


def fit_of(transform, gap=False, spread=0.01):
    rng, dates = np.random.default_rng(0), pd.period_range("2000Q1", periods=40, freq="Q")
    levels = pd.DataFrame(50 * np.exp(rng.normal(0, spread, (40, 3)).cumsum(axis=0)), dates, list("abc"))
    values = {"coef": np.column_stack([LAG_COEF, [0.01, 0, 0]]), "covariance": 1e-4 * IMPACT @ IMPACT.T}
    if gap:
        values["missing"] = forward(levels["a"], transform)[-1] + rng.normal(0, 0.01, (1, 2, 1))
        levels.iloc[-1, 0] = np.nan
    return given_fit(levels, 2, draws=2, transforms={"a": transform, "b": "logdiff"}, **values)


def levels_of(path, transform):
    """The levels, at 1 before the path, whose transformation is the path."""
    for _ in range({"diff": 1, "diff2": 2, "logdiff": 1, "logdiff2": 2, "pctdiff": 1}.get(transform, 0)):
        path = path.cumsum()
    path = np.concatenate([np.zeros(4), path])
    return np.cumprod(1 + path) if transform == "pctdiff" else np.exp(path) if transform in LOGS else 1 + path


def in_unit(levels, transform, unit):
    """Levels in a unit. Growth is compounded."""
    levels = pd.Series(levels)
    base = 100 * np.log(levels) if transform in LOGS else levels
    growth = {"annualized": (levels / levels.shift()) ** 4, "yoy": levels / levels.shift(4)}
    return 100 * (growth[unit] - 1) if unit in growth else base.diff() if unit == "change" else base


@pytest.mark.parametrize(("transform", "unit"), CASES)
def test_a_response_is_what_a_small_shock_does_to_the_converted_path(transform, unit):
    fit, small = fit_of(transform), 1e-5
    path = jvar.irf(fit, 9, series="a", shocks="b").to_numpy()[0, 0].ravel()
    moved = in_unit(levels_of(small * path, transform), transform, unit)[4:] / small
    still = in_unit(levels_of(0 * path, transform), transform, unit)[4:] / small
    result = jvar.irf(fit, 9, shocks="b", units={"a": unit})
    np.testing.assert_allclose(result[0, 0, :, 0, 0], moved - still, rtol=1e-4, atol=1e-6)
    np.testing.assert_allclose(result[:, :, :, 1:], jvar.irf(fit, 9, shocks="b")[:, :, :, 1:])


@pytest.mark.parametrize(("transform", "unit"), CASES)
def test_shares_are_those_of_the_converted_responses(transform, unit):
    fit, options = fit_of(transform), {"units": {"a": unit}, "series": "a"}
    squares = (jvar.irf(fit, 7, **options) ** 2).cumsum("horizon")
    np.testing.assert_allclose(jvar.fevd(fit, 8, **options), squares / squares.sum("shock"), atol=1e-12)


@pytest.mark.parametrize(("transform", "unit"), CASES)
def test_sources_sum_to_the_data_in_every_unit(transform, unit):
    fit = fit_of(transform, spread=0.05)
    parts = jvar.historical_decomposition(fit, series="a", units=unit)
    expected = in_unit(fit.levels["a"], transform, unit).loc[parts.get_index("time")]
    np.testing.assert_allclose(parts.sum("source", skipna=False)[0, 0, :, 0], expected, atol=1e-9)


@pytest.mark.parametrize(("transform", "unit"), CASES)
def test_a_shocks_part_is_its_history_run_through_the_responses(transform, unit):
    fit, options = fit_of(transform), {"series": "a", "shocks": "b", "units": unit}
    shocks = jvar.structural_shocks(fit, shocks="b").to_numpy()[0, 0, :, 0]
    linear = np.convolve(shocks, jvar.irf(fit, len(shocks), **options).to_numpy()[0, 0].ravel())[
        : len(shocks)
    ]
    part = jvar.historical_decomposition(fit, **options).sel(source="b").to_numpy()[0, 0].ravel()
    # Compounding stretches a part by half the growth, which here stays under 12% a year.
    stretch = 0.06 if unit in ("annualized", "yoy") or transform == "pctdiff" else 1e-9
    np.testing.assert_allclose(part[2:], linear[2:], atol=stretch * np.abs(linear).max())


@pytest.mark.parametrize("transform", ["log", "logdiff", "logdiff2"])
def test_at_a_ragged_edge_sources_sum_to_each_draws_nowcast(transform):
    fit, options = fit_of(transform, gap=True), {"series": "a", "units": "yoy"}
    total = jvar.historical_decomposition(fit, **options).sum("source")
    np.testing.assert_allclose(total[:, :, -1], jvar.imputed(fit, **options)[:, :, -1])
    assert total[0, 0, -1] != total[0, 1, -1]


def test_a_scale_is_in_the_units_of_its_series():
    result = jvar.irf(fit_of("logdiff2"), 0, shocks="a", units={"a": "annualized"}, scale=0.5)
    np.testing.assert_allclose(result.sel(series="a"), 0.5)
    assert result.attrs["scale"] == "a moves a by 0.5 (% points, annualized)"


def test_a_table_in_the_models_units_has_them_in_its_attrs_and_not_in_a_column():
    table = jvar.response_table(jvar.irf(fit_of("logdiff2"), 3, cumulative="a"), [0.5], cumulative="c")
    assert list(table) == ["kind", "50%"]
    assert table.attrs["units"] == {"a": "log change", "b": "log change", "c": "sum of level"}


def test_results_in_the_models_units_merge_and_hold_numbers_alone_but_their_panels_are_labelled():
    fit = fit_of("logdiff2")
    plain, summed = (jvar.irf(fit, 3, cumulative=flag) for flag in (False, True))
    assert set(xr.Dataset({"x": plain, "y": summed}).to_dataframe()) == {"x", "y", "cumulated"}
    assert all(isinstance(value, str) for value in plain.attrs.values())
    axes = jvar.plot.irf(summed.sel(series=["c", "a"]), shocks="a").axes
    assert [ax.get_ylabel() for ax in axes] == ["sum of level", "log change"]
    assert jvar.plot.fevd(jvar.fevd(fit, 3)).axes[2].get_ylabel() == "share in level"


def test_tables_and_panels_say_what_each_series_measures():
    fit = fit_of("logdiff2")
    responses = jvar.irf(fit, 3, cumulative=["a", "c"], units={"b": "yoy"})
    labels = ["log change", "% points, year on year", "sum of level"]
    assert jvar.response_table(responses)["units"].unique().tolist() == labels
    assert jvar.response_table(responses.sel(series="a"), cumulative=True)["units"].iloc[0] == "log level"
    assert [ax.get_ylabel() for ax in jvar.plot.irf(responses, shocks="a").axes] == labels
    assert jvar.plot.irf(responses).axes[0].get_ylabel() == "a, cumulated\nlog change"
    assert jvar.plot.fevd(jvar.fevd(fit, 3, units="level")).axes[0].get_ylabel() == "share in log level"
    parts = jvar.historical_decomposition(fit, units="level")
    assert [ax.get_ylabel() for ax in jvar.plot.historical_decomposition(parts).axes][1:] == [
        "% of level",
        "level",
    ]
    plt.close("all")


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"units": "yoy"}, "c is not in logarithms"),
        ({"units": "level", "cumulative": "b"}, "leave b out of one"),
        ({"units": "percent"}, "must be one of"),
        ({"units": {"z": "level"}}, "'z' is not among"),
    ],
)
def test_units_that_mean_nothing_are_refused(options, message):
    with pytest.raises(ValueError, match=message):
        jvar.irf(fit_of("log"), 2, **options)
