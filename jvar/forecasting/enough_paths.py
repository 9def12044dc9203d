"""How many paths the commands simulate, unless they are told."""

import math

from jvar.results.batches import DrawChoice, draw_count, select_draws
from jvar.results.fit import Fit
from jvar.results.fitted_data import series_names

_WANTED, _MOST_FOR_A_DRAW = 100_000, 100
_MOST_VALUES, _USUAL_HORIZON = 24_000_000, 12


def enough_paths(fit: Fit, horizon: int, draws: DrawChoice = None) -> int:
    """The paths for each draw that make 100,000 in all, or as many as make 24 million values (192 MB).

    All of the model's series count, since all are simulated, and short horizons count as twelve dates. So
    neither the series that are shown nor a usual horizon changes the numbers that a command prints.
    """
    count = draw_count(select_draws(fit, draws))
    affordable = _MOST_VALUES // (count * len(series_names(fit)) * max(horizon, _USUAL_HORIZON))
    return max(min(math.ceil(_WANTED / count), affordable, _MOST_FOR_A_DRAW), 1)
