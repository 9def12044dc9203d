import io
from xml.etree import ElementTree

import matplotlib
import numpy as np
import pandas as pd
import pytest

from jvar.plot import style
from tests.plot.drawn_fits import AWKWARD


@pytest.mark.parametrize("name", [*AWKWARD, r"a\$b$"])
def test_names_are_drawn_as_they_stand(name):
    figure, _ = style.panels([name])
    picture = io.StringIO()
    with matplotlib.rc_context({"svg.fonttype": "none"}):
        figure.savefig(picture, format="svg")
    assert name in ["".join(node.itertext()) for node in ElementTree.fromstring(picture.getvalue()).iter()]


def test_long_names_are_cut_by_their_width():
    assert style.literal("abcdefghijkl", 8) == "abcd…jkl"
    assert style.literal("消費者物価", 10) == "消費者物価"
    assert style.literal("消費者物価指数", 10) == "消費…指数"


def test_bands_hold_the_stated_shares_of_the_draws():
    ax = style.panels(["a"])[1][0]
    style.draw_bands(ax, [0, 1], np.tile(np.arange(101.0)[:, None], 2), (0.9, 0.5))
    edges = [band.get_paths()[0].vertices[:, 1] for band in ax.collections]
    np.testing.assert_allclose([(edge.min(), edge.max()) for edge in edges], [(5, 95), (25, 75)])
    assert list(ax.lines[0].get_ydata()) == [50, 50]


def test_bands_given_in_percent_are_refused():
    with pytest.raises(ValueError, match=r"share such as 0\.9"):
        style.bands_text((68, 90))


def test_periods_are_placed_at_their_start_even_beyond_the_range_of_nanoseconds():
    dates = pd.PeriodIndex(["1600Q2", "2400Q4"], freq="Q")
    assert list(style.positions(dates).astype(str)) == ["1600-04-01", "2400-10-01"]


def test_too_many_panels_are_refused():
    with pytest.raises(ValueError, match="series="):
        style.panels(range(215))
