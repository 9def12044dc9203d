import matplotlib.pyplot as plt
import numpy as np
import pytest

import jvar
from jvar.plot.scenarios import scenario
from tests.forecasting.models import gaussian_fit, level_fit, levels, noise


@pytest.fixture(autouse=True)
def closed_figures():
    yield
    plt.close("all")


def test_the_lines_are_the_data_and_both_medians_in_the_forecasts_units():
    fit = level_fit("logdiff")
    baseline = jvar.forecast(fit, 4, units="level")
    paths = jvar.forecast(fit, 4, units="level", conditions={"a": {"2010Q4": 130}}, condition_units="level")
    (ax,) = scenario(fit, paths, baseline, "a", history=5).axes
    lines = {line.get_label(): line.get_ydata() for line in ax.lines}
    np.testing.assert_allclose(lines["data"], levels()["a"].iloc[-5:])
    np.testing.assert_allclose(lines["baseline"][1:], np.median(baseline[0, :, :, 0], axis=0))
    np.testing.assert_allclose(lines["scenario"][[0, -1]], [levels()["a"].iloc[-1], 130])
    assert ax.get_ylabel() == "level"


def test_odd_names_a_ragged_edge_and_one_step_can_be_drawn():
    data = noise().rename(columns={"a": r"US$ \per $"})
    data.iloc[-1, 0] = np.nan
    fit = gaussian_fit(draws=9, data=data, missing=[0.0])
    figure = scenario(fit, jvar.forecast(fit, 1, seed=1), jvar.forecast(fit, 1))
    figure.canvas.draw()
    assert len(figure.axes) == 3


def test_forecasts_in_other_units_or_of_another_fit_are_refused():
    fit = level_fit("logdiff")
    paths = jvar.forecast(fit, 2)
    with pytest.raises(ValueError, match="same units"):
        scenario(fit, jvar.forecast(fit, 2, units="yoy"), paths)
    with pytest.raises(ValueError, match="where the fit's data end"):
        scenario(level_fit("logdiff", levels().iloc[:-1]), paths, paths)


def test_a_counterfactual_is_drawn_against_the_data_around_its_dates():
    fit, higher = level_fit("logdiff"), 1.01 * levels().loc["2004Q1":"2004Q2", ["a"]]
    options = {"identify": jvar.Recursive(), "shocks": "a", "units": "level", "condition_units": "level"}
    figure = jvar.plot.counterfactual(fit, jvar.counterfactual(fit, higher, **options), "a", history=2)
    lines = {line.get_label(): line.get_ydata() for line in figure.axes[0].lines}
    np.testing.assert_allclose(lines["data"], levels().loc["2003Q3":"2007Q2", "a"])
    np.testing.assert_allclose(lines["counterfactual"][:4] / lines["data"][:4], [1, 1, 1.01, 1.01])
    assert "Only the shock to a moved" in figure.get_supxlabel()
    with pytest.raises(ValueError, match=r"what jvar\.counterfactual returned"):
        jvar.plot.counterfactual(fit, jvar.forecast(fit, 2))
