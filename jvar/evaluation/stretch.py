"""One model over a stretch of origins: a fit at the first, and updates of it at the others."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd
from jaxtyping import Float, Int

from jvar.data.frames import dated_frame
from jvar.data.panel import Panel, make_panel
from jvar.data.screening import constant
from jvar.data.transforms import lost_rows, transform_frame
from jvar.data.vintages import Changes, side_by_side
from jvar.evaluation.benchmarks import Benchmark, score_benchmark, with_joint_scores
from jvar.evaluation.measures import Reporting
from jvar.evaluation.tally import JOINT, Scores
from jvar.evaluation.unpublished import Unpublished
from jvar.evaluation.window import OVERFLOW, Outcome, Settings, seed_of, start_chains, with_shifts
from jvar.fitting.loop import SamplingError, sample
from jvar.fitting.sinks import MemoryKeeper
from jvar.fitting.starting import Start
from jvar.model import VAR
from jvar.nowcasting.newer_data import newer_panel
from jvar.nowcasting.updating import on_panel
from jvar.results.fit import Fit
from jvar.results.fitted_data import panel_of
from jvar.sampling.anchors import named_shifts
from jvar.sampling.chains import sampling_context

REASONS = "reasons"
"""The name under which a stretch's scores hold why each origin has none, or ""."""

_UNSCORED = "forecast", "forecast_sd"


class Round(NamedTuple):
    """One origin. `ahead` counts periods from each series' last published one, and is 0 where nothing is forecast."""

    day: np.datetime64
    ahead: Int[np.ndarray, "horizon chosen"]
    actual: Float[np.ndarray, "horizon chosen"]


@dataclass(frozen=True, eq=False)
class Stretch:
    """All that one fit and its updates may see. `origin` is its number among the model's stretches.

    Attributes:
        logs: The model's series, as far as the last round.
        units: Those of the scored series.
    """

    name: str
    model: VAR | Benchmark
    origin: int
    rounds: list[Round]
    logs: dict[str, Changes]
    transforms: dict[str, str]
    aggregate: dict[str, str]
    units: dict[str, str]
    exog: pd.DataFrame | None
    settings: Settings

    def published(self, day: np.datetime64) -> dict[str, pd.Series]:
        """Each series as it stood on a day, at its own frequency."""
        columns = {name: log.until(day).standing() for name, log in self.logs.items()}
        if absent := [name for name, values in columns.items() if len(values) < 2]:
            raise ValueError(f"{absent[0]} has too few values on {day}; start later, or leave it out.")
        return columns

    def panel(self, model: VAR, day: np.datetime64 | None = None) -> Panel:
        """What a fit on a day gets, by default the first, with the exogenous series that have varied by then."""
        day = self.rounds[0].day if day is None else day
        table = side_by_side(self.published(day))
        lost = max(map(lost_rows, self.transforms.values()))
        table = table if self.settings.window is None else table.tail(self.settings.window + lost)
        exog = dated = None if self.exog is None else dated_frame(self.exog, table.index, table.index, "exog")
        if exog is not None:
            exog = exog.drop(columns=constant(exog.reindex(table.index[model.lags + lost :])))
        panel = make_panel(
            table,
            lags=model.lags,
            transforms=self.transforms,
            exog=None if exog is None or exog.empty else exog,
            aggregate=self.aggregate or None,
        )
        return with_shifts(panel, dated, named_shifts(model.steady_state))


def run_stretch(stretch: Stretch, previous: Outcome | None) -> Outcome:
    """The scores of all rounds, along a first axis. The first fit starts where the `previous` one ended."""
    runner = _Runner(stretch, None if previous is None else previous.carry)
    found: list[Scores] = []
    reasons: list[str] = []
    for one in stretch.rounds:
        try:
            found.append(runner.scores(one))
            reasons.append("")
        except (ValueError, SamplingError) as error:
            found.append({})
            reasons.append(str(error) or repr(error))
        except Exception as error:
            return Outcome({}, f"{type(error).__name__}: {error}", final=False)
    like = {name: np.full(np.shape(values), np.nan) for one in found for name, values in one.items()}
    scores = {name: np.stack([one.get(name, blank) for one in found]) for name, blank in like.items()}
    return Outcome(scores | {REASONS: np.array(reasons)}, carry=runner.end)


def by_round(outcome: Outcome, count: int) -> list[Outcome]:
    """The outcome of each of a stretch's rounds."""
    if outcome.failure:
        return [outcome] * count
    scores = dict(outcome.scores)
    reasons = scores.pop(REASONS)
    return [Outcome({name: one[n] for name, one in scores.items()}, str(reasons[n])) for n in range(count)]


class _Runner:
    """Takes a stretch's rounds in turn. `end` is where the chains of the first round's fit ended."""

    def __init__(self, stretch: Stretch, start: Start | None) -> None:
        self._stretch, self._start = stretch, start
        self._fit: Fit | None = None
        self.end: Start | None = None

    def scores(self, one: Round) -> Scores:
        stretch = self._stretch
        # From the day, so that neither the other origins nor later vintages have a say.
        seed = seed_of(stretch.settings.seed, int((one.day - np.datetime64("0001-01-01")).astype(int)))
        published = stretch.published(one.day)
        if isinstance(stretch.model, VAR):
            fit, burn = self._current(stretch.model, one, published, seed)
            reporting = Reporting(pd.DataFrame(), stretch.transforms, stretch.units)
            target = Unpublished(fit, reporting, published, one.ahead, stretch.exog)
            scores = target.scores(one.actual, seed, stretch.settings.paths) | {"burn": np.asarray(burn)}
        else:
            scores = _benchmark_scores(stretch, stretch.model, one, published, seed)
        if not np.isfinite([scores[name] for name in _UNSCORED]).all():
            raise ValueError(OVERFLOW)
        return scores | {name: np.where(one.ahead > 0, scores[name], np.nan) for name in _UNSCORED}

    def _current(
        self, model: VAR, one: Round, published: dict[str, pd.Series], seed: int
    ) -> tuple[Fit, float]:
        """The fit of a day, and the sweeps that were discarded for it, or NaN for an update."""
        stretch, settings = self._stretch, self._stretch.settings
        if self._fit is not None:
            exog = None if panel_of(self._fit).exog is None else stretch.exog
            try:
                panel = newer_panel(self._fit, side_by_side(published), exog, strict=True)
            except ValueError:
                pass  # Drift, a new base year, a shorter history or a shift that has never varied calls for a new fit.
            else:
                return on_panel(self._fit, panel, seed), np.nan
        self._fit, panel = None, stretch.panel(model, one.day)
        with sampling_context():
            sampler, run, carried = start_chains(model, panel, _padded(panel), self._start, settings, seed)
            keeper = MemoryKeeper(sampler, run, settings.draws)
            states = sample(sampler, run, settings.draws, keeper, carried=carried)
            self._start = Start(sampler.checkpoint(run.burn + settings.draws * run.thin, states), panel)
            self._fit = keeper.fit()
        self.end = self._start if one is stretch.rounds[0] else self.end
        return self._fit, run.burn


def _padded(panel: Panel) -> int:
    """A number of rows that years of fits share, with their compilation. It must not depend on later data."""
    step = 64 if panel.data.index.dtype == pd.PeriodDtype("M") else 16
    return (len(panel.data) // step + 1) * step


def _benchmark_scores(
    stretch: Stretch, model: Benchmark, one: Round, published: dict[str, pd.Series], seed: int
) -> Scores:
    """Each series is forecast at its own frequency, from its own values of that day."""
    table, columns = side_by_side(published), []
    for (name, unit), ahead, actual in zip(stretch.units.items(), one.ahead.T, one.actual.T, strict=True):
        levels, transform = published[name].to_frame(name), {name: stretch.transforms[name]}
        history = transform_frame(levels, transform).iloc[lost_rows(transform[name]) :]
        if stretch.settings.window is not None:
            first = table.index[-stretch.settings.window :][0]
            history = history.loc[history.index.asfreq(first.freq, "end") >= first]  # pyright: ignore
        steps, outcomes = np.maximum(ahead, 1) - 1, np.full((max(ahead.max(), 1), 1), np.nan)
        outcomes[steps[ahead > 0], 0] = actual[ahead > 0]
        own = score_benchmark(model, history, outcomes, seed, Reporting(levels, transform, {name: unit}))
        columns.append(
            {
                key: np.where(ahead > 0, own[key][steps, 0], own[key][0, 0] if key in _UNSCORED else np.nan)
                for key in own
                if key not in JOINT
            }
        )
    return with_joint_scores({key: np.stack([own[key] for own in columns], axis=1) for key in columns[0]})
