"""Conditions that are ranges, or on sums of series."""

import io

import numpy as np
import pytest
from scipy import integrate, stats

import jvar
from jvar import Condition
from jvar.forecasting import truncated
from jvar.forecasting.combinations import weights_by_name
from jvar.results.streams import Streams
from tests.forecasting import models
from tests.forecasting.models import FUTURE, gaussian_fit, level_fit
from tests.structural.known import assert_same_moments

pytestmark = pytest.mark.filterwarnings("ignore:The scenario (puts|needs)")

CELL = np.eye(9)


def draw(covariance, lower, upper, count=10_000):
    many = [np.broadcast_to(one, (count, *np.shape(one))).astype(float) for one in (covariance, lower, upper)]
    return truncated.draw_truncated(Streams.seeded(0, np.arange(count)), *many)


@pytest.mark.parametrize("ends", [(-1, 2), (0.5, np.inf), (-np.inf, -40), (300, 300.001), (2, 2 + 1e-7)])
def test_one_range_is_the_truncated_normal_also_far_in_the_tail(ends):
    drawn = draw([[1]], ends[:1], ends[1:])[:, 0]
    assert stats.kstest(drawn, stats.truncnorm(*ends).cdf).pvalue > 1e-4


@pytest.mark.parametrize(("correlation", "least"), [(0.9, [20, 19]), (-0.8, [12, 15]), (0.5, [0, 30])])
def test_two_ranges_far_in_the_tail_have_the_marginal_that_quadrature_gives(correlation, least):
    drawn = draw([[1, correlation], [correlation, 1]], least, [np.inf] * 2)
    for own, other in (0, 1), (1, 0):
        grid = np.linspace(least[own], drawn[:, own].max() + 1, 40_000)
        log_density = (
            stats.norm.logsf(least[other], correlation * grid, np.sqrt(1 - correlation**2)) - grid**2 / 2
        )
        mass = integrate.cumulative_trapezoid(np.exp(log_density - log_density.max()), grid, initial=0)
        assert stats.kstest(np.interp(drawn[:, own], grid, mass / mass[-1]), "uniform").pvalue > 1e-4


@pytest.mark.parametrize("steps", [1, 40])
def test_many_ranges_match_rejection_however_well_the_proposal_is_tuned(steps, monkeypatch):
    monkeypatch.setattr(truncated, "_NEWTON_STEPS", steps)
    root = np.tril(np.ones((5, 5))) / 2 * [[1], [-1], [1], [1], [1]]
    lower, upper = np.array([-0.2, -np.inf, 0, 0.3, 0.5]), np.array([np.inf, 0.1, 1.5, np.inf, 2])
    free = np.random.default_rng(1).standard_normal((500_000, 5)) @ root.T
    assert_same_moments(
        draw(root @ root.T, lower, upper), 10_000, free[((free > lower) & (free < upper)).all(axis=1)]
    )


@pytest.mark.quick
def test_ranges_beside_a_value_and_a_reading_match_rejection_from_the_dense_formula():
    fit = gaussian_fit()
    conditions = [
        Condition("a", "2010Q1", above=0.0),
        Condition("a", "2010Q2", above=-0.5, below=1.5),
        Condition("a", ("2010Q1", "2010Q2"), below=1.0),
        Condition("c - b", "2010Q3", below=0.0),
        Condition("b", "2010Q2", 1.0),
        Condition("c", "2010Q1", -1.0, sd=0.5),
    ]
    moments = models.conditioned(*models.dense_moments(fit, 3), CELL[[4, 2]], [1, -1], np.array([0, 0.5]))
    free = np.random.default_rng(0).multivariate_normal(*moments, 400_000, method="eigh")

    def inside(x):
        return (x[:, 0] > 0) & (abs(x[:, 3] - 0.5) < 1) & (x[:, 0] + x[:, 3] < 2) & (x[:, 8] < x[:, 7])

    paths = jvar.forecast(fit, 3, conditions=conditions).to_numpy().reshape(-1, 9)
    assert inside(paths).all()
    np.testing.assert_allclose(paths[:, 4], 1)
    assert_same_moments(np.delete(paths, 4, axis=1), len(paths), np.delete(free[inside(free)], 4, axis=1))


def test_paths_within_their_ranges_stay_and_none_depends_on_its_batch():
    fit, floor = (
        models.volatile_fit("outliers", draws=60),
        [Condition("a", date, above=-1) for date in FUTURE[:3]],
    )
    free, paths = (jvar.forecast(fit, 4, conditions=one, paths=3).to_numpy()[0] for one in (None, floor))
    inside = (free[:, :3, 0] > -1).all(axis=1)
    assert 0 < inside.mean() < 1
    assert (paths[:, :3, 0] > -1).all()
    np.testing.assert_array_equal(paths[inside], free[inside])
    some = jvar.forecast(fit, 3, conditions=floor, draws=slice(7, None, 2), paths=2).to_numpy()[0]
    np.testing.assert_allclose(some, paths.reshape(60, 3, 4, 3)[7::2, :2, :3].reshape(some.shape), atol=1e-10)


@pytest.mark.parametrize(
    ("unit", "ends"), [("level", (120, 121)), ("annualized", (-9, -8)), ("yoy", (7, 7.5))]
)
def test_a_range_holds_in_its_units_and_fills_them(unit, ends):
    condition = Condition("a", "2010Q3", above=ends[0], below=ends[1], units=unit)
    values = jvar.forecast(level_fit("logdiff", draws=400), 3, conditions=condition, units=unit)[0, :, 2, 0]
    assert ends[0] < values.min() < np.mean(ends) < values.max() < ends[1]


def test_a_range_that_the_values_decide_is_accepted_or_named():
    fit, value = gaussian_fit(draws=4), Condition("a", "2010Q1", 3.0)
    alone = jvar.forecast(fit, 2, conditions=value)
    np.testing.assert_allclose(
        jvar.forecast(fit, 2, conditions=[value, Condition("a", "2010Q1", above=3)]), alone
    )
    for other in value, Condition("a", "2010Q1", below=3):
        with pytest.raises(ValueError, match=r"range of a at 2010Q1.* cannot be met together"):
            jvar.forecast(fit, 2, conditions=[other, Condition("a", "2010Q1", above=4)])


@pytest.mark.quick
def test_sums_of_series_follow_the_dense_formula():
    fit = gaussian_fit()
    conditions = [
        Condition({"a": 1, "c": -1}, "2010Q2", 2.0),
        {"0.5*a + 2 * b": {"2010Q3": -1.0}},
        Condition({"b": -2}, ("2010Q1", "2010Q2"), 3.0, sd=1.0),
    ]
    rows = np.array([CELL[3] - CELL[5], CELL[6] / 2 + 2 * CELL[7], -CELL[1] - CELL[4]])
    expected = models.conditioned(*models.dense_moments(fit, 3), rows, [2, -1, 3], np.array([0, 0, 1]))
    models.assert_gaussian_moments(jvar.forecast(fit, 3, conditions=conditions), *expected)


def test_a_spread_of_levels_holds_whatever_the_transformations():
    fit = gaussian_fit(draws=9, transforms={"a": "diff", "b": "level", "c": "diff2"})
    conditions = [Condition("a - b", "2010Q3", 1.0), Condition("-c", "2010Q2", above=5)]
    paths = jvar.forecast(fit, 3, conditions=conditions, condition_units="level", units="level").to_numpy()
    np.testing.assert_allclose(paths[..., 2, 0] - paths[..., 2, 1], 1)
    assert paths[..., 1, 2].max() < -5


def test_a_real_rate_takes_the_growth_of_the_logarithm_and_says_so():
    fit, units = level_fit("diff"), {"a": "change", "b": "annualized"}
    with pytest.warns(UserWarning, match="growth of b is that of the logarithm"):
        paths = jvar.forecast(fit, 2, conditions=Condition("a - b", "2010Q2", 1), condition_units=units)
    np.testing.assert_allclose(paths[0, :, 1, 0] - 400 * paths[0, :, 1, 1], 1)
    with pytest.raises(ValueError, match=r'not linear.*give b in "model" units'):
        jvar.forecast(fit, 2, conditions=Condition("a - b", "2010Q2", 1, units="level"))


def test_a_spread_can_repeat_or_contradict_its_two_series():
    fit, both = gaussian_fit(draws=2), {"a": {"2010Q1": 3.0}, "b": {"2010Q1": 1.0}}
    repeated = jvar.forecast(fit, 1, conditions=[both, Condition("a-b", "2010Q1", 2)])
    np.testing.assert_allclose(repeated, jvar.forecast(fit, 1, conditions=both))
    with pytest.raises(ValueError, match="a-b at 2010Q1 contradicts a at 2010Q1, b at 2010Q1"):
        jvar.forecast(fit, 1, conditions=[both, Condition("a-b", "2010Q1", 2.1)])


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("10-year", {"10-year": 1}),
        ("10-year - S&P 500", {"10-year": 1, "S&P 500": -1}),
        ("-1e-1*S&P+2*10 − year", {"S&P": -0.1, "10": 2, "year": -1}),
        ("year - yeer", "'yeer' is not among the series; did you mean year"),
        ("year / 10", "not among"),
        ("year - year", "not 0"),
    ],
)
def test_a_sum_is_read_by_whole_names(text, expected):
    known = ["10", "year", "10-year", "S&P", "S&P 500"]
    if isinstance(expected, dict):
        assert weights_by_name(text, known) == expected
    else:
        with pytest.raises(ValueError, match=expected):
            weights_by_name(text, known)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({}, "needs a value"),
        ({"value": 1, "above": 0}, "both a value and a range"),
        ({"above": 0, "sd": 1}, "cannot have an sd"),
        ({"above": 2, "below": 1}, "swap the ends"),
        ({"below": np.nan}, "below"),
        ({"value": 1, "series": {"a": "one"}}, "weight of a"),
    ],
)
def test_a_bad_range_or_sum_is_refused_when_it_is_made(options, message):
    with pytest.raises(ValueError, match=message):
        Condition(**{"series": "a", "dates": "2010Q1"} | options)


def test_a_file_holds_ranges_and_sums():
    text = "series,date,value,above,below\na - b,2010Q1,1,,\nc,2010Q2,,0,\nc,2010Q3,,0,2.5\n"
    assert jvar.read_scenario(io.StringIO(text)) == [
        Condition("a - b", "2010Q1", 1),
        Condition("c", "2010Q2", above=0),
        Condition("c", "2010Q3", above=0, below=2.5),
    ]
    assert jvar.read_scenario(io.StringIO("Series;Date;Below\na;2010Q1;0,5")) == [
        Condition("a", "2010Q1", below=0.5)
    ]
    with pytest.raises(ValueError, match="no value on line 3"):
        jvar.read_scenario(io.StringIO(text.replace(",0,\n", ",,\n")))
