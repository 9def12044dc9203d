"""The settings of the conjugate Minnesota prior."""

import math
from numbers import Integral

import equinox as eqx
import numpy as np

from jvar.conjugate.common_volatility import bind_common
from jvar.conjugate.pandemic import first_row, log_scaling
from jvar.conjugate.regression import Stated
from jvar.conjugate.sampler import bind_conjugate
from jvar.data.dates import Date, label
from jvar.data.panel import Panel
from jvar.error_models.base import ErrorModel
from jvar.error_models.common import CommonSV
from jvar.error_models.wishart import Wishart
from jvar.sampling.binding import Binding, Inputs, JointPrior, Options
from jvar.sampling.combinations import Combinations, as_combinations
from jvar.settings import ADDED, SettingError, require_choice, require_number
from jvar.variances.base import Draws


def _spell_out(setting: float | bool | str) -> float | bool | str:
    """True equals 1 in Python, so a model that learns a weight would equal one that fixes it at 1."""
    return "learn" if setting is True else setting


def _as_label(date: Date | None) -> str | int | None:
    """A date as a store can hold it."""
    if isinstance(date, bool | float | list | tuple):
        raise SettingError(
            "pandemic", f"pandemic must be the first date to scale, like '2020-03', not {date!r}."
        )
    return None if date is None else int(date) if isinstance(date, Integral) else label(date)


class ConjugateMinnesota(JointPrior):
    """The normal-inverse-Wishart Minnesota prior of Giannone, Lenza and Primiceri (2015).

    Given Σ, the coefficients on lag l of series j have the covariance Σ λ²/(l^decay sⱼ²) across equations,
    where s² are the `scales`. The prior standard deviations of the intercept and the exogenous terms are multiplied
    by that of the equation's error. The errors must be `Wishart()` or `CommonSV()`. The hyperparameters in use appear
    in the posterior under the names of their arguments.

    Args:
        tightness: A number fixes λ, and None learns it. Smaller values shrink harder.
        sum_of_coefficients: Dummy observations which say that each series has a unit root of its own, whatever
            its `prior_mean`. True learns their looseness μ, and a number fixes it.
        single_unit_root: A dummy observation which says that the series stay where they start, if they all
            do. True learns its looseness δ, and a number fixes it.
        decay: How fast the prior variance falls with the lag.
        learn: "maximize" holds the learned hyperparameters at their posterior mode, so that draws are
            independent. "sample" draws them by NUTS. Their priors are gamma: of mode 0.2 and standard
            deviation 0.4 for λ, and of mode 1 and standard deviation 1 for μ and δ. Under `CommonSV` they
            are always sampled.
        scales: The s². "ar4" takes the residual variances of AR(4)s. "ar1" takes those of AR(1)s on the fitted
            rows, as the authors do, and "learn" learns each within a factor of 100 of that.
        pandemic: A date, such as "2020-03", from which all errors are multiplied by s₀, s₁, s₂, and then by
            1 + (s₂ - 1)ρ, 1 + (s₂ - 1)ρ², … (Lenza and Primiceri 2022). They are learned, and recorded as
            `pandemic_scale` and `pandemic_decay`. Forecasts continue the decay.
        long_run: The prior for the long run (Giannone, Lenza and Primiceri 2019): as many independent combinations
            as the series that they name, each as weights by series. Give a list, a mapping from labels, or a
            DataFrame with a row for each. A dummy observation says that a combination's level predicts no change,
            and its looseness φ is learned under the prior of μ.

    Example:
        >>> prior = jvar.ConjugateMinnesota(tightness=0.2, sum_of_coefficients=True)
        >>> model = jvar.VAR(4, prior=prior, errors=jvar.Wishart(), prior_mean=1)
        >>> prior.hyperparameters
        {'tightness': 0.2, 'sum_of_coefficients': None}
        >>> ratio = jvar.ConjugateMinnesota(long_run=[{"Y": 1, "C": 1}, {"C": 1, "Y": -1}], pandemic="2020Q1")
        >>> list(ratio.long_run)
        ['Y + C', 'C - Y']
    """

    tightness: float | None = None
    sum_of_coefficients: float | bool | str = eqx.field(default=False, converter=_spell_out)
    single_unit_root: float | bool | str = eqx.field(default=False, converter=_spell_out)
    decay: float = 2.0
    learn: str = "maximize"
    scales: str = eqx.field(default="ar4", kw_only=True, metadata=ADDED)
    pandemic: str | int | None = eqx.field(default=None, converter=_as_label, kw_only=True, metadata=ADDED)
    long_run: Combinations | None = eqx.field(
        default=None, converter=as_combinations, kw_only=True, metadata=ADDED
    )

    def __check_init__(self) -> None:
        for name, value in self.hyperparameters.items():
            if value is not None:
                learning = "None" if name == "tightness" else "True or False"
                require_number(name, value, subject=f"{name}, unless it is {learning},")
        require_number("decay", self.decay, above=-math.inf)
        if self.decay < 0:
            raise SettingError("decay", f"decay must be at least 0, not {self.decay!r}.")
        require_choice("learn", self.learn, ("maximize", "sample"))
        require_choice("scales", self.scales, ("ar4", "ar1", "learn"))
        if self.sum_of_coefficients is None or self.single_unit_root is None:
            raise ValueError(
                "sum_of_coefficients and single_unit_root take True, False or a number, not None."
            )

    @property
    def hyperparameters(self) -> dict[str, float | None]:
        """Of λ, μ and δ, those in use, each with its fixed value, or None if it is learned."""
        dummies = {"sum_of_coefficients": self.sum_of_coefficients, "single_unit_root": self.single_unit_root}
        used = {
            name: None if value == "learn" else value for name, value in dummies.items() if value is not False
        }
        return {"tightness": self.tightness} | used  # pyright: ignore[reportReturnType] - the only text is "learn"

    def _require_errors(self, errors: ErrorModel) -> None:
        if not isinstance(errors, Wishart | CommonSV):
            raise SettingError(
                "errors",
                f"ConjugateMinnesota is conjugate only with Wishart() or CommonSV() errors. With "
                f"{type(errors).__name__}, use Minnesota() or MinnesotaHorseshoe().",
            )
        if isinstance(errors, CommonSV) and self.pandemic is not None:
            raise SettingError(
                "pandemic",
                "Pandemic scaling and CommonSV are two accounts of the same dates. Take Wishart() errors, or leave "
                "out pandemic and give CommonSV SV(outliers=True).",
            )
        if isinstance(errors, CommonSV) and self.scales == "learn":
            raise SettingError(
                "scales",
                "Under CommonSV the hyperparameters move by a random walk, which is too slow for a scale of each "
                "series. Take the scales 'ar1' or 'ar4', or Wishart() errors.",
            )

    def _bind(self, inputs: Inputs, options: Options) -> Binding:
        if isinstance(inputs.errors, CommonSV):
            return bind_common(inputs, options, self._stated, inputs.errors)
        return bind_conjugate(inputs, options, self._stated)

    @property
    def _stated(self) -> Stated:
        sample = self.learn == "sample"
        return Stated(self.hyperparameters, self.decay, sample, self.scales, self.pandemic, self.long_run)

    def _log_scaling(self, panel: Panel, lags: int, draws: Draws, steps: np.ndarray) -> np.ndarray | None:
        if (first := first_row(self.pandemic, panel.data.index, lags)) is None:
            return None
        age = len(panel.data) - 1 - first + steps
        return log_scaling(draws["pandemic_scale"], draws["pandemic_decay"], age)

    def _concerns(self, panel: Panel, lags: int) -> list[str]:
        if self.pandemic is None or first_row(self.pandemic, panel.data.index, lags) is not None:
            return []
        return [
            f"The data end at {label(panel.data.index[-1])}, before the pandemic's date, {self.pandemic}, so "
            "nothing is scaled, neither in the sample nor in forecasts."
        ]
