import pickle

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest

import jvar
from jvar import blocks
from jvar.error_models import ErrorModel
from jvar.fitting.sampler import checked_panel, make_sampler
from jvar.regression import Precision
from jvar.sampling import Sweep
from jvar.sampling.binding import Options
from jvar.variances import Volatility
from tests.fitting.cases import DATA, PLAIN, RUN, assert_same_fit
from tests.outside import ByHand, Common, Dense, Drifting, Hold, Stretch

EDITED = Sweep().replace("coefficients", ByHand()).add(Stretch(0.02))


def test_an_error_model_from_outside_fits_forecasts_scores_and_saves(tmp_path):
    rng = np.random.default_rng(0)
    data = pd.DataFrame(rng.normal(0, [5.0, 0.1], (401, 2)), columns=["wide", "narrow"])
    model = jvar.VAR(1, prior=jvar.Normal(0.1), errors=Common(sigma=0.02), prior_mean=0)
    fit = jvar.fit(model, data[:400], draws=1000, burn=200, chains=2, store=tmp_path / "run")
    # The standard deviation of 2,000 paths has an error of 1.6%, and the posterior is within 1% of the sample's.
    for found in (
        jvar.volatility(fit).mean(["chain", "draw", "time"]),
        jvar.forecast(fit, 1).std(["chain", "draw"])[0],
    ):
        np.testing.assert_allclose(found, data[:400].std(), rtol=0.08)
    z = (data.iloc[400] - data[:400].mean()) / data[:400].std()
    expected = -np.sum(z**2 / 2 + np.log(data[:400].std() * np.sqrt(2 * np.pi)))
    assert abs(jvar.log_score(fit, data[400:]).item() - expected) < 0.2
    assert jvar.irf(fit, 2).shape == (2, 1000, 3, 2, 2)
    assert_same_fit(jvar.load(tmp_path / "run", types=[Common]), fit)
    with pytest.warns(UserWarning, match="Common cannot carry over"):
        jvar.fit(model, data[1:], init=fit, draws=1, burn=0)


@pytest.mark.parametrize(("base", "part"), [(ErrorModel, Common), (Volatility, Drifting)])
def test_variances_that_analyses_could_not_find_are_refused(base, part):
    silent = type("Silent", (part,), {"log_variance": base.log_variance})
    with pytest.raises(ValueError, match="Silent records no 'log_variance'"):
        silent()


def recording(**records):
    class Recording(jvar.Normal):
        def record(self, state, context):
            return {name: jnp.ones(shape) for name, shape in records.items()}

    return Recording()


def declaring(**dims):
    return type("Declaring", (Common,), {"dims": property(lambda self: dims)})()


@pytest.mark.parametrize(
    ("prior", "errors", "message"),
    [
        (recording(phi=()), jvar.FactorSV(), "Recording and FactorSV both record 'phi'"),
        (recording(coef=()), jvar.Wishart(), "both record 'coef'"),
        (recording(odd=(4, 3)), jvar.Wishart(), r"'odd' with the shape \(4, 3\).*no dimensions"),
        (recording(a=(2,), b=(3,)), jvar.Wishart(), "'group' has the length 2"),
        (recording(equation=()), jvar.Wishart(), "named like a dimension"),
        (jvar.Normal(), declaring(h=("time",)), "Declaring records 'sd'.*no dimensions"),
        (jvar.Normal(), declaring(h=("time", "shock"), sd=("series",)), "a name for each axis"),
        (jvar.Normal(), declaring(h=("series",), sd=("series",)), "'series' has the length 4"),
        (jvar.Normal(), declaring(h=("time",), sd=("time",)), "'time' has the length 118"),
    ],
)
def test_records_that_clash_or_belie_their_dimensions_are_refused_before_sampling(prior, errors, message):
    with pytest.raises(ValueError, match=message):
        jvar.fit(jvar.VAR(2, prior=prior, errors=errors), DATA)


def test_an_edited_sweep_has_fits_chains_store_and_analyses(tmp_path):
    whole = jvar.fit(PLAIN, DATA, sweep=EDITED, draws=40, **RUN)
    jvar.fit(PLAIN, DATA, sweep=EDITED, draws=15, store=tmp_path / "run", **RUN)
    assert_same_fit(jvar.fit(PLAIN, DATA, sweep=EDITED, draws=40, store=tmp_path / "run", **RUN), whole)
    assert_same_fit(jvar.load(tmp_path / "run"), whole)
    counts = whole.posterior["stretches"].to_numpy()
    assert np.all((counts[:, -1] > counts[:, 0]) & (counts[:, -1] < 85))
    assert jvar.forecast(whole, 2).shape == (2, 40, 2, 4)
    for other in (None, Sweep().replace("coefficients", ByHand()).add(Stretch(0.03))):
        with pytest.raises(ValueError, match=r"holds a run with sweep=.*Stretch\(step=0.02\)"):
            jvar.fit(PLAIN, DATA, sweep=other, draws=50, store=tmp_path / "run", **RUN)
    later = jvar.fit(PLAIN, DATA, sweep=EDITED, init=whole, draws=1, burn=0)
    assert np.all(later.posterior["stretches"][:, 0] >= counts[:, -1])


def test_a_replaced_move_does_not_run_and_its_part_is_still_recorded():
    with jax.enable_x64(True):
        sampler = jvar.gibbs(PLAIN, DATA, sweep=Sweep().replace("error model", Hold()))
        start = jax.jit(sampler.init)(jax.random.key(0))
        state, draw = jax.jit(sampler.step)(jax.random.key(1), start)
        assert np.array_equal(state.errors, start.errors)
        assert not np.array_equal(state.deviation, start.deviation)
        assert set(draw) == {"coef", "covariance"}
        assert pickle.loads(pickle.dumps(jax.device_get(state)))._fields == state._fields


def test_a_solver_from_outside_is_named_in_the_run_and_a_built_in_one_by_its_word():
    with jax.enable_x64(True):
        names = [
            make_sampler(PLAIN, checked_panel(PLAIN, DATA), Options(one)).solver
            for one in (Dense(), Precision())
        ]
    assert names == ["Dense()", "precision"]


@pytest.mark.parametrize(
    ("update", "message"),
    [
        (lambda state: state.deviation, "must return the whole state"),
        (
            lambda state: state._replace(deviation=state.deviation.T),
            r"state.deviation from float64 of shape \(4, 9\)",
        ),
        (lambda state: state._replace(hold=1.0), "state.hold from nothing"),
    ],
)
def test_a_move_that_changes_the_form_of_the_state_is_named(update, message):
    block = type("Bad", (Hold,), {"update": lambda self, key, state, problem: update(state)})()
    with pytest.raises(ValueError, match=f"Bad.*{message}"):
        jvar.fit(PLAIN, DATA, sweep=Sweep().add(block), draws=1, burn=0)


@pytest.mark.parametrize(
    ("edit", "message"),
    [
        (lambda: Sweep().replace("coefs", Hold()), "no move 'coefs'.*'coefficients'"),
        (lambda: Sweep().add(Hold(), after="errors"), "no move 'errors'"),
        (lambda: Sweep().add(Hold), "an instance"),
        (lambda: Sweep().add(Hold()).add(Hold()), "Two blocks"),
        (lambda: Sweep().add(type("Named", (Hold,), {"name": "errors"})()), "Named needs a class attribute"),
        (lambda: jvar.fit(PLAIN, DATA, sweep=[Hold()]), "must be a jvar.sampling.Sweep"),
        (
            lambda: jvar.fit(
                jvar.VAR(1, prior=jvar.ConjugateMinnesota(), errors=jvar.Wishart()), DATA, sweep=EDITED
            ),
            "at once",
        ),
    ],
)
def test_impossible_edits_are_refused(edit, message):
    with pytest.raises(ValueError, match=message):
        edit()


def test_the_sweeps_of_the_built_in_models_call_every_public_block(monkeypatch):
    called, steps = set(), vars(blocks).copy()
    for name in blocks.__all__:

        def watched(*arguments, name=name, **options):
            called.add(name)
            return steps[name](*arguments, **options)

        monkeypatch.setattr(blocks, name, watched)
    plain = jvar.FactorSV(0, jvar.Constant())
    for prior, errors, solver in [
        (jvar.DirichletLaplace(), jvar.FactorSV(), "collapsed"),
        (jvar.Horseshoe(), jvar.OrderInvariantSV(), "collapsed"),
        (jvar.R2D2(), plain, "bhattacharya"),
        (jvar.SSVS(), plain, "precision"),
        (jvar.Minnesota(), jvar.Wishart(), "joint"),
        (jvar.Normal(), jvar.CholeskySV(volatility=jvar.Constant()), "precision"),
    ]:
        with jax.enable_x64(True):
            model = jvar.VAR(1, prior=prior, errors=errors)
            sampler = make_sampler(model, checked_panel(model, DATA), Options(solver))
            jax.eval_shape(sampler.kernel.step, jax.random.key(0), sampler.state_like, sampler.problem)
    assert called == set(blocks.__all__)


def test_a_part_sees_the_date_of_every_row_in_any_window():
    class Dated(Hold):
        def prepare(self, sample):
            return np.asarray(sample.dates >= "1984Q1")

    with jax.enable_x64(True):
        options = Options(sweep=Sweep().add(Dated()), pad_to=12)
        after = make_sampler(PLAIN, checked_panel(PLAIN, DATA["1982Q1":"1984Q2"]), options).problem.contexts[
            "hold"
        ]
    assert after.tolist() == [False] * 6 + [True] * 4
