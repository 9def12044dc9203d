"""Reading a fit's draws a batch at a time, so that an analysis needs little memory beyond its result."""

import dataclasses
import difflib
import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from functools import cached_property
from numbers import Integral
from typing import Any

import numpy as np
import xarray as xr
from jaxtyping import Float

from jvar.results.fit import Fit
from jvar.results.memory import require_memory
from jvar.sampling.units import lag_matrix
from jvar.settings import require_count

DrawChoice = int | slice | Sequence[int] | None
"""All draws, that many evenly spaced ones from each chain, or their positions."""

SeriesChoice = str | Sequence[str] | None

_BATCH_BYTES = 2**25


class Batch(Mapping[str, np.ndarray]):
    """Consecutive draws of one chain. It maps the posterior's names to arrays, which are read when asked for.

    Every error model appears in one form: residuals are `impact` times independent shocks, whose log
    variances `log_variance` gives. Positions in time count the fitted rows, which follow the first p.
    """

    def __init__(self, fit: Fit, chain: int, draws: slice) -> None:
        self.fit, self.chain, self.draws = fit, chain, draws
        self.size = draws.stop - draws.start
        self._read: dict[str, np.ndarray] = {}

    def __getitem__(self, name: str) -> np.ndarray:
        if name not in self._read:
            self._read[name] = self.fit.posterior.variables[name][self.chain, self.draws].to_numpy()
        return self._read[name]

    def __iter__(self) -> Iterator[str]:
        return map(str, self.fit.posterior.data_vars)

    def __len__(self) -> int:
        return len(self.fit.posterior.data_vars)

    def generator(self, seed: int, stream: int = 0) -> np.random.Generator:
        """Random numbers of this batch's own. Different `stream`s are independent."""
        return np.random.default_rng([seed, stream, self.chain, self.draws.start])

    @property
    def lag_coef(self) -> Float[np.ndarray, "draw series lagged"]:
        """[B₁, …, Bₚ]."""
        return self["coef"][:, :, : self.fit.model.lags * self["coef"].shape[1]]

    def deterministic(
        self, exog: Float[np.ndarray, "time exog"] | None = None
    ) -> Float[np.ndarray, "draw time series"]:
        """The intercept plus the exogenous terms, for given values or on the fitted rows."""
        panel, lags = self.fit._panel, self.fit.model.lags
        if exog is None:
            exog = (
                np.zeros((len(panel.data) - lags, 0)) if panel.exog is None else panel.exog.to_numpy()[lags:]
            )
        terms = np.hstack([exog, np.ones((len(exog), int(bool(self.fit.model.intercept))))])
        return terms @ self["coef"][:, :, self.lag_coef.shape[2] :].transpose(0, 2, 1)

    @cached_property
    def impact(self) -> Float[np.ndarray, "draw series shock"]:
        """The M in εₜ = M eₜ."""
        return self.fit.model.errors.impact(self)

    def log_variance(self, at: int | slice = slice(None), outliers: bool = False) -> np.ndarray:
        """The shocks' log variances: (draw, shock) at one position, or (draw, time, shock) over a slice.

        One-off multipliers, for outliers or Student-t tails, count only if `outliers`.
        """
        rows = len(self.fit._panel.data) - self.fit.model.lags
        path = (
            self["log_variance"] if "log_variance" in self.fit.posterior else np.zeros(self.impact.shape[::2])
        )
        if path.ndim == 2:
            path = np.broadcast_to(path[:, None], (self.size, rows, self.impact.shape[2]))
        extreme = outliers and "log_multiplier" in self.fit.posterior
        return path[:, at] + self["log_multiplier"][:, at] if extreme else path[:, at]

    def root(self, at: int, outliers: bool = False) -> Float[np.ndarray, "draw series shock"]:
        """An R with Σ = RRᵀ at one position."""
        return self.impact * np.exp(self.log_variance(at, outliers) / 2)[:, None]

    def future_log_variance(
        self, rng: np.random.Generator, horizon: int
    ) -> Float[np.ndarray, "draw horizon shock"]:
        """One path for each draw, outliers included."""
        return self.fit.model.errors.simulate_log_variance(rng, self, self.log_variance(-1), horizon)

    @cached_property
    def data(self) -> Float[np.ndarray, "draw date series"]:
        """All rows of the data, with each draw's values in the gaps. Do not write to it."""
        values = self.fit._panel.data.to_numpy()
        filled = np.broadcast_to(values, (self.size, *values.shape))
        if "missing" in self.fit.posterior:
            filled = filled.copy()
            filled[:, np.isnan(values)] = self["missing"]
        return filled

    @cached_property
    def fitted(self) -> Float[np.ndarray, "draw time series"]:
        """The conditional mean on the fitted rows."""
        data = self.data if "missing" in self.fit.posterior else self.data[0]
        return lag_matrix(data, self.fit.model.lags) @ self.lag_coef.transpose(0, 2, 1) + self.deterministic()

    @property
    def residuals(self) -> Float[np.ndarray, "draw time series"]:
        """The data less `fitted`."""
        return self.data[:, self.fit.model.lags :] - self.fitted


def batches(fit: Fit, work_bytes: float = 0) -> Iterator[Batch]:
    """Every draw, chain by chain. `work_bytes` is what the analysis needs for one draw, beyond the draw."""
    chains, draws = fit.posterior.sizes["chain"], fit.posterior.sizes["draw"]
    panel = fit._panel.data
    one = 8 * (
        math.prod(fit.posterior["coef"].shape[2:]) + panel.shape[1] * (panel.shape[1] + 4 * len(panel))
    )
    size = max(int(_BATCH_BYTES // (one + work_bytes)), 1)
    for chain in range(chains):
        for start in range(0, draws, size):
            yield Batch(fit, chain, slice(start, min(start + size, draws)))


def map_draws(
    fit: Fit,
    compute: Callable[[Batch], np.ndarray],
    name: str,
    coords: Mapping[str, Any],
    *,
    work_bytes: float = 0,
    cure: str = "choose fewer with series= or draws=",
) -> xr.DataArray:
    """Gather `compute` of every batch into an array (chain, draw, *coords), after checking that it fits."""
    coords = {dim: fit.posterior[dim].to_numpy() for dim in ("chain", "draw")} | dict(coords)
    shape = [len(labels) for labels in coords.values()]
    require_memory(8 * math.prod(shape), f"The result, {name} of shape {tuple(shape)},", cure)
    values = np.empty(shape)
    for batch in batches(fit, work_bytes):
        values[batch.chain, batch.draws] = compute(batch)
    return xr.DataArray(values, coords=[(dim, labels) for dim, labels in coords.items()], name=name)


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
        raise ValueError(f"draws must be a number, or positions from 0 to {count - 1}, not {draws!r}.")
    return dataclasses.replace(fit, posterior=posterior, _checkpoint=None)


def select_series(fit: Fit, series: SeriesChoice) -> tuple[list[str], np.ndarray]:
    """The chosen series' names and positions; all of them by default."""
    return select_names(list(fit._panel.data.columns), series, "series")


def select_names(known: list[str], chosen: SeriesChoice, what: str) -> tuple[list[str], np.ndarray]:
    """The chosen names and their positions among `known`, or an error that suggests a spelling."""
    names = (
        known if chosen is None else [chosen] if isinstance(chosen, str) else [str(name) for name in chosen]
    )
    for name in names:
        if name not in known:
            near = difflib.get_close_matches(name, known, 3, 0.5)
            hint = f"did you mean {' or '.join(near)}?" if near else f"they are {', '.join(known[:12])}"
            raise ValueError(
                f"{name!r} is not among the {what}; {hint}{'' if near else ', …' * (len(known) > 12)}"
            )
    if not names or len(set(names)) < len(names):
        raise ValueError(f"Choose at least one of the {what}, and none twice, not {names}.")
    return names, np.array([known.index(name) for name in names])
