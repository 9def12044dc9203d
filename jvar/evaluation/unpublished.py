"""The predictive density of each series' next unpublished values, at the series' own frequency.

Such a value may lie wholly within the sample, as last quarter's GDP does in January. A draw then has a single number
for it, and no density. So the ragged edge is integrated out: given the rest of a draw, the edge and the future are
jointly Gaussian, and the scored value is a weighted sum of them. The mixture over draws is the predictive density.
"""

import numpy as np
import pandas as pd
from jaxtyping import Float, Int

from jvar.data.dates import future_dates
from jvar.data.panel import Panel, future_exog
from jvar.data.transforms import lost_rows, transform_frame
from jvar.evaluation.measures import Measures, Reporting
from jvar.evaluation.tally import SEGMENTS, Average, Scores, Tally
from jvar.forecasting.predictive import Components, Outcomes, SingularForecast, gaussian_components
from jvar.results.batches import Batch, batches, draw_shape, first_draw
from jvar.results.edge import Tail, late_records
from jvar.results.fit import Fit
from jvar.results.fitted_data import panel_of
from jvar.results.latent_cells import LatentCells, one_thread
from jvar.results.recursion import moving_average_by_step, propagate


class _Scored:
    """One series, whose values at its own frequency are weighted sums of the model's rows.

    Attributes:
        end: The row of its last published value.
        reach: The last row that its scored periods need.
    """

    def __init__(
        self, panel: Panel, published: pd.Series, unit: str, ahead: Int[np.ndarray, " horizon"]
    ) -> None:
        assert panel.transforms is not None
        name, self._ahead = str(published.name), np.maximum(ahead, 1)
        transform, how = panel.transforms[name], (panel.aggregate or {}).get(name, "last")
        rows = published.index.asfreq(panel.data.index.freq, "end").asi8 - panel.data.index.asi8[0]  # pyright: ignore
        self.column, self.end = panel.data.columns.tolist().index(name), int(rows[-1])
        self._stride = int(rows[-1] - rows[-2])
        self.reach = self.end + self._stride * int(self._ahead.max())
        width, logged, order = (
            1 if how == "last" else self._stride,
            transform.startswith("log"),
            lost_rows(transform),
        )
        self._kernel = np.full(width, 1.0 if how == "sum" and not logged else 1 / width)
        for _ in range(order):
            self._kernel = np.convolve(self._kernel, np.ones(self._stride))
        self._constant = np.log(width) if how == "sum" and logged and not order else 0.0
        levels = published.to_frame()
        data = transform_frame(levels, {name: transform}).loc[rows >= len(self._kernel) - 1]
        self._past, reporting = len(data), Reporting(levels, {name: transform}, {name: unit})
        self._measures = Measures(reporting, [name], data, int(self._ahead.max()))

    def mean(self, path: Float[np.ndarray, "draw row"]) -> Float[np.ndarray, "draw horizon"]:
        """The Gaussian quantities behind the scored values, if the series follows a path over all rows."""
        ends = np.arange(self.end - self._stride * (self._past - 1), self.reach + 1, self._stride)
        own = (path[:, ends[:, None] - np.arange(len(self._kernel))] @ self._kernel + self._constant)[
            ..., None
        ]
        return self._measures.mean(own[:, : self._past], own[:, self._past :])[:, self._ahead - 1, 0]

    def weights(self, first: int, stop: int) -> Float[np.ndarray, "horizon row"]:
        """How those quantities depend on the rows from `first` up to `stop`."""
        weights = np.zeros((len(self._ahead), stop + len(self._kernel)))
        for own, periods in zip(weights, self._ahead, strict=True):
            for age in range(periods):
                last = self.end + self._stride * (periods - age)
                own[last + 1 : last + 1 + len(self._kernel)] += self._measures.filter[age, 0] * self._kernel
        return weights[:, first + len(self._kernel) :]


class Unpublished:
    """The values `ahead` periods after each series' last `published` one, under a fit to the data of that day."""

    def __init__(
        self,
        fit: Fit,
        reporting: Reporting,
        published: dict[str, pd.Series],
        ahead: Int[np.ndarray, "horizon chosen"],
        exog: pd.DataFrame | None,
    ) -> None:
        panel, self._fit, self._link = panel_of(fit), fit, reporting.link
        self._series = [
            _Scored(panel, published[name].rename(name), unit, own)
            for (name, unit), own in zip(reporting.units.items(), ahead.T, strict=True)
        ]
        rows, self._columns = len(panel.data), np.array([one.column for one in self._series])
        self._first = min(min(one.end for one in self._series) + 1, rows - 1)
        if self._first < fit.model.lags:
            name = list(reporting.units)[np.argmin([one.end for one in self._series])]
            raise ValueError(f"{name} ends before the fitted rows begin; leave it out of the scored series.")
        # No constraint reaches beyond a series' last value.
        seen = panel.as_given.notna().to_numpy()[self._first - rows :]
        self._free = ~np.logical_or.accumulate(seen[::-1])[::-1]
        steps = max(max(one.reach for one in self._series) + 1 - rows, 0)
        self._exog = (
            future_exog(panel, None if panel.exog is None else exog, future_dates(panel.data.index, steps))
            if steps
            else None
        )
        self._weights = np.stack([one.weights(self._first, rows + steps) for one in self._series], axis=1)

    def scores(self, actual: Float[np.ndarray, "horizon chosen"], seed: int, paths: int) -> Scores:
        """What a window of a backtest records."""
        (chains, draws), view = draw_shape(self._fit), first_draw(self._fit)
        gaussian, (horizon, chosen, rows) = self._link.gaussian(actual), self._weights.shape
        work = LatentCells.work_bytes(view, self._free) + 8 * (rows + view.lags) * (
            3 * view.count * self._free.sum() + 4 * horizon * chosen * view.shock_count
        )
        mean, joint = np.empty((chains, draws, horizon, chosen)), np.empty((chains, draws, horizon))
        variance, last = np.empty((chains, paths, *mean.shape[1:])), np.empty((chains, draws, chosen))
        with one_thread():
            for batch in batches(self._fit, work):
                found = self.components(batch, gaussian, seed, paths)
                mean[batch.place], variance[batch.chain, :, batch.draws], joint[batch.place] = found
                last[batch.place] = np.log(np.square(batch.view.root(-1)[:, self._columns]).sum(axis=2))
        segments = min(draws, -(-SEGMENTS // chains))
        tally, summaries = (
            Tally(actual, segments * chains, self._link, view.floors[self._columns], seed),
            Average(segments * chains, (2, chosen)),
        )
        for segment, part in enumerate(np.array_split(np.arange(draws), segments)):
            for chain in range(chains):
                place = chain * segments + segment
                tally.add(place, Components(mean[chain, part], variance[chain][:, part], joint[chain, part]))
                summaries.add(place, np.stack([mean[chain, part, 0], last[chain, part]], axis=1))
        return tally.scores() | {"ess": np.fmin(*summaries.ess)}

    def components(
        self, batch: Batch, actual: Float[np.ndarray, "horizon chosen"], seed: int, paths: int
    ) -> Components:
        """Each draw's Gaussian forecasts, under `paths` paths of future variances."""
        view, inside = batch.view, len(self._free)
        data, root = self._edge(batch)
        variances = np.zeros((paths, view.size, 0))
        path, root_rows = data[..., self._columns], root[:, -inside:, self._columns]
        responses = np.zeros((view.size, *actual.shape, 0))
        if self._exog is not None:
            steps = len(self._exog)
            dates, streams = view.ahead(steps), batch.streams(seed)
            view = view.continued(streams)
            coef = view.lag_coef_over(dates)
            future = propagate(coef, view.deterministic(dates, self._exog)[..., None], data[..., None])
            path = np.concatenate([path, future[:, :, self._columns, 0]], axis=1)
            spread = propagate(coef, np.zeros((view.size, steps, *root.shape[2:])), root)
            root_rows = np.concatenate([root_rows, spread[:, :, self._columns]], axis=1)
            responses = self._responses(coef, view.impact, steps)
            logs = [view.future_log_variance(streams.branch("variances", one), steps) for one in range(paths)]
            variances = np.exp(logs).reshape(paths, view.size, -1)
        mean = np.stack([one.mean(path[..., place]) for place, one in enumerate(self._series)], axis=2)
        edge = np.einsum("hcr,drcf->dhcf", self._weights, root_rows)
        covariances = (edge @ edge.mT + (responses * own[:, None, None]) @ responses.mT for own in variances)
        ahead = np.arange(len(actual))
        outcomes = Outcomes(actual, ahead, self._columns, [f"horizon {step + 1}" for step in ahead])
        try:
            return gaussian_components(mean, covariances, outcomes, view.floors, batch.streams(seed))
        except SingularForecast as error:
            raise error.in_backtest() from None

    def _edge(
        self, batch: Batch
    ) -> tuple[Float[np.ndarray, "draw date series"], Float[np.ndarray, "draw last series cell"]]:
        """The data with the ragged edge at its mean, and a root of its covariance on the last rows and their lags."""
        view, count = batch.view, int(self._free.sum())
        root = np.zeros((view.size, view.lags + len(self._free), view.count, count))
        if not count:
            return view.data, root
        records = late_records(self._fit, batch, self._first)
        tail = Tail(self._fit.model, panel_of(self._fit), records, view.data[:, self._first - view.lags :])
        cells = LatentCells(tail, self._free, np.zeros((0, count)))
        precision = cells.given(tail).precision(tail.residuals[:, :, None])
        root[:, view.lags :][:, self._free] = precision.shift(np.tile(np.eye(count), (view.size, 1, 1)))
        return cells.moved(view.data, precision.shift(precision.centre)[..., 0]), root

    def _responses(
        self, coef: np.ndarray, impact: np.ndarray, steps: int
    ) -> Float[np.ndarray, "draw horizon chosen step*shock"]:
        """How the quantities respond to each future shock."""
        psi = moving_average_by_step(coef, self._columns, steps) @ impact[:, None, None]
        psi, weights = np.broadcast_to(psi, (len(psi), steps, *psi.shape[2:])), self._weights[..., -steps:]
        responses = np.zeros((len(psi), *weights.shape, impact.shape[2]))
        for age in range(steps):
            responses[..., : steps - age, :] += weights[..., age:, None] * psi[:, None, age:, age].swapaxes(
                2, 3
            )
        return responses.reshape(*responses.shape[:3], -1)
