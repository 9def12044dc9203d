import jax
import numpy as np
import pandas as pd
import pytest

import jvar
from jvar.data.panel import make_panel
from jvar.fitting.sampler import make_sampler
from jvar.fitting.starting import Start, carry_over
from jvar.results.checkpoint import Checkpoint
from jvar.sampling import Sweep
from jvar.sampling.binding import Options
from jvar.sampling.chains import sampling_context
from jvar.sampling.imputation import find_gaps
from jvar.sampling.missing import observe
from jvar.sampling.state import by_name
from tests.fits import ERROR_MODELS, sampled_fit
from tests.fitting.cases import DATA, FACTOR, PLAIN, assert_same_fit
from tests.outside import Hold


def carried_records(model, earlier, later, exog=None, pad_to=0):
    """The records of random states on the earlier data, and of those states carried over to the later."""
    rng = np.random.default_rng(0)
    with sampling_context():
        old, new = (
            make_sampler(model, make_panel(data, lags=1, exog=exog), Options(pad_to=pad_to))
            for data in (earlier, later)
        )
        states = jax.tree.map(
            lambda like: rng.uniform(0.1, 0.9, (1, *like.shape)).astype(like.dtype), old.state_like
        )
        carried, afresh = carry_over(new, Start(old.checkpoint(0, states), old.panel), 1)
        assert not afresh
        return [
            jax.device_get(
                jax.jit(sampler.kernel.record)(jax.tree.map(lambda leaf: leaf[0], state), sampler.problem)
            )
            for sampler, state in ((old, states), (new, states._replace(**carried)))
        ]


@pytest.mark.parametrize(
    ("errors", "intercept"), [*((name, True) for name in ERROR_MODELS), ("factor", False)]
)
def test_carried_chains_mean_the_same_in_the_data_units_and_dates(errors, intercept):
    # The 20 shocks of the factor model are as many as the padded rows, so a path cannot be told by its length.
    data = pd.DataFrame(np.random.default_rng(0).normal(size=(24, 18)) * np.arange(1, 25)[:, None] + 50)
    data.iloc[1, 0] = data.iloc[9, 2] = data.iloc[15, 1] = data.iloc[21, 3] = data.iloc[22, 3] = np.nan
    model = jvar.VAR(1, errors=ERROR_MODELS[errors], prior=jvar.Normal(), prior_mean=1, intercept=intercept)
    before, after = carried_records(
        model, data[:20], data[3:23], pd.DataFrame({"trend": np.arange(24.0)}), 21
    )
    np.testing.assert_allclose(after.pop("missing")[:2], before["missing"][1:3])
    for name, values in after.items():
        if "time" in model.errors.dims.get(name, ()):
            np.testing.assert_allclose(values[:16], before[name][3:19])
            np.testing.assert_allclose(values[16:], np.tile(before[name][18], (4, 1)))
        else:
            np.testing.assert_allclose(values, before[name], rtol=1e-7, atol=1e-9)


def test_a_series_with_a_new_base_keeps_its_regressions():
    model, unit = jvar.VAR(1, errors=jvar.Wishart(), prior=jvar.Normal()), np.array([1, 1000, 1, 1])
    before, after = carried_records(model, DATA[:100], DATA * unit + [0, 0, 50, 0])
    np.testing.assert_allclose(after["covariance"], before["covariance"] * np.outer(unit, unit))
    np.testing.assert_allclose(after["coef"][:, :4], before["coef"][:, :4] * unit[:, None] / unit)


@pytest.mark.parametrize("count", [1, 16, 17, 192, 193, 300])
def test_padding_leaves_every_real_cell_in_one_block_and_the_spare_ones_in_none(count):
    rng = np.random.default_rng(0)
    values = rng.normal(size=(200, 8))
    values.flat[rng.choice(np.arange(8, 1592), count, replace=False)] = np.nan
    gaps = observe(values, padding=1).gaps
    for order in gaps.blocks:
        assert sorted(order[order < len(gaps.row)]) == list(range(count))
    np.testing.assert_array_equal(gaps.row[:count], find_gaps(values).row)
    assert np.all(gaps.row[count:] == 200)


def test_each_chain_starts_where_its_earlier_one_ended():
    earlier = sampled_fit()
    later = jvar.fit(FACTOR, DATA, init=earlier, sweep=Sweep((Hold(),)), draws=1, burn=0)
    for analysis in (jvar.fitted, jvar.volatility):
        np.testing.assert_allclose(analysis(later)[:, 0], analysis(earlier)[:, -1])


def test_chains_from_an_earlier_fit_do_not_rejoin_its_draws():
    earlier = jvar.fit(PLAIN, DATA, draws=200, burn=0, chains=1)
    later = jvar.fit(PLAIN, DATA, draws=200, burn=0, init=earlier)
    paths = [one.posterior["coef"][0, :, 0, 0] for one in (earlier, later)]
    assert abs(np.corrcoef(paths)[0, 1]) < 5 / np.sqrt(200)


def test_a_run_from_a_loaded_fit_is_the_same_and_resumes_only_from_that_fit(tmp_path):
    earlier = jvar.fit(PLAIN, DATA, draws=5, burn=0, chains=2, store=tmp_path / "earlier")
    revised, run = DATA * 1.01, {"burn": 2, "store": tmp_path / "later"}
    jvar.fit(PLAIN, revised, init=earlier, draws=3, **run)
    resumed = jvar.fit(PLAIN, revised, init=jvar.load(tmp_path / "earlier"), draws=6, **run)
    assert_same_fit(resumed, jvar.fit(PLAIN, revised, init=earlier, draws=6, burn=2))
    with pytest.raises(ValueError, match="pass the same init"):
        jvar.fit(PLAIN, revised, draws=9, chains=2, **run)


def test_more_chains_than_the_earlier_fit_had_are_warned_of():
    earlier = jvar.fit(PLAIN, DATA, draws=2, burn=0, chains=1)
    with pytest.warns(UserWarning, match="1 of the 3 chains"):
        later = jvar.fit(PLAIN, DATA, draws=1, burn=0, chains=3, init=earlier)
    assert len(np.unique(later.posterior["coef"][:, 0, 0, 0])) == 3


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"model": PLAIN}, "another model"),
        ({"data": DATA.iloc[:, ::-1]}, "has the series gdp, prices"),
        ({"exog": np.arange(120.0)}, "no exogenous series"),
        ({"data": DATA.reset_index(drop=True)}, "quarterly"),
        ({"data": DATA.assign(rate=DATA["rate"].cumsum())}, "other values of rate"),
        ({"init": "run.zarr"}, "must be a fit, not a str"),
    ],
)
@pytest.mark.filterwarnings("ignore:.*non-stationary")
def test_an_earlier_fit_that_does_not_suit_is_refused(change, message):
    with pytest.raises(jvar.SettingError, match=message):
        jvar.fit(**{"model": FACTOR, "data": DATA, "init": sampled_fit()} | change)


def test_a_checkpoint_of_format_1_gets_its_names_in_the_order_of_that_release():
    model = jvar.VAR(1, prior=jvar.Normal(), errors=jvar.FactorSV(0))
    with sampling_context():
        like = by_name(make_sampler(model, make_panel(DATA[["gdp"]][:4], lags=1)).state_like)
    # The release wrote deviation, loadings, factors, log_variance, mu, phi, sigma and fault, under this layout.
    row = np.array([[0.5, 0.1, -1, -2, -3, 4, 0.9, 0.2, 0]])
    arrays = Checkpoint.from_rows(row, {"sweeps": 7, "layout": "8c567a7926f31e42"}).named(like).arrays
    assert [arrays[f"errors.volatility.{name}"].item() for name in ("mu", "phi", "sigma")] == [4, 0.9, 0.2]
    assert arrays["errors.volatility.log_variance"].ravel().tolist() == [-1, -2, -3]
