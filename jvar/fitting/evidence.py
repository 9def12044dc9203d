"""The marginal likelihood."""

from jvar.conjugate.prior import ConjugateMinnesota
from jvar.data.frames import TableLike
from jvar.data.transforms import Transforms
from jvar.error_models.wishart import Wishart
from jvar.fitting.sampler import checked_panel, require_model
from jvar.model import VAR, bind
from jvar.sampling.binding import Options
from jvar.sampling.chains import sampling_context


def marginal_likelihood(
    model: VAR, data: TableLike, *, transforms: Transforms | None = None, exog: TableLike | None = None
) -> float:
    """The log density of the data under a model with the `ConjugateMinnesota` prior.

    That is log ∫ p(yₚ₊₁, …, y_T | y₁, …, yₚ, B, Σ) p(B, Σ) dB dΣ.

    It is the density of the rows after the first `lags`, given those, in the data's own units after any
    `transforms`. So models must explain the same rows to be compared; `compare_lags` sees to that for lag lengths.

    Hyperparameters that the prior samples are integrated out. Those that it maximises are held at their
    mode, which flatters a model that has more of them.

    Args:
        model: A `VAR` with the `ConjugateMinnesota` prior and `Wishart` errors.
        data, transforms, exog: As in `fit`.

    Example:
        >>> data, prior = jvar.simulate(3, 80).data, jvar.ConjugateMinnesota(tightness=0.2)
        >>> one = jvar.marginal_likelihood(jvar.VAR(1, prior=prior, errors=jvar.Wishart()), data[1:])
        >>> two = jvar.marginal_likelihood(jvar.VAR(2, prior=prior, errors=jvar.Wishart()), data)
        >>> log_bayes_factor = one - two
    """
    require_closed_form(model)
    panel = checked_panel(model, data, transforms, exog)
    with sampling_context():
        log_evidence = bind(model, panel, Options()).log_evidence
        assert log_evidence is not None
        return log_evidence()


def require_closed_form(model: VAR) -> None:
    """Refuse a model whose marginal likelihood has none."""
    require_model(model)
    if not (isinstance(model.prior, ConjugateMinnesota) and isinstance(model.errors, Wishart)):
        raise ValueError(
            "The marginal likelihood has a closed form only under ConjugateMinnesota() with Wishart() errors, not "
            f"under {type(model.prior).__name__} with {type(model.errors).__name__}; compare other models with "
            "jvar.backtest."
        )
