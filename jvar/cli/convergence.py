"""The warning that results rest on a run that has not converged."""

import math

from jvar.cli.messages import say
from jvar.fitting.diagnosis import ESS_LIMIT, RHAT_LIMIT, diagnose
from jvar.results.batches import select_draws
from jvar.results.fit import Fit

_LARGE_BYTES = 2**28
_KEPT, _KEPT_IN_A_CHAIN = 400, 100


def warn_unless_converged(fit: Fit) -> None:
    """Print one line if the run fails `diagnose`, which a large one takes on evenly spaced draws."""
    if _fails(fit):
        say("Warning: the run has NOT converged, so do not rely on these results; see jvar diagnose.")


def _fails(fit: Fit) -> bool:
    kept = max(math.ceil(_KEPT / fit.posterior.sizes["chain"]), _KEPT_IN_A_CHAIN)
    stride = fit.posterior.sizes["draw"] // kept
    if fit.posterior.nbytes <= _LARGE_BYTES or stride < 2:
        return not diagnose(fit).converged
    # Thinning loses effective draws and adds noise to R-hat, so only a miss by a factor of two counts.
    table = diagnose(select_draws(fit, slice(None, None, stride))).table
    passed = (table["rhat"] < 2 * RHAT_LIMIT - 1) & (table["ess"] >= ESS_LIMIT / 2)
    return table.empty or not passed.to_numpy().all()
