"""Models and checks that the tests of the driver share, and with them their compilations."""

import jax.numpy as jnp
import numpy as np
import pandas as pd
import xarray as xr

import jvar
from jvar.priors.base import Prior, PriorState
from tests.fits import ERROR_MODELS, small_data

DATA = small_data()
PLAIN = jvar.VAR(2, prior=jvar.Normal(0.5), errors=jvar.Wishart(), prior_mean=0)
FACTOR = jvar.VAR(2, errors=ERROR_MODELS["factor"])
RUN = {"burn": 5, "thin": 2, "chains": 2, "seed": 3}


class Fuse(Prior):
    """A prior from outside the package, whose state stops being finite in sweep `sweep`."""

    sweep: int

    def prepare(self, layout):
        return layout.mask

    def init(self, key, context):
        return PriorState({}, {"count": jnp.zeros(())})

    def variance(self, state, context):
        return jnp.ones(context.shape)

    def update(self, key, state, context, deviation):
        count = state.shared["count"] + 1
        return PriorState({}, {"count": jnp.where(count < self.sweep, count, np.nan)})


FUSED = jvar.VAR(2, prior=Fuse(30), errors=jvar.Wishart())


def assert_same_draws(first, second, draws=None):
    """Bit for bit; with `draws`, `first` against that many leading draws of `second`."""
    xr.testing.assert_identical(first.posterior, second.posterior.isel(draw=slice(draws)))


def assert_same_fit(first, second):
    assert_same_draws(first, second)
    assert (first.model, first.transforms, repr(first)) == (second.model, second.transforms, repr(second))
    for name in ("data", "levels", "exog"):
        if getattr(first, name) is not None or getattr(second, name) is not None:
            frames = getattr(first, name), getattr(second, name)
            pd.testing.assert_frame_equal(*frames, check_exact=True, check_freq=False)


def contents(folder):
    """Every file below a folder, with its bytes."""
    return {str(path.relative_to(folder)): path.read_bytes() for path in folder.rglob("*") if path.is_file()}
