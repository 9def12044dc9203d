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
    table = jvar.forecast_table(ragged, baseline.copy(data=baseline + 1), [0.25], baseline=baseline)
    np.testing.assert_allclose(table["difference"], [0, 0, 1])
    assert "25%" in table


def test_the_paths_of_a_fit_that_ends_elsewhere_are_refused(ragged):
    paths = jvar.forecast(level_fit("logdiff", levels().iloc[:-4]), 8)
    with pytest.raises(ValueError, match="give the fit that made them"):
        jvar.forecast_table(ragged, paths)
