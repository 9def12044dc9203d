import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest

import jvar
from tests.forecasting.models import level_fit, levels


@pytest.fixture(scope="module")
def ragged():
    data = levels()
    data.iloc[-2:, 0] = np.nan
    return level_fit("logdiff", data)


def test_nowcasts_lead_their_series_forecasts_in_the_same_units(ragged):
    paths = jvar.forecast(ragged, 2, series=["b", "a"], units="level")
    table = jvar.forecast_table(ragged, paths)
    assert table["kind"].tolist() == ["forecast"] * 2 + ["nowcast"] * 2 + ["forecast"] * 2
    assert table["transformation"].tolist() == [ragged.transforms[name] for name, _ in table.index]
    edge = jvar.imputed(ragged, units="level", series="a").isel(time=[-2, -1])
    for kind, draws in {"forecast": paths, "nowcast": edge}.items():
        rows = table[table["kind"] == kind].drop(columns=["kind", "transformation"])
        pd.testing.assert_frame_equal(rows, jvar.quantile_table(draws))


def test_a_scenario_differs_from_its_baseline_only_in_its_forecasts(ragged):
    baseline = jvar.forecast(ragged, 1, series="a")
    with pytest.warns(UserWarning, match="were changed"):
        table = jvar.forecast_table(ragged, baseline.copy(data=baseline + 1), [0.25], baseline=baseline)
    np.testing.assert_allclose(table["difference"], [0, 0, 1])
    assert "25%" in table


def test_the_paths_of_a_fit_that_ends_elsewhere_are_refused(ragged):
    paths = jvar.forecast(level_fit("logdiff", levels().iloc[:-4]), 8)
    with pytest.raises(ValueError, match="give the fit that made them"):
        jvar.forecast_table(ragged, paths)


def test_nowcasts_and_forecasts_have_their_errors_and_a_nowcasts_difference_has_none(ragged):
    baseline = jvar.forecast(ragged, 1, series="a", paths=20)
    scenario = jvar.forecast(
        ragged, 1, series="a", paths=20, conditions={"b": {"2010Q1": 0.01}}, condition_units="model"
    )
    table = jvar.forecast_table(ragged, scenario, [0.25], baseline=baseline, mcse=True)
    assert (table[["baseline mcse", "scenario mcse", "25% mcse"]] > 0).all(axis=None)
    assert np.sign(table["difference mcse"]).tolist() == [0, 0, 1]


def tilted(paths):
    return jvar.tilt(paths, {"b": {"2010Q1": float(paths.sel(series="b")[:, :, 0].quantile(0.7))}}).paths


@pytest.mark.parametrize("show", [jvar.forecast_table, jvar.plot.fan])
@pytest.mark.parametrize("step", [lambda paths: paths, tilted])
def test_paths_that_were_put_in_percent_are_not_silently_set_beside_the_fits_values(ragged, show, step):
    paths = jvar.forecast(ragged, 2, paths=10)
    with pytest.warns(UserWarning, match="The paths of a, b, c were changed.*annualized"):
        show(ragged, step(paths.copy(data=100 * paths)))
    plt.close("all")


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    "step",
    [
        lambda paths: paths.sel(series="a"),
        lambda paths: paths.isel(draw=slice(None, None, -1), series=[2, 0]),
        lambda paths: paths.isel(draw=slice(5, None), time=[0]),
        lambda paths: paths.astype("float32").transpose(),
        tilted,
    ],
)
def test_selected_and_tilted_paths_are_not_taken_for_rescaled_ones(ragged, step):
    assert "nowcast" in jvar.forecast_table(ragged, step(jvar.forecast(ragged, 2, paths=10)))["kind"].tolist()
