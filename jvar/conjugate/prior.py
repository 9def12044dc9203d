"""The settings of the conjugate Minnesota prior."""

import math

import equinox as eqx

from jvar.conjugate.sampler import bind_conjugate
from jvar.error_models.base import ErrorModel
from jvar.error_models.wishart import Wishart
from jvar.sampling.binding import Binding, Inputs, JointPrior, Options
from jvar.settings import SettingError, require_choice, require_number


def _spell_out(setting: float | bool | str) -> float | bool | str:
    """True equals 1 in Python, so a model that learns a weight would equal one that fixes it at 1."""
    return "learn" if setting is True else setting


class ConjugateMinnesota(JointPrior):
    """The normal-inverse-Wishart Minnesota prior of Giannone, Lenza and Primiceri (2015).

    Given Σ, the coefficients on lag l of series j have the covariance Σ λ²/(l^decay sⱼ²) across equations,
    where s² is the residual variance of an AR(4). The prior standard deviations of the intercept and the
    exogenous terms are multiplied by that of the equation's error. It goes with `Wishart()` errors only.
    The hyperparameters in use appear in the posterior under the names of their arguments.

    Args:
        tightness: A number fixes λ, and None learns it. Smaller values shrink harder.
        sum_of_coefficients: Dummy observations which say that each series has a unit root of its own.
            True learns their looseness μ, and a number fixes it.
        single_unit_root: A dummy observation which says that the series stay where they start, if they all
            do. True learns its looseness δ, and a number fixes it.
        decay: How fast the prior variance falls with the lag.
        learn: "maximize" holds the learned hyperparameters at their posterior mode, so that draws are
            independent. "sample" draws them by NUTS. Their priors are gamma: of mode 0.2 and standard
            deviation 0.4 for λ, and of mode 1 and standard deviation 1 for μ and δ.

    Example:
        >>> prior = jvar.ConjugateMinnesota(tightness=0.2, sum_of_coefficients=True)
        >>> model = jvar.VAR(4, prior=prior, errors=jvar.Wishart(), prior_mean=1)
        >>> prior.hyperparameters
        {'tightness': 0.2, 'sum_of_coefficients': None}
    """

    tightness: float | None = None
    sum_of_coefficients: float | bool | str = eqx.field(default=False, converter=_spell_out)
    single_unit_root: float | bool | str = eqx.field(default=False, converter=_spell_out)
    decay: float = 2.0
    learn: str = "maximize"

    def __check_init__(self) -> None:
        for name, value in self.hyperparameters.items():
            if value is not None:
                learning = "None" if name == "tightness" else "True or False"
                require_number(name, value, subject=f"{name}, unless it is {learning},")
        require_number("decay", self.decay, above=-math.inf)
        if self.decay < 0:
            raise SettingError("decay", f"decay must be at least 0, not {self.decay!r}.")
        require_choice("learn", self.learn, ("maximize", "sample"))
        if self.sum_of_coefficients is None or self.single_unit_root is None:
            raise ValueError(
                "sum_of_coefficients and single_unit_root take True, False or a number, not None."
            )

    @property
    def hyperparameters(self) -> dict[str, float | None]:
        """Those in use, each with its fixed value, or None if it is learned."""
        dummies = {"sum_of_coefficients": self.sum_of_coefficients, "single_unit_root": self.single_unit_root}
        used = {
            name: None if value == "learn" else value for name, value in dummies.items() if value is not False
        }
        return {"tightness": self.tightness} | used  # pyright: ignore[reportReturnType] - the only text is "learn"

    def _require_errors(self, errors: ErrorModel) -> None:
        if not isinstance(errors, Wishart):
            raise SettingError(
                "errors",
                f"ConjugateMinnesota is conjugate only with Wishart() errors. With {type(errors).__name__}, "
                "use Minnesota() or MinnesotaHorseshoe().",
            )

    def _bind(self, inputs: Inputs, options: Options) -> Binding:
        return bind_conjugate(inputs, options, self.hyperparameters, self.decay, self.learn == "sample")
