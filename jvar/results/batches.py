"""Reading a fit's draws a batch at a time, so that an analysis needs little memory beyond its result."""

import dataclasses
import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from numbers import Integral
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from jaxtyping import Int

from jvar.data.names import select_names
from jvar.results.fit import Fit
from jvar.results.fitted_data import panel_of, series_names
from jvar.results.memory import require_room_for
from jvar.results.streams import Streams
from jvar.results.view import DrawView
from jvar.settings import SettingError, require_count, setting

DrawChoice = int | slice | Sequence[int] | None
"""All draws, that many evenly spaced ones from each chain, or their positions."""

SeriesChoice = str | Sequence[str] | None

_BATCH_BYTES = 2**25


class Records(Mapping[str, np.ndarray]):
    """The posterior's variables for some draws, as arrays that `read` fetches when first asked for."""

    def __init__(self, posterior: xr.Dataset, read: Callable[[xr.Variable], np.ndarray]) -> None:
        self._posterior, self._read = posterior, read
        self._arrays: dict[str, np.ndarray] = {}

    def __getitem__(self, name: str) -> np.ndarray:
        if name not in self._arrays:
            self._arrays[name] = self._read(self._posterior.variables[name])
        return self._arrays[name]

    def __contains__(self, name: object) -> bool:
        return name in self._posterior.data_vars

    def __iter__(self) -> Iterator[str]:
        return map(str, self._posterior.data_vars)

    def __len__(self) -> int:
        return len(self._posterior.data_vars)


@dataclasses.dataclass(frozen=True)
class Batch:
    """Consecutive draws of one chain, as the `records` that the posterior holds and as a `view` for analyses."""

    chain: int
    draws: slice
    records: Records
    view: DrawView
    _identity: tuple[np.ndarray, ...]

    @property
    def place(self) -> tuple[int, slice]:
        """Where the draws are in an array (chain, draw, …)."""
        return self.chain, self.draws

    def streams(self, seed: int) -> Streams:
        """The draws' random numbers, which depend on their labels and not on the batch."""
        return Streams.seeded(seed, *self._identity)


def batches(fit: Fit, work_bytes: float = 0) -> Iterator[Batch]:
    """Every draw, chain by chain. `work_bytes` is what the analysis needs for one draw, beyond the draw."""
    chains, draws = draw_shape(fit)
    dates, count = panel_of(fit).data.shape
    one = 8 * count * ((fit.model.lags + 1) * count + 4 * dates)
    if fit.model.drift:
        # The coefficients of every date, and the arrays that they are rebuilt from.
        one += 32 * dates * count * fit.posterior.sizes["regressor"]
    size = max(int(_BATCH_BYTES // (one + work_bytes)), 1)
    of_chains, of_draws = (_identities(fit.posterior.get_index(dim)) for dim in ("chain", "draw"))
    for chain in range(chains):
        for start in range(0, draws, size):
            part = slice(start, min(start + size, draws))
            yield Batch(chain, part, *_open(fit, chain, part), (of_chains[chain], of_draws[part]))


def first_draw(fit: Fit) -> DrawView:
    """A view of one draw, for questions to which all draws give the same answer."""
    return _open(select_draws(fit, None), 0, slice(0, 1))[1]


def _open(fit: Fit, chain: int, draws: slice) -> tuple[Records, DrawView]:
    records = Records(fit.posterior, lambda variable: variable[chain, draws].to_numpy())
    return records, DrawView(fit.model, panel_of(fit), records, draws.stop - draws.start)


def _identities(labels: pd.Index) -> Int[np.ndarray, " label"]:
    """The numbers that decide random numbers: the labels, which survive a selection.

    A label that comes again, as in `draws=[5, 5]` or in chains joined from two fits, gets a number of its own.
    """
    if labels.dtype.kind not in "iu":
        return np.arange(len(labels))
    values = labels.to_numpy(np.int64)
    if labels.is_unique:
        return values
    return values + (pd.Series(values).groupby(values).cumcount().to_numpy(np.int64) << 40)


def draw_shape(fit: Fit) -> tuple[int, int]:
    """The number of chains, and of draws in each."""
    return fit.posterior.sizes["chain"], fit.posterior.sizes["draw"]


def draw_count(fit: Fit) -> int:
    """The number of draws in all chains together."""
    return math.prod(draw_shape(fit))


def map_draws(
    fit: Fit,
    compute: Callable[[DrawView], np.ndarray],
    name: str,
    coords: Mapping[str, Any],
    *,
    work_bytes: float = 0,
    cure: str | None = None,
) -> xr.DataArray:
    """Gather `compute` of every batch's view into an array (chain, draw, *coords), after checking that it fits."""
    return map_batches(fit, lambda batch: compute(batch.view), name, coords, work_bytes=work_bytes, cure=cure)


def map_batches(
    fit: Fit,
    compute: Callable[[Batch], np.ndarray],
    name: str,
    coords: Mapping[str, Any],
    *,
    work_bytes: float = 0,
    cure: str | None = None,
    paths: int = 1,
) -> xr.DataArray:
    """`map_draws` for an analysis that needs a batch's place or random numbers.

    `compute` returns `paths` consecutive values for each draw. Path k of draw d is labelled d × paths + k.
    """
    chains, draws = draw_shape(fit)
    shape = (chains, draws * paths, *map(len, coords.values()))
    cure = cure or f"choose fewer with {setting('series')} or {setting('draws')}"
    require_room_for(name, shape, cure)
    labels = {dim: fit.posterior[dim].to_numpy() for dim in ("chain", "draw")}
    if paths > 1:
        labels["draw"] = np.add.outer(labels["draw"] * paths, np.arange(paths)).ravel()
    values = np.empty(shape)
    for batch in batches(fit, work_bytes):
        values[batch.chain, batch.draws.start * paths : batch.draws.stop * paths] = compute(batch)
    return xr.DataArray(values, coords=list((labels | dict(coords)).items()), name=name)


def select_draws(fit: Fit, draws: DrawChoice) -> Fit:
    """The fit with only the chosen draws of each chain. Every function of a fit starts here."""
    if not isinstance(fit, Fit):
        raise ValueError(f"This needs the result of jvar.fit or jvar.load, not {type(fit).__name__}.")
    count = fit.posterior.sizes["draw"]
    if not count:
        raise ValueError(
            "The fit has no draws yet: its run stopped in the burn-in. Repeat the call to resume it."
        )
    if draws is None:
        return fit
    if isinstance(draws, Integral | float):
        require_count("draws", draws)
        stride = max(count // int(draws), 1)
        chosen: Any = slice(max(count - 1 - stride * (int(draws) - 1), 0), None, stride)
    else:
        chosen = draws
    try:
        posterior = fit.posterior.isel(draw=chosen)
    except (IndexError, TypeError, ValueError):
        posterior = None
    if posterior is None or not posterior.sizes.get("draw"):
        raise SettingError(
            "draws", f"draws must be a number, or positions from 0 to {count - 1}, not {draws!r}."
        )
    return dataclasses.replace(fit, posterior=posterior, _checkpoint=None)


def select_series(fit: Fit, series: SeriesChoice) -> tuple[list[str], np.ndarray]:
    """The chosen series' names and positions; all of them by default."""
    return select_names(series_names(fit), series, "series")
