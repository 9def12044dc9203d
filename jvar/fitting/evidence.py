"""The marginal likelihood."""

from typing import Any

from jvar.fitting.sampler import checked_panel
from jvar.model import VAR, bind
from jvar.sampling.binding import Options
from jvar.sampling.chains import sampling_context


def marginal_likelihood(model: VAR, data: Any, *, transforms: Any = None, exog: Any = None) -> float:
    """The log density of the data under a model with the `ConjugateMinnesota` prior.

    It is the density of the rows after the first `lags`, given those, in the data's own units after any
    `transforms`. So to compare lag lengths, drop leading rows until every model explains the same ones.

    Hyperparameters that the prior samples are integrated out. Those that it maximises are held at their
    mode, which flatters a model that has more of them.
    """
    panel = checked_panel(model, data, transforms, exog)
    with sampling_context():
        log_evidence = bind(model, panel, Options()).log_evidence
        if log_evidence is None:
            raise ValueError(
                f"The marginal likelihood has a closed form only under ConjugateMinnesota(), not under "
                f"{type(model.prior).__name__}; compare other models with jvar.backtest."
            )
        return log_evidence()
