"""The shocks that may move to meet a scenario's conditions: all of them, or some that a scheme identifies."""

from collections.abc import Callable, Mapping
from typing import Any, NamedTuple, Protocol, runtime_checkable

import numpy as np
from jaxtyping import Float, Int

from jvar.results.batches import Batch, SeriesChoice
from jvar.results.fit import Fit
from jvar.results.view import DrawView
from jvar.settings import Code, SettingError, setting


class Drivers(NamedTuple):
    """Chosen shocks, identified at the last date.

    Attributes:
        scheme: The name of the scheme of identification.
        names: The shocks' names.
        of_batch: The draws that stand in a batch's place, and a function for their impact (draw, series, shock).
        own: The shocks' positions among the error model's own, if they are among those.
        attrs, coords: What results should record.
    """

    scheme: str
    names: list[str]
    of_batch: Callable[[Batch], tuple[DrawView, Callable[[], np.ndarray]]]
    own: Int[np.ndarray, " shock"] | None
    attrs: Mapping[str, Any]
    coords: Mapping[str, Any]


@runtime_checkable
class Scheme(Protocol):
    """A scheme of identification, such as `jvar.Recursive()`, as a forecast sees it."""

    def drivers(self, fit: Fit, shocks: SeriesChoice, seed: int) -> Drivers:
        """The chosen `shocks`, or all that the scheme identifies."""
        ...


def require_drivers(identify: Any, shocks: SeriesChoice) -> None:
    """Refuse shocks without a scheme, and anything but an instance of a scheme."""
    if identify is None and shocks is not None:
        raise SettingError(
            "identify",
            f"Shocks need a scheme that identifies them; give one too, such as {setting('identify', Code('Recursive()'))}.",
        )
    if isinstance(identify, type) or not isinstance(identify, Scheme | None):
        raise SettingError(
            "identify",
            f"identify must be a scheme such as Recursive() or Signs(…), with its parentheses, not {identify!r}.",
        )


class Levers(NamedTuple):
    """Independent standard normal numbers w, by which a path's errors can be moved in some directions.

    A shift of w moves a date's errors by the directions times `root` w. A diagonal root is kept as a vector.
    `free` holds the w of the paths without conditions.
    """

    root: Float[np.ndarray, "draw path step shock"] | Float[np.ndarray, "draw path step shock shock"]
    free: Float[np.ndarray, "draw path step shock"]

    def effects(self, unit: Float[np.ndarray, "draw condition step shock"]) -> np.ndarray:
        """The effects (draw, path, condition, step, shock) of w, from those of a unit in each direction."""
        if self.root.ndim == 4:
            return unit[:, None] * self.root[:, :, None]
        return (unit.swapaxes(1, 2)[:, None] @ self.root).swapaxes(2, 3)

    def amounts(self, shift: Float[np.ndarray, "draw path step shock"]) -> np.ndarray:
        """How far a shift of w moves the errors in each direction."""
        return self.root * shift if self.root.ndim == 4 else (self.root @ shift[..., None])[..., 0]

    def sizes(self, shift: Float[np.ndarray, "draw path step shock"]) -> np.ndarray:
        """The `amounts`, in standard deviations of each shock at its own date."""
        return shift if self.root.ndim == 4 else self.amounts(shift) / np.linalg.norm(self.root, axis=-1)


class ChosenShocks:
    """Shocks whose directions D stay as at the last date, while their sizes follow the future volatility.

    The errors are ε = Me. With MB = D and MN = 0, the shocks are the part of e along B that is independent of the
    part along N. That is their GLS estimate from ε, with the covariance (DᵀΣₜ⁻¹D)⁻¹, and it is independent of
    all that they do not explain. Shocks of the error model itself, such as factors, need no estimate, and no N.
    """

    def __init__(
        self, view: DrawView, direction: Float[np.ndarray, "draw series shock"], own: np.ndarray | None
    ) -> None:
        self.direction = direction
        sd = np.exp(view.log_variance(-1) / 2)[..., None]
        self._columns = (
            _preimages(view, direction, sd) if own is None else sd * np.eye(view.shock_count)[:, own]
        )

    def levers(self, shock_sd: Float[np.ndarray, "draw path step own"], shocks: np.ndarray) -> Levers:
        """The levers of paths in which e is `shock_sd` times the standard normal `shocks`."""
        count, width = self.direction.shape[2], self._columns.shape[2]
        stacked = np.concatenate(
            [self._columns[:, None, None] / shock_sd[..., None], shocks[..., None]], axis=-1
        )
        upper = np.asarray(np.linalg.qr(stacked, mode="r"))[..., width - count : width, width - count :]
        upper = upper * np.sign(np.diagonal(upper, axis1=-2, axis2=-1))[..., None]
        if count == 1:
            return Levers(1 / upper[..., 0], upper[..., 1])
        return Levers(np.linalg.inv(upper[..., :count]), upper[..., count])


def _preimages(view: DrawView, direction: np.ndarray, sd: np.ndarray) -> Float[np.ndarray, "draw own column"]:
    """[N, B], for the standard deviations `sd` of the error model's shocks at the last date."""
    count, extra = view.count, view.shock_count - view.count
    if extra >= 0 and np.all(view.impact[..., :count] == np.eye(count)):
        # With factors M is [I, Λ], which spares a factorisation as large as the covariance.
        below = np.broadcast_to(
            np.eye(extra, extra + direction.shape[2]), (view.size, extra, extra + direction.shape[2])
        )
        return np.concatenate([np.concatenate([-view.impact[..., count:], direction], axis=2), below], axis=1)
    root = view.root(-1)
    size = np.linalg.norm(root, axis=2, keepdims=True)
    basis, upper = np.linalg.qr((root / size).mT, mode="complete")
    particular = basis[..., :count] @ np.linalg.solve(upper[:, :count].mT, direction / size)
    return sd * np.concatenate([basis[..., count:], particular], axis=2)
