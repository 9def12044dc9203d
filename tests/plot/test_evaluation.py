import matplotlib.pyplot as plt
import numpy as np
import pytest

import jvar
from jvar.plot.evaluation import cumulative_scores, pit, pool_weights
from tests.evaluation.results import benchmarks_only


@pytest.fixture(autouse=True)
def close_figures():
    yield
    plt.close("all")


def test_lines_are_sums_of_gains_over_the_benchmark():
    scores = benchmarks_only()["log_score"].sel(horizon=2, series="rate").dropna("origin")
    figure = cumulative_scores(benchmarks_only(), "ar", horizon=2, series="rate")
    assert [text.get_text() for text in figure.legends[0].get_texts()] == ["rw", "ar4"]
    np.testing.assert_allclose(figure.axes[0].lines[-1].get_ydata(), np.cumsum(scores[2] - scores[1]))


def test_bars_count_the_pits_of_their_own_series_and_model():
    values = benchmarks_only()["pit"].sel(horizon=1, series="rate", model="rw").to_numpy()
    bars = pit(benchmarks_only(), bins=4).axes[3].containers[0]
    expected = np.bincount((4 * values).astype(int), minlength=4) * 4 / len(values)
    np.testing.assert_allclose([bar.get_height() for bar in bars], expected)


def test_names_are_drawn_as_text():
    result = benchmarks_only().assign_coords(model=["$\\x$", "_a", "$^^$"], series=["US$ \\per $", "<b>"])
    for figure in (cumulative_scores(result), pit(result), pool_weights(jvar.pool(result, "dynamic"))):
        figure.canvas.draw()
    assert len(figure.legends[0].get_texts()) == 3


def test_an_unknown_horizon_is_refused():
    with pytest.raises(ValueError, match="horizon must be one of the backtest's, 1, 2, 3"):
        pit(benchmarks_only(), horizon=4)
