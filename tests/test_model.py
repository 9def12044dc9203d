import jax
import numpy as np
import pytest

import jvar
from jvar.fitting.sampler import checked_panel, make_sampler
from jvar.sampling.binding import Options
from jvar.sampling.chunk import run_chunk
from tests.fits import small_data

PRIORS = [
    jvar.DirichletLaplace(),
    jvar.Horseshoe("own-cross-lag"),
    jvar.NormalGamma(a="learn", groups="regressor"),
    jvar.R2D2(groups="equation"),
    jvar.SSVS(inclusion=(1, 1)),
    jvar.Minnesota(),
    jvar.MinnesotaHorseshoe(),
    jvar.Normal(),
    jvar.Fixed(),
]
ERRORS = [jvar.FactorSV(), jvar.CholeskySV(), jvar.OrderInvariantSV(), jvar.Wishart()]
PAIRS = [(prior, errors) for prior in PRIORS for errors in ERRORS] + [
    (jvar.ConjugateMinnesota(), jvar.Wishart())
]


def name(part):
    return type(part).__name__


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:.*heteroskedasticity")
@pytest.mark.parametrize(("prior", "errors"), PAIRS, ids=name)
def test_every_pair_fits_forecasts_saves_and_loads(prior, errors, tmp_path):
    model = jvar.VAR(2, prior=prior, errors=errors)
    fit = jvar.fit(model, small_data(), draws=20, burn=20, chains=2)
    paths = jvar.forecast(fit, 3)
    assert np.isfinite(paths).all()
    jvar.save(fit, tmp_path / "fit.zarr")
    loaded = jvar.load(tmp_path / "fit.zarr")
    assert loaded.model == model
    assert loaded.posterior.identical(fit.posterior)
    assert jvar.forecast(loaded, 3).identical(paths)


# Between them, these hold every prior, error model, volatility and solver, and gaps.
LOWERED = [
    (PRIORS[0], jvar.FactorSV(6), "collapsed"),
    (PRIORS[1], jvar.CholeskySV(volatility=jvar.SV(outliers=True)), "collapsed"),
    (PRIORS[2], jvar.OrderInvariantSV(), "bhattacharya"),
    (PRIORS[3], jvar.FactorSV(1, jvar.SV(student_t=True)), "precision"),
    *((prior, jvar.FactorSV(0, jvar.Constant()), "collapsed") for prior in PRIORS[4:7]),
    *((prior, jvar.Wishart(), "auto") for prior in (*PRIORS[7:], jvar.ConjugateMinnesota())),
]


@pytest.mark.thorough
@pytest.mark.parametrize(("prior", "errors", "solver"), LOWERED, ids=name)
def test_a_chunk_of_sweeps_lowers_for_cuda_and_never_calls_the_host(prior, errors, solver):
    data = jvar.simulate(8, 30).data
    if solver != "auto":
        data.iloc[-1, 0] = np.nan
    model = jvar.VAR(1, prior=prior, errors=errors, prior_mean=0)
    with jax.enable_x64(True):
        sampler = make_sampler(model, checked_panel(model, data), Options(solver))

        def chunk(problem, state):
            prepared, zero = sampler.kernel.prepare(problem), np.int32(0)
            return run_chunk(sampler.kernel, prepared, zero, zero, np.ones(2, np.int32), zero, state)

        traced = jax.jit(chunk).trace(sampler.problem, sampler.state_like)
        text = traced.lower(lowering_platforms=("cuda",)).as_text()
    assert "stablehlo.while" in text
    assert "callback" not in text
    assert "lapack" not in text


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: jvar.VAR(-1, errors=jvar.Wishart()), "lags"),
        (lambda: jvar.VAR(1.5, errors=jvar.Wishart()), "lags"),
        (lambda: jvar.VAR(1, errors=jvar.FactorSV), "errors must be"),
        (lambda: jvar.VAR(1, errors=jvar.Wishart(), prior="horseshoe"), "prior must be"),
        (lambda: jvar.VAR(1, errors=jvar.Wishart(), intercept=-1), "intercept"),
        (lambda: jvar.VAR(1, errors=jvar.Wishart(), prior_mean={"gdp": np.nan}), "prior_mean"),
        (lambda: jvar.VAR(1, errors=jvar.FactorSV(), prior=jvar.ConjugateMinnesota()), "Wishart"),
        (lambda: jvar.CholeskySV(prior=jvar.ConjugateMinnesota()), "triangle's prior"),
        (lambda: jvar.OrderInvariantSV(volatility=jvar.Constant()), "Wishart"),
        (lambda: jvar.FactorSV(factors=-1), "factors"),
        (lambda: jvar.DirichletLaplace(a=0), "a, unless"),
        (lambda: jvar.DirichletLaplace(floor=0), "floor"),
        (lambda: jvar.Horseshoe(groups="lag"), "groups"),
        (lambda: jvar.SSVS(spike=1, slab=0.1), "slab"),
        (lambda: jvar.SSVS(inclusion=1), "inclusion"),
        (lambda: jvar.SV(mu=(0, -1)), "mu"),
        (lambda: jvar.SV(outliers=True, student_t=True), "choose one"),
    ],
)
def test_impossible_settings_are_refused_by_name_when_the_model_is_built(build, message):
    with pytest.raises(ValueError, match=message):
        build()


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"errors": jvar.FactorSV(5)}, "more than the 4 series"),
        (
            {"errors": jvar.Wishart(), "prior": jvar.Horseshoe(groups=np.zeros((4, 9), int))},
            r"shape \(4, 8\)",
        ),
        ({"errors": jvar.Wishart(), "prior_mean": {"GDP": 1}}, "GDP"),
    ],
)
def test_settings_that_do_not_suit_the_data_are_refused_before_sampling(settings, message):
    with pytest.raises(ValueError, match=message):
        jvar.fit(jvar.VAR(2, **settings), small_data())


def test_a_model_is_an_immutable_value():
    def build():
        return jvar.VAR(
            2, prior=jvar.R2D2(groups=np.eye(2, 4, dtype=int)), errors=jvar.FactorSV(), prior_mean={"a": 1}
        )

    assert build() == build()
    assert hash(build()) == hash(build())
    with pytest.raises(AttributeError):
        build().lags = 3
