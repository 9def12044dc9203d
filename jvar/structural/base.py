"""What the structural analyses ask of a scheme of identification."""

import abc
import warnings
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from functools import partial
from typing import Any, ClassVar, NamedTuple

import numpy as np
import xarray as xr
from jaxtyping import Float

from jvar.data.dates import label
from jvar.data.names import select_names
from jvar.forecasting.drivers import Drivers
from jvar.results.batches import Batch, SeriesChoice, draw_shape, map_batches
from jvar.results.fit import Fit
from jvar.results.fitted_data import fitted_dates, fitted_position, series_names
from jvar.results.memory import require_room_for
from jvar.results.stability import is_explosive
from jvar.results.view import DrawView
from jvar.settings import SettingError, require_seed, setting
from jvar.structural.algebra import solve_rows, triangularize

OTHER = "other"


class Structure(NamedTuple):
    """Some draws with their shocks identified.

    Attributes:
        view: The draws.
        impact: From a position in time, the impact (draw, series, shock) of shocks of one standard deviation.
    """

    view: DrawView
    impact: Callable[[int], np.ndarray]


@dataclass(frozen=True)
class Identified:
    """A scheme applied to a fit.

    Attributes:
        structure: What stands in a batch's place in the result: its own draws, unless the scheme resamples.
        attrs, coords: What results should record.
    """

    structure: Callable[[Batch], Structure]
    attrs: Mapping[str, Any] = field(default_factory=dict)
    coords: Mapping[str, Any] = field(default_factory=dict)


class Identification(abc.ABC):
    """A way to find economic shocks in a VAR's errors.

    Attributes:
        uncorrelated: Whether the shocks are, so that the past can be split among them.
        anchored: Whether the shocks of every date depend on the position that `apply` was given.
    """

    uncorrelated: ClassVar[bool] = True
    anchored: bool = False

    @abc.abstractmethod
    def shock_names(self, fit: Fit) -> list[str]:
        """The shocks that the scheme identifies. It refuses a fit that it does not suit."""

    @abc.abstractmethod
    def apply(self, fit: Fit, position: int, seed: int) -> Identified:
        """Identify the shocks, at one position in time if the scheme needs one."""

    def own_shocks(self, fit: Fit) -> np.ndarray | None:
        """The shocks' positions among the error model's own, where the residuals alone do not reveal them."""
        return None

    def movable(self, fit: Fit, shocks: SeriesChoice) -> tuple[list[str], np.ndarray]:
        """The names and positions of the `shocks` that are to meet some conditions."""
        names, columns = select_names(self.shock_names(fit), shocks, "shocks")
        if len(names) > 1 and not self.uncorrelated:
            raise SettingError(
                "shocks",
                f"The shocks of {type(self).__name__}() overlap, so only one can move; name it with "
                f"{setting('shocks')}, or use a scheme with uncorrelated shocks, such as Recursive().",
            )
        return names, columns

    def drivers(self, fit: Fit, shocks: SeriesChoice, seed: int) -> Drivers:
        """The `shocks` that drive a forecast's scenario, identified at the last date."""
        (names, columns), last, own = (
            self.movable(fit, shocks),
            fitted_position(fit, None),
            self.own_shocks(fit),
        )
        found = self.apply(fit, last, seed)

        def of_batch(batch: Batch) -> tuple[DrawView, Callable[[], np.ndarray]]:
            structure = found.structure(batch)
            return structure.view, lambda: structure.impact(last)[..., columns]

        own = None if own is None else own[columns]
        return Drivers(type(self).__name__, names, of_batch, own, found.attrs, found.coords)

    def leaves_other(self, fit: Fit) -> bool:
        """Whether part of the errors belongs to no identified shock."""
        return len(self.shock_names(fit)) < len(series_names(fit))

    def scaled_series(self, shock: str) -> str:
        """The series that a shock moves by `scale`, where that is a number alone."""
        return shock

    def shares(self, explained: Float[np.ndarray, "... shock"]) -> Float[np.ndarray, "... shock"]:
        """The variance shares to report, from the share that each shock explains alone."""
        return explained

    def values(
        self,
        view: DrawView,
        dates: slice,
        impact: Float[np.ndarray, "draw series shock"],
        residual: Float[np.ndarray, "draw time series"],
    ) -> Float[np.ndarray, "draw time shock"]:
        """The shocks behind the residuals at `dates`, which share one covariance: their GLS estimate."""
        if impact.shape[1] == impact.shape[2]:
            return solve_rows(impact, residual.mT).mT
        lower = triangularize(view.root(dates.start))
        white = solve_rows(lower, impact)
        return np.linalg.solve(white.mT @ white, white.mT @ solve_rows(lower, residual.mT)).mT


def require_scheme(identify: Any) -> None:
    """Refuse anything but an instance of a scheme."""
    if not isinstance(identify, Identification):
        raise SettingError(
            "identify",
            "identify must be Recursive(), LongRun(), Generalized(), Signs(…), Proxy(…), MaxShare(…), "
            f"Heteroskedastic() or Factors(), with its parentheses, not {identify!r}.",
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
    compute: Callable[[Structure], np.ndarray],
    name: str,
    coords: Mapping[str, Any],
    work_bytes: float,
) -> xr.DataArray:
    """`map_batches` over the identified draws. The result is sized before any search for shocks."""
    require_seed(seed)
    shape = (*draw_shape(fit), *map(len, coords.values()))
    cure = (
        f"choose fewer with {setting('series')}, {setting('shocks')} or {setting('draws')}"
        if "series" in coords
        else f"choose fewer with {setting('shocks')} or {setting('draws')}"
    )
    require_room_for(name, shape, cure)
    found = identify.apply(fit, position, seed)
    result = map_batches(
        fit, lambda batch: compute(found.structure(batch)), name, coords, work_bytes=work_bytes, cure=cure
    )
    return result.assign_coords(found.coords).assign_attrs(
        at=label(fitted_dates(fit)[position]), identification=type(identify).__name__, **found.attrs
    )


def keep_date_if_used(result: xr.DataArray, identify: Identification) -> xr.DataArray:
    """What `gather` gave for all dates, which records its one date only if the shocks depend on that."""
    if not identify.anchored:
        del result.attrs["at"]
    return result


def by_rule(impact: Callable[[DrawView, int], np.ndarray]) -> Callable[[Batch], Structure]:
    """The structure of a scheme whose impact at a date follows from the draw alone."""
    return lambda batch: Structure(batch.view, partial(impact, batch.view))


def fixed_directions(view: DrawView, direction: Float[np.ndarray, "draw series shock"]) -> Structure:
    """The structure of shocks whose directions D never change, and whose sizes follow the volatility.

    Their GLS estimates have the covariance (DᵀΣₜ⁻¹D)⁻¹, whose diagonal gives one standard deviation.
    """

    def impact(position: int) -> np.ndarray:
        white = solve_rows(triangularize(view.root(position)), direction)
        variance = np.diagonal(np.linalg.inv(white.mT @ white), axis1=1, axis2=2)
        return direction * np.sqrt(variance)[:, None]

    return Structure(view, impact)


def report_explosive(fit: Fit, position: int = -1) -> dict[str, float]:
    """The share of draws that have no long run, for `attrs`, with a warning if there are any."""
    share = float(is_explosive(fit, at=position).mean())
    if share:
        warnings.warn(
            f"{share:.1%} of the draws are explosive, and a long-run restriction means nothing in those; "
            "difference the series that trend, or use jvar.drop_explosive(fit)."
            + " That judges drifting coefficients at the last date only."
            * bool(fit.model.drift),
            stacklevel=5,
        )
    return {"explosive_share": share}
