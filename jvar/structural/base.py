"""What the structural analyses ask of a scheme of identification."""

import abc
import math
import warnings
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any, ClassVar

import numpy as np
import xarray as xr
from jaxtyping import Float

from jvar.data.dates import label
from jvar.results.batches import Batch, map_draws
from jvar.results.fit import Fit
from jvar.results.in_sample import fitted_dates
from jvar.results.memory import require_memory
from jvar.results.stability import is_explosive
from jvar.settings import require_seed
from jvar.structural.algebra import solve_rows, triangularize

OTHER = "other"


@dataclass(frozen=True)
class Identified:
    """A scheme applied to a fit.

    Attributes:
        impact: From a batch and a position in time, the impact (draw, series, shock) of shocks of one
            standard deviation.
        source: The draws that stand in a batch's place, for a scheme that resamples them.
        attrs, coords: What results should record.
    """

    impact: Callable[[Batch, int], np.ndarray]
    source: Callable[[Batch], Batch] = lambda batch: batch
    attrs: Mapping[str, Any] = field(default_factory=dict)
    coords: Mapping[str, Any] = field(default_factory=dict)


class Identification(abc.ABC):
    """A way to find economic shocks in a VAR's errors.

    Attributes:
        uncorrelated: Whether the shocks are, so that the past can be split among them.
        anchored: Whether the shocks of every date depend on the position that `apply` was given.
    """

    uncorrelated: ClassVar[bool] = True
    anchored: ClassVar[bool] = False

    @abc.abstractmethod
    def shock_names(self, fit: Fit) -> list[str]:
        """The shocks that the scheme identifies. It refuses a fit that it does not suit."""

    @abc.abstractmethod
    def apply(self, fit: Fit, position: int, seed: int) -> Identified:
        """Identify the shocks, at one position in time if the scheme needs one."""

    def leaves_other(self, fit: Fit) -> bool:
        """Whether part of the errors belongs to no identified shock."""
        return len(self.shock_names(fit)) < fit._panel.data.shape[1]

    def scaled_series(self, shock: str) -> str:
        """The series that a shock moves by `scale`, where that is a number alone."""
        return shock

    def shares(self, explained: Float[np.ndarray, "... shock"]) -> Float[np.ndarray, "... shock"]:
        """The variance shares to report, from the share that each shock explains alone."""
        return explained

    def values(
        self,
        batch: Batch,
        dates: slice,
        impact: Float[np.ndarray, "draw series shock"],
        residual: Float[np.ndarray, "draw time series"],
    ) -> Float[np.ndarray, "draw time shock"]:
        """The shocks behind the residuals at `dates`, which share one covariance: their GLS estimate."""
        if impact.shape[1] == impact.shape[2]:
            return solve_rows(impact, residual.mT).mT
        lower = triangularize(batch.root(dates.start))
        white = solve_rows(lower, impact)
        return np.linalg.solve(white.mT @ white, white.mT @ solve_rows(lower, residual.mT)).mT


def require_scheme(identify: Any) -> None:
    """Refuse anything but an instance of a scheme."""
    if not isinstance(identify, Identification):
        raise ValueError(
            "identify must be Recursive(), LongRun(), Generalized(), Signs(…), Proxy(…), Heteroskedastic() "
            f"or Factors(), with its parentheses, not {identify!r}."
        )


def with_labels(shocks: list[str], labels: list[str]) -> list[str]:
    """The shocks' names, and then labels that a result needs for something else."""
    if clash := [name for name in labels if name in shocks]:
        raise ValueError(
            f"This result uses the label {clash[0]!r}, which is also a shock's name; rename that shock, or "
            "the series that it is named after."
        )
    return shocks + labels


def gather(
    fit: Fit,
    identify: Identification,
    position: int,
    seed: int,
    compute: Callable[[Batch, Identified], np.ndarray],
    name: str,
    coords: Mapping[str, Any],
    work_bytes: float,
) -> xr.DataArray:
    """`map_draws` over the identified draws. The result is sized before any search for shocks."""
    require_seed(seed)
    shape = (*fit.posterior["coef"].shape[:2], *map(len, coords.values()))
    cure = (
        "choose fewer with series=, shocks= or draws="
        if "series" in coords
        else "choose fewer with shocks= or draws="
    )
    require_memory(8 * math.prod(shape), f"The result, {name} of shape {shape},", cure)
    found = identify.apply(fit, position, seed)
    result = map_draws(
        fit, lambda batch: compute(found.source(batch), found), name, coords, work_bytes=work_bytes, cure=cure
    )
    return result.assign_coords(found.coords).assign_attrs(
        at=label(fitted_dates(fit)[position]), identification=type(identify).__name__, **found.attrs
    )


def fixed_directions(
    directions: Float[np.ndarray, "chain draw series shock"],
) -> Callable[[Batch, int], np.ndarray]:
    """The impact of shocks whose directions D never change, and whose sizes follow the volatility.

    Their GLS estimates have the covariance (DᵀΣₜ⁻¹D)⁻¹, whose diagonal gives one standard deviation.
    """

    def impact(batch: Batch, position: int) -> np.ndarray:
        direction = directions[batch.chain, batch.draws]
        white = solve_rows(triangularize(batch.root(position)), direction)
        variance = np.diagonal(np.linalg.inv(white.mT @ white), axis1=1, axis2=2)
        return direction * np.sqrt(variance)[:, None]

    return impact


def report_explosive(fit: Fit) -> dict[str, float]:
    """The share of draws that have no long run, for `attrs`, with a warning if there are any."""
    share = float(is_explosive(fit).mean())
    if share:
        warnings.warn(
            f"{share:.1%} of the draws are explosive, and a long-run restriction means nothing in those; "
            "difference the series that trend, or use jvar.drop_explosive(fit).",
            stacklevel=5,
        )
    return {"explosive_share": share}
