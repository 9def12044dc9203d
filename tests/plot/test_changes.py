import matplotlib.pyplot as plt
import numpy as np
import pytest

import jvar
from tests.nowcasting.known import known_fit, monthly, ragged

DATA = monthly()
WEEKS = {"week 1": ragged(DATA[:-1], a=2, b=1), "week 2": ragged(DATA, a=2, c=1), "week 3": DATA.round(1)}


@pytest.fixture(autouse=True)
def closed_figures():
    yield
    plt.close("all")


@pytest.fixture(scope="module")
def tables():
    fit, found = known_fit(DATA[:-3]), {}
    for week, data in WEEKS.items():
        later = jvar.update(fit, data)
        found[week], fit = jvar.news(fit, later, series="a", date="2005Q1"), later
    return found


def heights(ax):
    return {bars.get_label(): np.array([bar.get_height() for bar in bars]) for bars in ax.containers}


def test_each_weeks_bars_add_up_to_the_move_of_the_line(tables):
    top, bottom = jvar.plot.news(tables, groups={"b": "surveys", "c": "surveys"}).axes
    line, bars = top.lines[0].get_ydata(), heights(bottom)
    assert set(bars) == {"a", "surveys", "revisions", "rest"}
    np.testing.assert_allclose(sum(bars.values()), np.diff(line), atol=1e-12)
    assert line[-1] == pytest.approx(WEEKS["week 3"]["a"][-3:].mean())
    assert [text.get_text() for text in bottom.get_xticklabels()] == list(WEEKS)


def test_one_tables_bars_add_up_also_when_small_ones_are_joined(tables):
    (ax,) = jvar.plot.news(tables["week 3"]).axes
    names = [text.get_text() for text in ax.get_yticklabels()]
    assert {"a, 2005-02", "b, revised"} < set(names) and names[-1] == "rest"
    long = jvar.news(known_fit(DATA[:-7]), DATA, series="a", date="2005-06")
    (ax,) = jvar.plot.news(long).axes
    assert ax.get_yticklabels()[-2].get_text() == "6 smaller"
    assert sum(bar.get_width() for bar in ax.patches) == pytest.approx(long["impact"].sum())


def test_tables_that_are_not_one_forecasts_weeks_in_turn_are_refused(tables):
    with pytest.raises(ValueError, match="week 1 does not start where that of week 3 ends"):
        jvar.plot.news({week: tables[week] for week in ("week 3", "week 1")})
    other = jvar.news(known_fit(DATA[:-1]), DATA, series="b", date="2005Q1")
    with pytest.raises(ValueError, match="one forecast at a time"):
        jvar.plot.news(tables | {"week 4": other})
    with pytest.raises(ValueError, match=r"needs what jvar\.news returned"):
        jvar.plot.news(DATA)


def test_two_rounds_have_their_lines_and_bars_that_span_the_gap():
    table = jvar.forecast_change(known_fit(DATA[:-3]), WEEKS["week 2"].round(1), 3)
    left, right = jvar.plot.forecast_change(table, "b").axes
    earlier, later = (line.get_ydata() for line in left.lines)
    np.testing.assert_allclose(later, table.loc["b", "later"])
    np.testing.assert_allclose(sum(heights(right).values()), later - earlier, atol=1e-12)
