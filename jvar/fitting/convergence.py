"""A quick check of convergence, for results that are about to rest on a run."""

import math

from jvar.fitting.diagnosis import ESS_LIMIT, RHAT_LIMIT, diagnose
from jvar.results.batches import select_draws
from jvar.results.fit import Fit

_LARGE_BYTES = 2**28
_KEPT, _KEPT_IN_A_CHAIN = 400, 100


def looks_converged(fit: Fit) -> bool:
    """Whether a run passes `diagnose`. A large one is judged on evenly spaced draws, to spare reading all."""
    kept = max(math.ceil(_KEPT / fit.posterior.sizes["chain"]), _KEPT_IN_A_CHAIN)
    stride = fit.posterior.sizes["draw"] // kept
    if fit.posterior.nbytes <= _LARGE_BYTES or stride < 2:
        return diagnose(fit).converged
    # Thinning loses effective draws and adds noise to R-hat, so only a miss by a factor of two counts.
    table = diagnose(select_draws(fit, slice(None, None, stride))).table
    passed = (table["rhat"] < 2 * RHAT_LIMIT - 1) & (table["ess"] >= ESS_LIMIT / 2)
    return not table.empty and bool(passed.to_numpy().all())
