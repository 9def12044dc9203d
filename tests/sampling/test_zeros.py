import dataclasses

import jax
import numpy as np
import pytest

import jvar
from jvar.cli.model_options import ModelOptions
from jvar.cli.toml_tables import flag_types, settings_of
from jvar.priors import Layout
from jvar.regression import Collapsed
from jvar.report.model_words import mean_in_words
from jvar.results.model_json import decode, encode
from jvar.sampling import choice
from jvar.sampling.units import lag_matrix
from jvar.testing import joint_distribution_test
from tests.fits import small_data

ZEROS = {"y1": ["y2", "y3"], "y2": ["y2"]}
SV = jvar.SV(mu=(0, 1), phi=(8, 4), sigma=0.5)
PLAIN = jvar.FactorSV(0, jvar.Constant(3, 2))
BLOCKS = dict.fromkeys(["gdp", "prices"], ("rate", "jobs"))


def joint_test(prior, errors, solver, **options):
    model = jvar.VAR(2, prior=prior, errors=errors, intercept=1.0, prior_mean={"y1": 0.5}, zeros=ZEROS)
    result = joint_distribution_test(model, solver=solver, **options)
    print(result)
    assert np.isfinite(result.scores).all()
    return result


@pytest.mark.thorough
def test_zeros_keep_the_joint_distribution():
    assert joint_test(jvar.Horseshoe("own-cross-lag"), PLAIN, Collapsed(block=2))


@pytest.mark.slow
@pytest.mark.parametrize(
    ("prior", "errors", "solver"),
    [
        (jvar.DirichletLaplace("learn", floor=1e-6), PLAIN, Collapsed(block=6)),
        (jvar.R2D2("learn", b=2), PLAIN, "bhattacharya"),
        (jvar.SSVS(0.3, 3, inclusion=(2, 3)), PLAIN, Collapsed(block=2)),
        (jvar.Minnesota(hyperprior=(2, 4)), jvar.Wishart(3), "joint"),
    ],
    ids=["dl", "r2d2", "ssvs", "minnesota"],
)
def test_zeros_keep_the_joint_distribution_under_other_priors(prior, errors, solver, monkeypatch):
    monkeypatch.setattr(choice, "_DIRECTIONS", 0)
    assert joint_test(prior, errors, solver)


@pytest.mark.slow
def test_zeros_that_count_in_the_global_scale_are_caught():
    class Counting(jvar.Minnesota):
        def prepare(self, layout):
            return super().prepare(dataclasses.replace(layout, mask=np.ones_like(layout.mask)))

    assert not joint_test(Counting(hyperprior=(2, 4)), PLAIN, "precision", chains=1000)


def test_zeros_are_exact_and_stay_so_in_a_store_and_on_longer_data(tmp_path):
    data = small_data()
    data.iloc[50, 2] = np.nan
    model = jvar.VAR(2, errors=jvar.Wishart(), prior_mean=0.5, zeros=BLOCKS | {"jobs": "jobs"})
    run = {"draws": 20, "chains": 1, "keep_local": True, "solver": "precision"}
    jvar.fit(model, data.iloc[:-1], burn=20, store=tmp_path / "run.zarr", **run)
    first = jvar.load(tmp_path / "run.zarr")
    assert first.model == model
    fit = jvar.fit(model, data.iloc[1:], burn=0, init=first, **run)
    held = np.tile([[0, 0, 1, 1], [0, 0, 1, 1], [0, 0, 0, 0], [0, 0, 0, 1]], 2).astype(bool)
    for name in ("coef", "prior_variance"):
        assert ((fit.posterior[name].to_numpy()[..., :8] == 0) == held).all()
    responses = jvar.irf(fit, 6)
    assert not responses.sel(series=["gdp", "prices"], shock=["rate", "jobs"]).any()
    assert responses.sel(series="rate", shock="gdp").all()


def test_the_starting_state_has_the_zeros():
    with jax.enable_x64(True):
        sampler = jvar.gibbs(jvar.VAR(1, errors=jvar.Wishart(), zeros=BLOCKS), small_data())
        assert not jax.jit(sampler.init)(jax.random.key(0)).deviation[:2, 2:4].any()


def test_the_scales_of_ssvs_are_those_of_the_restricted_regressions():
    series = small_data().to_numpy()

    def unit(series, mask):
        count, regressors = len(mask), np.column_stack([lag_matrix(series, 1), np.ones(len(series) - 1)])
        return (
            jvar.SSVS().prepare(Layout(mask, np.ones(count, int), np.arange(count), series, regressors)).unit
        )

    mask = np.ones((4, 4), bool)
    whole = unit(series, mask)
    mask[:2, 2:] = False
    np.testing.assert_allclose(unit(series, mask)[:2, :2], unit(series[:, :2], mask[:2, :2]))
    np.testing.assert_allclose(unit(series, mask)[2:], whole[2:])


def test_a_model_with_zeros_is_a_value_and_one_without_is_stored_as_before():
    one, other = (jvar.VAR(1, errors=PLAIN, zeros={"a": out, "b": []}) for out in (["c", "b"], {"b", "c"}))
    assert one == other == decode(encode(one))
    assert hash(one) == hash(other)
    assert "zeros" not in encode(jvar.VAR(1, errors=PLAIN, zeros={}))["settings"]
    assert "the past of b, c is left out for a" in mean_in_words(one)


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"zeros": ["gdp"]}, "for an equation"),
        ({"zeros": {"gdp": 3}}, "for an equation"),
        ({"zeros": {"gdp": "gdp"}, "prior_mean": {"gdp": 1}}, "own lags of gdp"),
        ({"zeros": BLOCKS, "prior": jvar.ConjugateMinnesota()}, "same regressors in every equation"),
        ({"zeros": {"gdp": "rat"}}, "zeros names rat"),
    ],
)
def test_zeros_that_cannot_be_are_refused(settings, message):
    with pytest.raises(jvar.SettingError, match=message):
        jvar.fit(jvar.VAR(1, errors=jvar.Wishart(), **settings), small_data())


def test_the_command_line_reads_zeros_from_words_and_tables(tmp_path):
    names, table = list(small_data().columns), {"zeros": {"gdp": ["rate", "jobs"], "prices": "rate,jobs"}}
    for options in (
        ModelOptions(zeros=["gdp,prices=rate", "gdp,prices=jobs"]),
        ModelOptions.from_table(table),
        ModelOptions(**settings_of(table, flag_types(ModelOptions), tmp_path)),
    ):
        assert options.build(names).zeros == dict.fromkeys(BLOCKS, ("jobs", "rate"))
    for word, message in (
        ("gdp", "EQUATIONS=SERIES"),
        ("gdp=rat", "did you mean rate"),
        ("gdp=", "at least one"),
    ):
        with pytest.raises(ValueError, match=message):
            ModelOptions(zeros=[word]).build(names)
