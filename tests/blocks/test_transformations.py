import functools
import os
import subprocess
import sys

import jax
import jax.numpy as jnp
import numpy as np
import pytest

from jvar import blocks
from jvar.regression import Alternative

TIME, SERIES, REGRESSORS, FACTORS = 9, 3, 7, 2
RNG = np.random.default_rng(0)
X, E, F = (RNG.normal(size=(TIME, width)) for width in (REGRESSORS, SERIES, FACTORS))
B, L = RNG.normal(size=(SERIES, REGRESSORS)), RNG.normal(size=(SERIES, FACTORS))
W, V, A = np.exp(E), np.exp(B), np.eye(SERIES) + 0.1
EACH = np.full(SERIES, 0.5)

# Each block's arrays and hyperparameters, all of which may be traced.
CALLS = {
    "draw_precision": ((X, E.T, W.T, V), {}),
    "draw_bhattacharya": ((X, E.T, W.T, V), {}),
    "update_collapsed": ((B, X, E.T, W.T, V), {"alternative": Alternative(V / 9, 0 * V)}),
    "update_equations": ((B, X, E.T, W.T, V), {"rotation": A}),
    "update_jointly": (
        (B, X, E.T, W[:, None] * np.eye(SERIES) + 0.1, V),
        {"other_variance": V / 2, "log_ratio": 0.1},
    ),
    "update_log_variance": ((E / 2, E, EACH, EACH, EACH), {"offset": 1e-8}),
    "update_volatility_parameters": (
        (E / 2, E, EACH, EACH, EACH),
        {
            "mu_prior": (0.0, 1.0),
            "phi_prior": (5.0, 2.0),
            "sigma_prior": 0.5,
            "sigma_inverse_gamma": (3.0, 0.2),
        },
    ),
    "draw_factors": ((E, L, W, np.exp(F)), {}),
    "draw_loadings": ((E, F, W, np.exp(L)), {}),
    "update_factor_scale": ((L, np.exp(L), 2.0, 0.1), {}),
    "update_b0": ((A, E, E / 2), {"ridge": 0.1}),
    "update_b0_scale": ((A, EACH, EACH), {}),
    "draw_triangle": ((E, W, A), {}),
    "draw_precision_root": ((E, A, 5.0), {}),
    "update_horseshoe": ((B, -1.0, V), {}),
    "update_dirichlet_laplace": ((B, V, 0.3), {"floor": 1e-9}),
    "update_normal_gamma": ((B, 0.5, V, 0.3), {"rate_prior": (2.0, 1.0)}),
    "update_minnesota": ((-1.0, B, V), {"hyperprior": (2.0, 1.0)}),
    "draw_laplace_mixing": ((B,), {}),
    "draw_inclusion": ((B, 0.5, 2.0, 0.1), {}),
    "propose_horseshoe": ((B, V), {}),
    "propose_gamma_scale": ((B, V, 0.3, 0.1), {"power": 2.0, "lower": -30.0}),
}
USUAL = "draw_bhattacharya", "update_log_variance", "update_b0", "update_dirichlet_laplace"


def call(name, key, given):
    return getattr(blocks, name)(key, *given[0], **given[1])


def two_of_each(name):
    """Two keys, and two sets of data and hyperparameters."""
    return jax.random.split(jax.random.key(0), 2), jax.tree.map(
        lambda one: np.stack([one, 0.9 * one]), CALLS[name]
    )


def assert_close(found, expected):
    jax.tree.map(
        lambda a, b: np.testing.assert_allclose(np.asarray(a, float), np.asarray(b, float), 1e-8, 1e-10),
        found,
        expected,
    )


def test_every_block_has_a_call_here():
    assert set(CALLS) == set(blocks.__all__)


@pytest.mark.thorough
@pytest.mark.parametrize(
    "name", [pytest.param(name, marks=() if name in USUAL else pytest.mark.slow) for name in CALLS]
)
def test_vmap_over_keys_data_and_hyperparameters_gives_what_scan_gives(name):
    with jax.enable_x64(True):
        step, inputs = functools.partial(call, name), two_of_each(name)
        expected = jax.jit(lambda inputs: jax.lax.map(lambda one: step(*one), inputs))(inputs)
        assert_close(jax.jit(jax.vmap(step))(*inputs), expected)
        assert not any(np.isnan(leaf).any() for leaf in jax.tree.leaves(expected))
        assert any(np.any(leaf[0] != leaf[1]) for leaf in jax.tree.leaves(expected))


@pytest.mark.slow
def test_pmap_over_two_devices_gives_what_vmap_gives():
    script = """if True:
        from tests.blocks.test_transformations import *
        jax.config.update("jax_enable_x64", True)
        for name in CALLS:
            step = functools.partial(call, name)
            assert_close(jax.pmap(step)(*two_of_each(name)), jax.jit(jax.vmap(step))(*two_of_each(name)))
    """
    subprocess.run([sys.executable, "-c", script], env=os.environ | {"JAX_NUM_CPU_DEVICES": "2"}, check=True)


@pytest.mark.parametrize("name", CALLS)
def test_a_wrong_shape_single_precision_and_a_wrong_key_are_refused(name):
    (arrays, options), block, key = CALLS[name], getattr(blocks, name), jax.random.key(0)
    with pytest.raises(ValueError, match="jax_enable_x64"):
        block(key, *arrays, **options)
    with jax.enable_x64(True):
        for keys in (jax.random.split(key, 2), 0):
            with pytest.raises(ValueError, match=f"{name} takes one random key"):
                block(keys, *arrays, **options)
        for place, array in enumerate(map(np.asarray, arrays)):
            wrong = {"double precision": array.astype(np.float32), "must have the axes": array[None, None]}
            if array.ndim and sum(np.ndim(one) > 0 for one in arrays) > 1:
                wrong["check the order of the axes"] = array[(slice(1),) * array.ndim]
            for message, value in wrong.items():
                with pytest.raises(ValueError, match=f"{name}.*{message}"):
                    block(key, *arrays[:place], value, *arrays[place + 1 :], **options)


def test_an_old_style_key_serves_as_well():
    with jax.enable_x64(True):
        assert_close(
            *(blocks.draw_laplace_mixing(key, B) for key in (jax.random.PRNGKey(3), jax.random.key(3)))
        )


def test_an_exact_zero_does_not_freeze_a_path_and_a_nan_is_not_hidden():
    shocks = E.copy()
    shocks[4, 0], shocks[4, 1] = 0.0, np.nan

    def step(path, key):
        path = blocks.update_log_variance(key, path, shocks, 0.0, 0.9, 0.3)
        return path, path[0]

    with jax.enable_x64(True):
        first = np.asarray(
            jax.lax.scan(step, jnp.zeros(E.shape), jax.random.split(jax.random.key(0), 100))[1]
        )
    assert len(np.unique(first[:, 0])) > 50
    assert np.isnan(first[:, 1]).all()


@pytest.mark.thorough
def test_paths_recover_from_a_flat_start_far_from_the_shocks_and_ignore_their_padding():
    sd = np.repeat([1.0, 1e-2, 1e-3, 1e-5], 25)
    shocks, rows = np.random.default_rng(0).normal(0, sd, (102, 100)), np.arange(102) < 100
    shocks[100:] = np.nan

    def step(process, key):
        first, second = jax.random.split(key)
        path = blocks.update_log_variance(first, process[0], shocks, *process[1:], rows=rows)
        return tuple(blocks.update_volatility_parameters(second, path, shocks, *process[1:], rows=rows)), None

    with jax.enable_x64(True):
        start = jnp.zeros(shocks.shape), jnp.zeros(100), jnp.full(100, 0.9), jnp.full(100, 0.3)
        path = np.asarray(jax.lax.scan(step, start, jax.random.split(jax.random.key(0), 400))[0][0])
    # The posterior of a level has a standard deviation of 0.14, and lies about as far from the truth.
    assert np.abs(path[:100].mean(axis=0) - 2 * np.log(sd)).max() < 1.0


def test_scales_do_not_hide_a_nan_and_leave_out_coefficients_that_are_held_at_zero():
    key, held = jax.random.key(0), np.arange(REGRESSORS) < 3
    with jax.enable_x64(True):
        assert np.isnan(blocks.update_minnesota(key, 0.0, B * np.nan, V))
        assert np.isnan(blocks.update_factor_scale(key, L * np.nan, 1.0, 1.0, 0.0)).all()
        fewer = blocks.update_minnesota(key, 9.0, B[:, 3:], V[:, 3:])
        assert_close(blocks.update_minnesota(key, 9.0, B * ~held, V * ~held), fewer)
        assert blocks.draw_inclusion(key, B, 0.0, 1.0).all()
