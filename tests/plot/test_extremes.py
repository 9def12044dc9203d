import numpy as np
import pytest

import jvar
from tests.forecasting.models import gaussian_fit, noise


def panel(spike, **options):
    data = noise()
    data.loc["2007Q2", "a"] = spike
    fit = gaussian_fit(draws=200, data=data)
    paths = jvar.forecast(fit, 4, series="a")
    return jvar.plot.fan(fit, paths, **options).axes[0], paths, data["a"].iloc[-20:]


@pytest.mark.parametrize(("spike", "text"), [(-28.04, "2007Q2: −28"), (1234.5, "2007Q2: 1,230")])
def test_one_extreme_date_is_off_the_scale_and_named_and_all_else_is_on_it(spike, text):
    ax, paths, seen = panel(spike)
    low, high = ax.get_ylim()
    rest = [*seen[seen != spike], *np.quantile(paths, [0.05, 0.95], axis=(0, 1)).ravel()]
    assert low < min(rest) < max(rest) < high
    assert high - low < 1.5 * np.ptp(rest)
    assert [one.get_text() for one in ax.texts] == [text]
    assert "Triangles" in ax.figure.get_supxlabel()


@pytest.mark.parametrize(("spike", "options"), [(2.5, {}), (-28, {"clip": False})])
def test_ordinary_data_and_a_fan_without_clipping_stay_whole(spike, options):
    ax, *_ = panel(spike, **options)
    assert ax.get_ylim()[0] < spike < ax.get_ylim()[1]
    assert not ax.texts
