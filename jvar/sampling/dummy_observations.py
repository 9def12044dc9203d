"""The settings of dummy observations under any error model, and the rows that follow from them."""

import equinox as eqx
import numpy as np
from jaxtyping import Float

from jvar.priors.base import Prior
from jvar.priors.minnesota import Minnesota
from jvar.regression.autoregression import autoregression_variance
from jvar.sampling.binding import Inputs
from jvar.sampling.combinations import Combinations, as_combinations, weight_matrix
from jvar.sampling.dummy_prior import has_local_scales
from jvar.sampling.dummy_rows import DummyRows, long_run_rows, single_unit_root_row, sum_of_coefficients_rows
from jvar.settings import SettingError, freeze, require_number


class DummyObservations(eqx.Module):
    """Beliefs about the long run of series in levels, as rows that join the regression of every equation.

    A row says y⁺ = Bx⁺ + an error, and is made from the mean of the data's first p rows. In equation i that error has
    the variance (looseness × sᵢ)², where s² is the residual variance of an AR(4). It is the same at all dates and
    independent across equations, and the rows say nothing of the volatilities. Smaller looseness is a firmer
    belief, 1 is usual, and None leaves the rows out.

    They go with every built-in prior but `ConjugateMinnesota`, which has its own.

    Args:
        sum_of_coefficients: The looseness of the belief that each series has a unit root of its own, whatever its
            `prior_mean`. For some series only, name each in `long_run`, as in `[{"gdp": 1}, {"cpi": 1}]`.
        single_unit_root: The looseness of the belief that the series stay where they start, if they all do.
        long_run: Combinations of series whose levels predict no change (Giannone, Lenza and Primiceri 2019), as
            in `ConjugateMinnesota`.
        long_run_looseness: Their looseness: one number, or one for each. Give stationary ones a larger number.

    Example:
        >>> dummies = jvar.DummyObservations(sum_of_coefficients=1, single_unit_root=1)
        >>> model = jvar.VAR(4, prior=jvar.Minnesota(), errors=jvar.CholeskySV(), prior_mean=1, dummies=dummies)
    """

    sum_of_coefficients: float | None = None
    single_unit_root: float | None = None
    long_run: Combinations | None = eqx.field(default=None, converter=as_combinations, kw_only=True)
    long_run_looseness: float | tuple[float, ...] = eqx.field(default=1.0, converter=freeze, kw_only=True)

    def __check_init__(self) -> None:
        for name in ("sum_of_coefficients", "single_unit_root"):
            if (value := getattr(self, name)) is not None:
                require_number(
                    name, value, subject=f"{name}, a looseness that only ConjugateMinnesota can learn,"
                )
        if not (self.sum_of_coefficients or self.single_unit_root or self.long_run):
            raise ValueError(
                "DummyObservations needs at least one kind of row, as in "
                "DummyObservations(sum_of_coefficients=1, single_unit_root=1)."
            )
        each = self.long_run_looseness
        for value in each if isinstance(each, tuple) else [each]:
            require_number("long_run_looseness", value)
        if each != 1 and (not self.long_run or np.size(each) not in (1, len(self.long_run))):
            raise SettingError(
                "long_run_looseness",
                f"long_run has {len(self.long_run or ())} combinations, and long_run_looseness is {each!r}; give "
                "combinations, with one number for all or one for each.",
            )

    def _require_prior(self, prior: object) -> None:
        """Refuse a prior whose scales the sampler cannot keep apart from the rows."""
        if not isinstance(prior, Prior):
            name = type(prior).__name__
            raise SettingError(
                "dummies",
                f"{name} has dummy observations of its own; state them there, as in {name}(sum_of_coefficients=True).",
            )
        if (
            type(prior) is not Minnesota
            and type(prior).init is not Prior.init
            and not has_local_scales(prior)
        ):
            raise SettingError(
                "dummies",
                f"{type(prior).__name__} learns its scales, and would take dummy observations for evidence that the "
                "coefficients are small. The sampler corrects for that only under the built-in priors; take one "
                "of those, such as Minnesota().",
            )

    def _rows(self, inputs: Inputs) -> tuple[DummyRows, Float[np.ndarray, "series dummy"]]:
        """The rows, and the precision of their errors in each equation."""
        kinds = []
        if self.sum_of_coefficients:
            kinds.append((sum_of_coefficients_rows(inputs), self.sum_of_coefficients))
        if self.single_unit_root:
            kinds.append((single_unit_root_row(inputs), self.single_unit_root))
        if self.long_run:
            weights = weight_matrix(self.long_run, inputs.series_names)
            kinds.append((long_run_rows(inputs, weights), self.long_run_looseness))
        looseness = np.concatenate([np.broadcast_to(each, len(rows.response)) for rows, each in kinds])
        rows = DummyRows(*map(np.vstack, zip(*(rows for rows, _ in kinds), strict=True)))
        return rows, 1 / np.outer(autoregression_variance(inputs.standardised[0].series), looseness**2)
