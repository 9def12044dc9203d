"""What published values say of the cells that `Panel.data` lacks: linear constraints My = z.

There are two sources. A series under `aggregate=` is published as the mean, sum or last of its level over a period.
And a hole in a differenced series lies between two known levels, so the changes across it have a known sum.

y is the series as the VAR has it: by row, and after its transformation. So for quarterly means in a monthly model,

    levels or logs:   (yₜ + yₜ₋₁ + yₜ₋₂) / 3 = the quarter's value, or its logarithm
    differences:      (yₜ + 2yₜ₋₁ + 3yₜ₋₂ + 2yₜ₋₃ + yₜ₋₄) / 3 = its change from the quarter before

In logs the mean is geometric, and a sum is that mean times the number of rows. After a period that is not published,
a change is from the latest one that is. A constraint touches only cells that are NaN in `Panel.data`, never reaches
before its first row, and does not follow from the others.

`constraints` lists them, each with its series and its last row, which is the date of the value that it comes from.
`constraint_matrix` stacks them over the missing cells, in the order of the posterior's `missing`. To impose them on
a Gaussian draw u of those cells with covariance S, take u + SM'(MSM')⁻¹(z − Mu).

Example:
    >>> from jvar.data.constraints import constraints
    >>> months = pd.period_range("2000-01", periods=36, freq="M")
    >>> data = pd.DataFrame({"jobs": np.cos(np.arange(36.0)), "gdp": np.nan}, months)
    >>> data.iloc[2::3, 1] = np.arange(12.0) ** 2
    >>> panel = jvar.data.make_panel(data, lags=1, transforms={"gdp": "diff"}, aggregate={"gdp": "mean"})
    >>> first = constraints(panel)[0]
    >>> (3 * first.weights).round().tolist(), first.value, str(panel.data.index[first.last])
    ([1.0, 2.0, 3.0, 2.0, 1.0], 1.0, '2000-06')
"""

from typing import TYPE_CHECKING, NamedTuple

import numpy as np
from jaxtyping import Float, Int

from jvar.data.aggregation import period_rows
from jvar.data.panel import Panel
from jvar.data.transforms import forward, lost_rows

if TYPE_CHECKING:
    from scipy.sparse import csr_array


class Constraint(NamedTuple):
    """`weights` @ y[first : last + 1, column] = `value`, where rows and columns are those of `Panel.data`."""

    column: int
    first: int
    weights: Float[np.ndarray, " row"]
    value: float

    @property
    def last(self) -> int:
        """The row of the published value, or of the known level that ends a hole."""
        return self.first + len(self.weights) - 1


class Readings(NamedTuple):
    """What is known of one series' base, whose differences of some `order` are the VAR's series.

    The base is the level, its logarithm or, under "pctdiff", its rate of change. Each of `values` is `weight` times
    the base's sum over the `width` rows up to one of `ends`. Rows count from the first of `Panel.data`, and the
    base starts `order` rows before that.
    """

    order: int
    width: int
    weight: float
    ends: Int[np.ndarray, " reading"]
    values: Float[np.ndarray, " reading"]


def readings(panel: Panel, name: str) -> Readings:
    """What is known of a series' base."""
    transform, how = (panel.transforms or {}).get(name, "level"), (panel.aggregate or {}).get(name, "last")
    if panel.published is not None and name in panel.published:
        known = panel.published.loc[:, name]
    else:
        known = (panel.data if panel.levels is None else panel.levels).loc[:, name]
    width, logged = 1 if how == "last" else period_rows(known), transform.startswith("log")
    base, order = known.to_numpy(), lost_rows(transform)
    if logged:
        base = forward(base / width if how == "sum" else base, "log")
    elif transform == "pctdiff":
        base, order = np.append(np.nan, base[1:] / base[:-1] - 1), 1
    rows = np.arange(len(base)) - (len(base) - len(panel.data))
    usable = ~np.isnan(base) & (rows - width + 1 >= -order)
    return Readings(
        order, width, 1.0 if how == "sum" and not logged else 1 / width, rows[usable], base[usable]
    )


def constraints(panel: Panel) -> list[Constraint]:
    """Every constraint, by series and then by date. Most panels have none."""
    if panel.levels is None and panel.aggregate is None:
        return []
    gappy = np.flatnonzero(np.isnan(panel.data.to_numpy()).any(axis=0))
    return [
        one
        for column in gappy
        for one in _of_series(readings(panel, panel.data.columns[column]), int(column))
    ]


def _of_series(known: Readings, column: int) -> list[Constraint]:
    """Each `order` + 1 readings in a row have one combination that the base's starting values do not enter."""
    order, width, found = known.order, known.width, []
    lengths = known.ends[order:] - known.ends[: max(len(known.ends) - order, 0)] + width
    # Levels on consecutive rows give a value that the data hold already.
    for place in np.flatnonzero(lengths > order + 1):
        ends, values = (part[place : place + order + 1] for part in (known.ends, known.values))
        ratio = (ends[2] - ends[1]) / (ends[1] - ends[0]) if order == 2 else 0.0
        signs = np.array([ratio, -1 - ratio, 1.0])[2 - order :]
        weights = np.zeros(lengths[place])
        for start, sign in zip(ends - ends[0], signs, strict=True):
            weights[start : start + width] = sign * known.weight
        for _ in range(order):
            weights = -np.cumsum(weights)[:-1]
        found.append(Constraint(column, int(ends[-1]) - len(weights) + 1, weights, float(signs @ values)))
    return found


def constraint_matrix(panel: Panel) -> tuple["csr_array", Float[np.ndarray, " constraint"]]:
    """M and z, with a row for each of `constraints` and a column for each of `np.nonzero(panel.data.isna())`."""
    from scipy.sparse import csr_array

    gaps, found = np.isnan(panel.data.to_numpy()), constraints(panel)
    cell = np.cumsum(gaps).reshape(gaps.shape) - 1
    weights = np.concatenate([np.zeros(0), *(one.weights for one in found)])
    cells = np.concatenate([np.zeros(0, int), *(cell[one.first : one.last + 1, one.column] for one in found)])
    starts = np.cumsum([0, *(len(one.weights) for one in found)])
    matrix = csr_array((weights, cells, starts), shape=(len(found), int(gaps.sum())))
    return matrix, np.array([one.value for one in found])
