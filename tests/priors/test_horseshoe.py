import jax
import numpy as np

import jvar
from jvar.priors import Groups


def test_scales_outside_the_mask_stay_put_instead_of_walking_to_underflow():
    mask = np.tri(4, k=-1, dtype=bool)
    prior, groups = jvar.Horseshoe(), Groups.of(np.zeros((4, 4), int), mask)
    with jax.enable_x64(True):
        state = jax.jit(lambda key: prior.update(key, prior.init(key, groups), groups, 0.3 * mask))(
            jax.random.key(0)
        )
    assert np.array_equal(np.asarray(state.local["log_local"]) != 0, mask)
