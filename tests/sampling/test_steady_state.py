import warnings

import numpy as np
import pandas as pd
import pytest

import jvar
from jvar.cli.model_options import ModelOptions
from jvar.cli.toml_tables import flag_types, settings_of
from jvar.data.panel import make_panel
from jvar.fitting.sampler import checked_panel
from jvar.model import inputs_of
from jvar.results.batches import first_draw
from jvar.results.model_json import decode, encode
from jvar.sampling import Sweep, choice, steady_state
from jvar.sampling.anchors import steady_prior
from jvar.sampling.units import lag_matrix
from jvar.settings import freeze
from jvar.testing import joint_distribution_test
from tests.fits import small_data

SV = jvar.SV(mu=(0, 1), phi=(8, 4), sigma=0.5)
SHIFTED = {"y1": {"intercept": (0.5, 1.0), "early": (1.0, 0.7)}, "y2": (-0.2, 0.3)}
ONLY_THE_STEADY_STATE = Sweep(())


def joint_test(errors, anchors, prior=jvar.Normal(0.3), zeros=None, **options):  # noqa: B008
    model = jvar.VAR(2, prior=prior, errors=errors, prior_mean={"y1": 0.5}, steady_state=anchors, zeros=zeros)
    result = joint_distribution_test(model, **options)
    print(result)
    assert np.isfinite(result.scores).all()
    return result


@pytest.mark.thorough
def test_a_steady_state_keeps_the_joint_distribution():
    assert joint_test(jvar.Wishart(3), {"y1": (0.5, 1.0)}, solver="precision")


@pytest.mark.slow
def test_shifts_keep_the_joint_distribution_with_zeros_gaps_and_volatility():
    errors, prior = jvar.CholeskySV(jvar.Normal(1), SV), jvar.Minnesota(hyperprior=(4, 40))
    assert joint_test(errors, SHIFTED, prior, {"y1": "y3"}, gaps=True, solver="precision")


@pytest.mark.slow
def test_shifts_and_zeros_keep_the_joint_distribution_with_a_series_of_lower_frequency():
    assert joint_test(
        jvar.Wishart(3), SHIFTED, zeros={"y1": "y3"}, aggregate=True, rows=13, solver="precision"
    )


@pytest.mark.slow
def test_the_draw_with_the_factors_integrated_out_keeps_the_joint_distribution(monkeypatch):
    monkeypatch.setattr(choice, "_DIRECTIONS", 0)
    errors = jvar.FactorSV(1, jvar.Constant(3, 2), loadings=jvar.Normal(1))
    assert joint_test(errors, SHIFTED, jvar.Horseshoe(), solver="joint")


@pytest.mark.slow
@pytest.mark.parametrize("bug", ["shifts without lags", "stale factors"])
def test_an_error_in_the_steady_states_draw_is_caught(bug, monkeypatch):
    errors, draw = (
        jvar.FactorSV(1, jvar.Constant(3, 2), loadings=jvar.Normal(1)),
        steady_state.draw_steady_state,
    )
    if bug == "stale factors":
        monkeypatch.setattr(jvar.FactorSV, "_redraw", lambda self, key, state, rows, residual: state)
    else:

        def without_lags(key, current, sd, terms, *rest):
            return draw(key, current, sd, terms[..., :1].repeat(3, axis=2), *rest)

        monkeypatch.setattr(steady_state, "draw_steady_state", without_lags)
    assert not joint_test(errors, SHIFTED, solver="joint", sweep=ONLY_THE_STEADY_STATE, chains=2000, rounds=2)


class FixedVariances(jvar.priors.Prior):
    variances: tuple

    def prepare(self, layout):
        return np.array(self.variances)

    def variance(self, state, context):
        return context


class Jeffreys(jvar.Wishart):
    def prepare(self, sample):
        return super().prepare(sample)._replace(freedom=np.zeros(()))


def villanis_prior(data, dummy):
    """His scales are those of AR(4)s with the dummy, where Minnesota() has AR(6)s without."""
    spread = []
    for values in data.to_numpy().T:
        x = np.column_stack([lag_matrix(values[:, None], 4), dummy[4:], np.ones(len(data) - 4)])
        spread.append(np.linalg.lstsq(x, values[4:])[1][0] ** 0.5)
    first = np.where(np.eye(7), 0.2, 0.1 * np.divide.outer(spread, spread))
    return FixedVariances(freeze(np.hstack([first / lag for lag in range(1, 5)]) ** 2))


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:The steady state is far", "ignore:These series have a steady state")
def test_villanis_posterior_means_are_matched(shared):
    """The figures are those of the package SteadyStateBVAR, which rounds them to 0.01."""
    data = jvar.read_data(shared / "data" / "studies" / "villani_2009.csv").loc[:"2005Q2"]
    names, per_quarter = list(data.columns), np.array([4, 4, 1, 4, 4, 1, 1])[:, None]
    intervals = {
        "intercept": [(2, 3), (1.5, 2.5), (4.5, 5.5), (2, 2.5), (1.7, 2.3), (4, 4.5), (3.85, 4)],
        "early": [(-1, 1), (1.5, 2.5), (1.5, 2.5), (-1, 1), (4.3, 5.7), (3, 5.5), (-0.5, 0.5)],
    }
    to_moments = np.array([[0.5, -1 / 3.92], [0.5, 1 / 3.92]])
    beliefs = {term: ends / per_quarter @ to_moments for term, ends in intervals.items()}
    exog = jvar.event_dummies(data, {"early": (None, "1992Q4")})
    model = jvar.VAR(
        4,
        prior=villanis_prior(data, exog.to_numpy()),
        errors=Jeffreys(1e-6),
        standardize=False,
        prior_mean=dict(zip(names, [0, 0, 0.9, 0, 0, 0.9, 0.9], strict=True)),
        zeros=dict.fromkeys(names[:3], names[3:]),
        steady_state={
            name: {term: one[at] for term, one in beliefs.items()} for at, name in enumerate(names)
        },
    )
    fit = jvar.fit(model, data, exog=exog, draws=5000, chains=2)
    draws = np.concatenate(
        [fit.posterior["steady_state"], fit.posterior["steady_state_shift"][..., 0]], axis=2
    )
    published = [0.58, 0.50, 4.95, 0.58, 0.49, 4.29, 3.92, 0.08, 0.46, 2.02, -0.04, 1.15, 4.46, -0.10]
    error = draws.reshape(40, -1, 14).mean(axis=1).std(axis=0, ddof=1) / 40**0.5
    print(draws.mean(axis=(0, 1)).round(3), error.round(4))
    # Half a unit of rounding, and four standard errors of the difference between two runs of this length.
    assert (np.abs(draws.mean(axis=(0, 1)) - published) < 0.005 + 4 * 2**0.5 * error).all()


HORIZON = 150
ANCHORS = {"prices": {"intercept": (100.2, 0.1), "early": (3.0, 1.0)}, "gdp": (0.0, 0.2)}
MODEL = jvar.VAR(2, prior=jvar.Minnesota(), errors=jvar.Wishart(), prior_mean=0.2, steady_state=ANCHORS)


def shifted_data():
    """Series whose prices are 3 higher at first, with a gap; and a strike, and a dummy that switches on the second row."""
    data = small_data()
    data = (data - data.mean()) / data.std() * [1, 1, 20, 0.1] + [0, 100, 5, 0]
    exog = jvar.event_dummies(
        data, {"strike": data.index[70], "early": tuple(data.index[[1, 40]])}, horizon=HORIZON
    )
    data["prices"] += 3 * exog["early"]
    data.iloc[60, 2] = np.nan
    return data, exog


@pytest.fixture(scope="module")
def fit(tmp_path_factory):
    (data, exog), store = shifted_data(), tmp_path_factory.mktemp("steady") / "run.zarr"
    jvar.fit(MODEL, data.iloc[:-1], exog=exog, draws=100, burn=100, chains=1, solver="precision", store=store)
    return jvar.load(store)


@pytest.mark.parametrize("standardize", [True, False])
def test_the_prior_is_the_stated_one_in_the_units_of_the_data(standardize):
    """The joint-distribution test draws from the sampler's own prior, and so cannot see a wrong unit in it."""
    data = jvar.simulate(3, 40).data * [100, 0.01, 7] + [-50, 3, 1000]
    exog = pd.DataFrame({"early": 4.0 * (np.arange(40) < 10)}, data.index)
    model = jvar.VAR(1, errors=jvar.Wishart(), prior_mean=0, steady_state=SHIFTED, standardize=standardize)
    inputs = inputs_of(model, make_panel(data, lags=1, exog=exog))
    units, spread = inputs.units, data.std().to_numpy()
    prior = steady_prior(SHIFTED, inputs.panel, inputs.standardised[0].series, units, 0)
    np.testing.assert_allclose(prior.mean[0] * units.scale, [1, 0, 0])
    np.testing.assert_allclose(prior.sd[0] * units.scale, [0.7, *2 * spread[1:] / 4])
    np.testing.assert_allclose(units.centre + prior.mean[1] * units.scale, [0.5, -0.2, data["y3"].mean()])
    np.testing.assert_allclose(prior.sd[1] * units.scale, [1.0, 0.3, spread[2]])


def test_the_recorded_coefficients_are_those_of_the_var_about_its_steady_state(fit):
    draw, view = fit.posterior.isel(chain=0, draw=0), first_draw(fit)
    coef, exog = draw["coef"].to_pandas(), fit.exog
    assert list(coef.columns[8:]) == ["strike", "early", "early.L1", "early.L2", "intercept"]
    path = draw["steady_state"].to_numpy() + np.outer(exog["early"], draw["steady_state_shift"][:, 0])
    gaps, lags = view.data[0] - path, coef.to_numpy()
    errors = gaps[2:] - gaps[1:-1] @ lags[:, :4].T - gaps[:-2] @ lags[:, 4:8].T
    errors -= np.outer(exog["strike"].iloc[2:], coef["strike"])
    np.testing.assert_allclose(view.residuals[0], errors, atol=1e-9)
    # The sampler had the same errors, or its covariance would not be theirs.
    np.testing.assert_allclose(np.diag(draw["covariance"]), np.mean(errors**2, axis=0), rtol=0.5)
    assert fit.model == MODEL
    assert "shift with early" in repr(fit)
    assert ("steady state", "rate") in jvar.diagnose(fit).table.index


def test_long_forecasts_and_lasting_shifts_settle_at_the_steady_state(fit):
    future, draw = shifted_data()[1].iloc[119 : 119 + HORIZON].to_numpy(), fit.posterior.isel(chain=0, draw=0)
    value, shift = draw["steady_state"].to_numpy(), draw["steady_state_shift"].to_numpy()[:, 0]
    calm, shifted = (first_draw(fit).mean_path(future + np.array([0, on]))[0] for on in (0, 1))
    np.testing.assert_allclose(calm[-1], value, atol=1e-6)
    # The series follow a shift at once, and not by their own dynamics.
    np.testing.assert_allclose(shifted - calm, np.tile(shift, (HORIZON, 1)), atol=1e-9)
    pulse = jvar.irf(fit, 5, exog="early", draws=[0]).squeeze().transpose(..., "series").to_numpy()
    np.testing.assert_allclose(pulse, np.outer(np.arange(len(pulse)) == 0, shift), atol=1e-9)


def test_the_past_owes_its_shifts_to_the_exogenous_series(fit):
    parts = jvar.historical_decomposition(fit, draws=[0]).squeeze()
    np.testing.assert_allclose(parts.sum("source"), first_draw(fit).data[0, 2:], atol=1e-8)
    late, draw = parts.isel(time=38), fit.posterior.isel(chain=0, draw=0)
    np.testing.assert_allclose(late.sel(source="exogenous"), draw["steady_state_shift"][:, 0], atol=0.05)


def test_chains_go_on_from_an_earlier_fit_in_new_units(fit):
    data, exog = shifted_data()
    later = jvar.fit(MODEL, data.iloc[1:], exog=exog, draws=100, burn=0, init=fit, solver="precision")
    before, after = (one.posterior["steady_state"][0] for one in (fit, later))
    assert (abs(after[0] - before.mean("draw")) < 5 * before.std("draw")).all()


def test_newer_data_keep_the_steady_state_and_their_news_adds_up(fit):
    data, exog = shifted_data()
    data.iloc[-1, :2], exog.iloc[119:, 1] = np.nan, 1.0
    newer = jvar.update(fit, data, exog=exog)
    assert newer.posterior["steady_state"].equals(fit.posterior["steady_state"])
    assert newer.posterior["missing"][..., -1].mean() > 102
    impact = jvar.news(fit, data, series="prices", date=exog.index[121], exog=exog)["impact"].sum()
    paths = [jvar.forecast(one, steps, exog=exog, paths=100) for one, steps in ((fit, 3), (newer, 2))]
    before, after = (float(one.sel(series="prices").isel(time=-1).mean()) for one in paths)
    assert impact == pytest.approx(after - before, abs=0.08)
    exog.iloc[118, 1] = 1.0
    with pytest.raises(ValueError, match="another model and not news"):
        jvar.news(fit, data, series="prices", date=exog.index[121], exog=exog)


def test_a_fan_shows_the_steady_state_of_anchored_series(fit):
    paths = jvar.forecast(fit, 8, exog=shifted_data()[1])

    def dashed(**options):
        axes = jvar.plot.fan(fit, paths, **options).axes
        return [[line.get_ydata()[0] for line in ax.lines if line.get_linestyle() == "--"] for ax in axes]

    medians = fit.posterior["steady_state"].median(["chain", "draw"]).to_numpy()
    assert dashed() == [[pytest.approx(medians[0])], [pytest.approx(medians[1])], [], []]
    assert dashed(steady_state=False) == [[]] * 4


@pytest.mark.slow
def test_a_backtest_keeps_a_shift_that_has_not_varied_yet():
    data = small_data().iloc[:44, :2]
    data = (data - data.mean()) / data.std()
    exog = jvar.event_dummies(data, {"early": (None, data.index[41])})
    data["prices"] += 30 * exog["early"]
    anchors = {"prices": {"intercept": (0, 0.1), "early": (30, 1)}}
    model = jvar.VAR(1, errors=jvar.Wishart(), prior_mean=0, steady_state=anchors)
    result = jvar.backtest({"var": model}, data, start=data.index[41], exog=exog, draws=100, burn=100)
    np.testing.assert_allclose(result["forecast"].sel(series="prices").squeeze(), [30, 0, 0], atol=3)


def warned(data, anchors, exog=None):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        checked_panel(jvar.VAR(2, errors=jvar.Wishart(), prior_mean=0, steady_state=anchors), data, exog=exog)
    return " ".join(str(one.message) for one in caught)


def test_an_anchor_that_a_unit_root_may_meet_gets_a_warning():
    data, exog = shifted_data()
    walk = pd.Series(np.random.default_rng(0).normal(size=len(data)).cumsum(), data.index)
    assert not warned(data, ANCHORS, exog)
    assert not warned(data.assign(jobs=walk), ANCHORS, exog)
    assert "look non-stationary: gdp" in warned(data.assign(gdp=walk), ANCHORS, exog)
    assert "these trend: jobs" in warned(data.assign(jobs=walk + np.arange(len(data))), ANCHORS, exog)
    assert "gdp is anchored at 2 and averages" in warned(data, {"gdp": (2, 0.25)})
    assert not warned(data, {"gdp": (2, 2)})
    assert "shift of prices with early" in warned(data, {"prices": {"early": (-3, 1)}}, exog)
    assert "do not stay near 0: Q2, Q3, Q4" in warned(data, {"gdp": (0, 1)}, jvar.seasonal_dummies(data))


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"steady_state": 2}, "mean and the standard deviation"),
        ({"steady_state": {"gdp": 2}}, "mean and the standard deviation"),
        ({"steady_state": {"gdp": (2, 0)}}, "standard deviation of gdp's steady state"),
        ({"steady_state": {"gdp": (np.nan, 1)}}, "mean of gdp's steady state"),
        ({"steady_state": {"gpd": (0, 1)}}, "names gpd"),
        ({"steady_state": {"gdp": {"late": (0, 1)}}}, "shifts with late"),
        ({"steady_state": {"gdp": {"early": (0, 1)}}}, "early is missing at"),
        ({"steady_state": ANCHORS, "intercept": False}, "leave out intercept="),
        ({"steady_state": ANCHORS, "prior": jvar.ConjugateMinnesota()}, "take Minnesota"),
    ],
)
def test_a_steady_state_that_cannot_be_is_refused(settings, message):
    data, exog = shifted_data()
    with pytest.raises(ValueError, match=message):
        jvar.fit(jvar.VAR(2, errors=jvar.Wishart(), **settings), data, exog=exog.iloc[2:])


def test_the_command_line_reads_a_steady_state_from_words_and_tables(tmp_path):
    names = list(small_data().columns)
    table = {"steady-state": {"prices": {"intercept": [100.2, 0.1], "early": [3, 1]}, "gdp": [0, 0.2]}}
    for options in (
        ModelOptions(steady_state=["prices=100.2,0.1", "gdp=0,0.2", "prices:early=3,1"]),
        ModelOptions.from_table(table),
        ModelOptions(**settings_of(table, flag_types(ModelOptions), tmp_path)),
    ):
        model = options.build(names)
        assert model.steady_state == ANCHORS
        assert hash(decode(encode(model))) == hash(model)
    for words, message in ((["gdp=two,1"], "NAME=MEAN,SD"), (["gdp=1,1", "gdp=2,1"], "two values")):
        with pytest.raises(ValueError, match=message):
            ModelOptions(steady_state=words).build(names)
