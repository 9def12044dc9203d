"""Changes in the exogenous series, as `irf` takes them."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import xarray as xr
from jaxtyping import Float

from jvar.data.names import select_names
from jvar.results.fit import Fit
from jvar.results.fitted_data import panel_of
from jvar.results.recursion import propagate
from jvar.results.view import DrawView
from jvar.settings import SettingError, setting

Change = float | Sequence[float]
"""A change on impact alone, or one for each step from the impact on, after which it is zero."""

Impulses = str | Sequence[str] | Mapping[str, Change | Mapping[str, Change]]
"""Exogenous series that rise by 1; or their changes by name; or, under any name, changes of several together."""

EXOGENOUS = "exogenous series"
"""What results record in place of a scheme of identification."""


class ExogenousChanges:
    """Experiments, each of which moves some exogenous series along a path of `steps` steps."""

    def __init__(self, fit: Fit, impulses: Impulses, steps: int) -> None:
        exog = panel_of(fit).exog
        if exog is None:
            raise SettingError(
                "exog",
                f"The fit has no exogenous series; choose shocks to its own series with {setting('shocks')}.",
            )
        known = [str(name) for name in exog.columns]
        if not isinstance(impulses, str | list | tuple | Mapping) or not impulses:
            raise SettingError(
                "exog",
                f"exog must name exogenous series or give their changes, as in {setting('exog', {known[0]: 1})}, "
                f"not {impulses if isinstance(impulses, str | list | Mapping) else type(impulses).__name__!r}.",
            )
        if not isinstance(impulses, Mapping):
            impulses = dict.fromkeys(select_names(known, impulses, "exogenous series")[0], 1.0)
        self.names = [str(name) for name in impulses]
        self._paths, words = np.zeros((steps, len(known), len(self.names))), []
        for place, (name, stated) in enumerate(impulses.items()):
            changes = stated if isinstance(stated, Mapping) else {name: stated}
            columns = select_names(known, list(changes), "exogenous series")[1]
            for column, change in zip(columns, changes.values(), strict=True):
                path = _path(known[column], change)
                self._paths[: len(path), column, place] = path[:steps]
                words.append(_in_words(known[column], path))
        self.text = "; ".join(words)

    def responses(self, view: DrawView, position: int) -> Float[np.ndarray, "draw step series experiment"]:
        """What the changes do to the series, with the coefficients of one date."""
        first, paths = view.lags * view.count, view.exog_regressors(self._paths.transpose(2, 0, 1), None)
        effect = view.coefficients(slice(position, position + 1))[..., first : first + paths.shape[2]]
        return propagate(view.lag_coef(position), effect @ paths.transpose(1, 2, 0))


def cause_text(responses: xr.DataArray, name: str) -> str:
    """What a result of `irf` responds to, for a title."""
    return (
        f"a change in {name}" if responses.attrs.get("identification") == EXOGENOUS else f"the shock {name}"
    )


def _path(name: str, change: Any) -> Float[np.ndarray, " step"]:
    path = np.atleast_1d(change)
    if path.dtype.kind not in "iuf" or path.ndim != 1 or not np.isfinite(path).all() or not path.any():
        raise SettingError(
            "exog",
            f"The change in {name} must be a finite number or a list of them, one for each step and not all 0, "
            f"not {change!r}.",
        )
    return path.astype(float)


def _in_words(name: str, path: np.ndarray) -> str:
    if (path == path[0]).all():
        return f"{name} moves by {path[0]:g} for {len(path)} period{'s' * (len(path) > 1)}"
    return f"{name} moves by {', '.join(f'{value:g}' for value in path[:6])}{', …' * (len(path) > 6)}"
