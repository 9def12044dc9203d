"""What XLA makes of the sampler for an H100. These need the dependency group `h100`, and no GPU."""

import jax
import numpy as np
import pytest

import jvar
from bench import h100
from jvar.fitting.sampler import checked_panel, make_sampler
from jvar.sampling.binding import Options
from jvar.sampling.devices import lower_chunk

pytestmark = pytest.mark.h100

DL, HORSESHOE = jvar.DirichletLaplace(), jvar.Horseshoe("own-cross-lag")
# Between them these hold every error model and solver, gaps, drift, several cards, and chains that take turns.
CASES = {
    "factor": (DL, jvar.FactorSV(2, floor=0.02), Options(), 1, 1),
    "cholesky": (
        HORSESHOE,
        jvar.CholeskySV(volatility=jvar.SV(outliers=True)),
        Options(single_precision=True),
        2,
        1,
    ),
    "order-invariant": (jvar.Minnesota(), jvar.OrderInvariantSV(), Options("joint"), 1, 1),
    "wishart": (jvar.Normal(), jvar.Wishart(), Options("bhattacharya"), 2, 2),
    "common": (jvar.Normal(), jvar.CommonSV(), Options("precision"), 1, 1),
    "drift": (jvar.Normal(), jvar.Wishart(), Options(), 1, 1),
    "conjugate": (jvar.ConjugateMinnesota(), jvar.Wishart(), Options(), 1, 1),
}


@pytest.fixture(autouse=True)
def double_precision():
    with jax.enable_x64(True):
        yield


@pytest.mark.parametrize("name", CASES)
def test_what_fit_runs_compiles_with_several_chains(name):
    prior, errors, options, cards, turns = CASES[name]
    drift, data = jvar.Drift() if name == "drift" else None, jvar.simulate(10, 60).data
    model = jvar.VAR(5, prior=prior, errors=errors, prior_mean=0, drift=drift)
    if name == "wishart":
        data.iloc[-1, 0] = np.nan
    sampler = make_sampler(model, checked_panel(model, data), options)
    prepared = jax.eval_shape(sampler.kernel.prepare, sampler.problem)
    shared, chain = (
        (prepared, np.int64(0), np.int32(0), np.ones(2, np.int32)),
        (np.int32(0), sampler.state_like),
    )
    lowered = lower_chunk(sampler.kernel, tuple(h100.cards(cards)), shared, chain, 3, turns)
    compiled = h100.compile_lowered(lowered)
    program = compiled.as_text()
    assert ("gpu.triton" in program or "triton_kernel" in program) == (name in ("factor", "cholesky"))
    assert not [word for word in ("callback", "lapack", "all-gather", "all-reduce") if word in program]
    assert compiled.memory_analysis().temp_size_in_bytes > 0


def launches(function, *shapes, **options):
    arguments = jax.eval_shape(jax.random.key, 0), *(jax.ShapeDtypeStruct(shape, float) for shape in shapes)
    return h100.launches(h100.compile_chains(function, arguments, 4, **options).as_text())


def test_the_count_takes_a_loops_body_as_often_as_it_runs():
    def loop(trips):
        return lambda key, x: jax.lax.fori_loop(0, trips, lambda _, x: jax.numpy.sin(x[::-1]), x)

    short, long = (launches(loop(trips), (100,)) for trips in (100, 300))
    assert short >= 100 and (long - short) % 200 == 0 and long > short


def test_the_collapsed_move_of_the_huge_case_has_no_launch_for_each_regressor():
    # With XLA's own matrix products, as in a user's own loop. JAX 0.10 fails on them behind a barrier.
    def move(key, coef, x, response, weight):
        return jvar.blocks.update_collapsed(key, coef, x, response, weight.T, 1.0)

    assert (
        launches(move, (215, 861), (224, 861), (215, 224), (224, 215), xla_gpu_enable_triton_gemm=True) < 50
    )


def test_the_paths_of_log_variances_have_no_launch_for_each_date():
    def move(key, path, shocks):
        return jvar.blocks.update_log_variance(key, path, shocks, 0.0, 0.9, 0.2)

    assert launches(move, (224, 219), (224, 219)) < 100
