import numpy as np
import pandas as pd
import pytest

import jvar
from jvar.data.panel import make_panel
from jvar.fitting.sampler import make_sampler
from jvar.results.store_root import read_facts
from jvar.sampling.binding import Options
from jvar.sampling.chains import sampling_context
from tests.mixed import monthly_levels, publish

pytestmark = pytest.mark.filterwarnings("ignore::jvar.ConvergenceWarning")

MODEL = jvar.VAR(2, prior=jvar.Minnesota(), errors=jvar.Wishart())
GIVEN = {"transforms": "logdiff", "aggregate": {"gdp": "mean"}}
RUN = {"chains": 2, "burn": 100, "progress": False}
LEVELS = monthly_levels(240)


def tables(levels=LEVELS):
    """Sales have a hole and a ragged edge, and the last quarter of GDP is not out."""
    monthly = levels[["jobs", "sales"]].copy()
    monthly.iloc[[100, 101, -1], 1] = np.nan
    return [monthly, publish(levels["gdp"], "Q", "mean", geometric=True).iloc[:-1]]


@pytest.fixture(scope="module")
def fit():
    return jvar.fit(MODEL, tables(), **GIVEN, **RUN, draws=200)


def assert_reproduces(fit, monthly, quarters):
    """By the model's own values, which no later step has patched."""
    growth = jvar.imputed(fit).to_numpy().reshape(-1, *fit.data.shape)
    logs = pd.DataFrame(np.cumsum(growth[..., 2], axis=1).T, fit.data.index).reindex(
        monthly.index, fill_value=0
    )
    drawn = publish(logs, "Q", "mean").diff().loc[quarters.index[1:]]
    np.testing.assert_allclose(drawn.sub(np.diff(np.log(quarters)), axis=0), 0, atol=1e-13)
    across = np.log(monthly["sales"].iloc[102] / monthly["sales"].iloc[99])
    np.testing.assert_allclose(growth[:, 99:102, 1].sum(axis=1), across, atol=1e-14)
    assert growth[:, 99:102, 1].std(axis=0).min() > 1e-3 < growth[..., 2].std(axis=0).min()


def test_every_draw_aggregates_to_the_published_values(fit):
    assert_reproduces(fit, *tables())


def test_the_indicators_bring_the_months_nearer_to_the_truth_than_an_even_split(fit):
    truth = np.log(LEVELS["gdp"]).diff().iloc[3:-6]
    drawn = jvar.imputed(fit, series="gdp").mean(["chain", "draw"])[:, 0].to_series()
    even = (fit.data["gdp"] / 3).shift(-1).bfill()
    assert (drawn - truth).std() < 0.95 * (even - truth).std()


def test_a_store_resumes_to_the_same_draws_and_knows_its_published_values(fit, tmp_path):
    store = tmp_path / "fit.zarr"
    jvar.fit(MODEL, tables(), **GIVEN, **RUN, draws=80, store=store)
    jvar.fit(
        MODEL, fit.levels, transforms=fit.transforms, aggregate=fit.aggregate, **RUN, draws=200, store=store
    )
    loaded = jvar.load(store)
    assert loaded.posterior.equals(fit.posterior)
    assert jvar.forecast(loaded, 3, frequency="Q").equals(jvar.forecast(fit, 3, frequency="Q"))
    monthly, quarters = tables()
    quarters.loc["2010Q2"] *= 1.001
    with pytest.raises(ValueError, match="other data, in which gdp differs at 2010-06"):
        jvar.fit(MODEL, [monthly, quarters], **GIVEN, **RUN, draws=300, store=store)
    assert read_facts(store)["draws"] == 200


def test_chains_from_an_earlier_fit_meet_the_revised_values_at_once(fit):
    monthly, quarters = tables()
    quarters.iloc[-8:] *= np.linspace(1, 1.004, 8)
    monthly.iloc[102, 1] *= 1.003
    again = jvar.fit(MODEL, [monthly, quarters], **GIVEN, init=fit, burn=0, draws=200, progress=False)
    assert_reproduces(again, monthly, quarters)
    with pytest.raises(ValueError, match='init has gdp aggregated as a "mean"'):
        jvar.fit(MODEL, tables(), transforms="logdiff", aggregate={"gdp": "sum"}, init=fit)


def test_windows_with_padded_rows_have_one_shape():
    def shapes(rows):
        panel = make_panel(tables(LEVELS.iloc[:rows]), lags=2, **GIVEN)
        with sampling_context():
            context = make_sampler(MODEL, panel, Options(pad_to=250)).problem.contexts["missing values"]
        return [np.shape(one) for part in context[1:] for one in part]

    assert shapes(200) == shapes(204) == shapes(240)


def test_the_conjugate_prior_is_refused():
    with pytest.raises(ValueError, match=r"rows of gdp are never seen. Take Minnesota\(\)"):
        jvar.fit(jvar.VAR(2, prior=jvar.ConjugateMinnesota(), errors=jvar.Wishart()), tables(), **GIVEN)


def test_nothing_takes_a_published_quarter_for_one_month(fit):
    actual = pd.DataFrame(0.001, pd.period_range("2020-01", periods=3, freq="M"), ["jobs", "sales", "gdp"])
    with pytest.raises(ValueError, match="published value of gdp speaks of several rows"):
        jvar.log_score(fit, actual)
    assert jvar.log_score(fit, actual.assign(gdp=np.nan), paths=1).notna().all()
    assert np.isnan(jvar.plot.fitted(fit, "gdp", draws=5).axes[0].lines[-1].get_ydata()).all()
    with pytest.raises(ValueError, match="single rows of gdp never"):
        jvar.irf(fit, 2, identify=jvar.Proxy(LEVELS["jobs"].diff()))
