"""One model at one origin: fit, forecast and score."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
from jaxtyping import PyTree

from jvar.data.panel import Panel, future_exog, make_panel
from jvar.data.screening import constant
from jvar.evaluation.benchmarks import Benchmark, score_benchmark
from jvar.evaluation.measures import Measures, Reporting
from jvar.evaluation.reduction import ScoreSink, Target
from jvar.evaluation.tally import Scores
from jvar.fitting.loop import SamplingError, sample
from jvar.fitting.sampler import Sampler, make_sampler
from jvar.fitting.starting import Start, carry_over, mismatch
from jvar.model import VAR
from jvar.results.fit import Run
from jvar.sampling.anchors import named_shifts
from jvar.sampling.binding import Options
from jvar.sampling.chains import sampling_context

# A new row that moves a series' standard deviation by more than this also moves the posterior far.
_SURPRISE = 0.1

OVERFLOW = "The forecasts overflowed; use a tighter prior or a shorter horizon."


@dataclass(frozen=True)
class Settings:
    """The arguments of `backtest` that, with the data and a model, decide the scores."""

    horizon: int
    window: int | None
    draws: int
    burn: int
    warm_burn: int
    block: int
    thin: int
    chains: int
    paths: int
    seed: int
    solver: str


@dataclass(frozen=True, eq=False)
class Window:
    """All that one fit may see. `history` ends at the origin, which is row `origin` of the data.

    `actual` is in the units of `reporting`, or without one in those of `history`.
    """

    name: str
    model: VAR | Benchmark
    origin: int
    history: pd.DataFrame
    actual: pd.DataFrame
    exog: pd.DataFrame | None
    pad_to: int
    settings: Settings
    reporting: Reporting | None = None

    @property
    def seed(self) -> int:
        """A seed that does not depend on the other models, nor on who runs the window."""
        return seed_of(self.settings.seed, self.origin)

    def panel(self, model: VAR) -> Panel:
        """What its fit gets."""
        return window_panel(self, model)


def seed_of(seed: int, origin: int) -> int:
    """The seed of one origin."""
    return int(np.random.SeedSequence([seed, origin]).generate_state(1, np.uint64)[0]) >> 1


@dataclass(frozen=True, eq=False)
class Outcome:
    """A window's scores, or the reason why it has none. It is `final` unless another try could differ."""

    scores: Scores
    failure: str = ""
    carry: Start | None = None
    final: bool = True


def run_window(window: Window, previous: Outcome | None) -> Outcome:
    """Score a window, starting from where the `previous` one left its chains."""
    try:
        with sampling_context():
            if isinstance(window.model, VAR):
                outcome = _sample(window, window.model, None if previous is None else previous.carry)
            else:
                history = window.history.loc[:, window.actual.columns]
                outcome = Outcome(
                    score_benchmark(
                        window.model, history, window.actual.to_numpy(), window.seed, window.reporting
                    )
                )
    except (ValueError, SamplingError) as error:
        return Outcome({}, str(error) or repr(error))
    except Exception as error:
        return Outcome({}, f"{type(error).__name__}: {error}", final=False)
    if not np.isfinite([outcome.scores["forecast"], outcome.scores["forecast_sd"]]).all():
        return Outcome({}, OVERFLOW)
    return outcome


def _sample(window: Window, model: VAR, carry: Start | None) -> Outcome:
    settings, panel = window.settings, window_panel(window, model)
    sampler, run, carried = start_chains(model, panel, window.pad_to, carry, settings, window.seed)
    sink = ScoreSink(sampler, run, settings.draws, _target(window, panel))
    states = sample(sampler, run, settings.draws, sink, carried=carried)
    end = Start(sampler.checkpoint(run.burn + settings.draws * settings.thin, states), panel)
    return Outcome(sink.scores() | {"burn": np.asarray(run.burn)}, carry=end)


def start_chains(
    model: VAR, panel: Panel, pad_to: int, carry: Start | None, settings: Settings, seed: int
) -> tuple[Sampler, Run, dict[str, PyTree]]:
    """A window's sampler and run, and what its chains carry over from the window before."""
    sampler = make_sampler(model, panel, Options(settings.solver, pad_to=pad_to))
    carried, cold = {}, True
    if carry is not None and not mismatch(model, carry.panel, panel):
        carried, afresh = carry_over(sampler, carry, settings.chains)
        cold = bool(afresh) or _is_surprising(carry.panel, panel)
    burn = settings.burn if cold else settings.warm_burn
    return sampler, Run(settings.chains, burn, settings.thin, seed, sampler.solver), carried


def _is_surprising(earlier: Panel, panel: Panel) -> bool:
    """Whether the data have changed so much since the earlier window that a full burn-in is due."""
    before, after = (np.nanstd(one.as_published.to_numpy(), axis=0) for one in (earlier, panel))
    return bool(np.abs(np.log(after / before)).max() > _SURPRISE)


def window_panel(window: Window, model: VAR) -> Panel:
    """The history without empty rows at its ends, and the exogenous series that have varied by then."""
    history, exog = window.history, window.exog
    if len(filled := np.flatnonzero(history.notna().to_numpy().any(axis=1))):
        history = history.iloc[filled[0] : filled[-1] + 1]
    if exog is not None and len(history) > model.lags:
        exog = exog.drop(columns=constant(exog.loc[history.index[model.lags :]]))
    panel = make_panel(history, lags=model.lags, exog=None if exog is None or exog.empty else exog)
    return with_shifts(panel, window.exog, named_shifts(model.steady_state))


def with_shifts(panel: Panel, exog: pd.DataFrame | None, shifts: list[str]) -> Panel:
    """A shift of the steady state stays even where it has not varied, since its prior tells it from the constant."""
    if exog is None or not shifts:
        return panel
    kept = exog.columns.isin([*shifts, *([] if panel.exog is None else panel.exog.columns)])
    return replace(panel, exog=exog.loc[:, kept].reindex(panel.data.index))


def _target(window: Window, panel: Panel) -> Target:
    """Empty rows just before the origin are not fitted, so the forecast has to step over them."""
    dates = window.history.index[window.history.index > panel.data.index[-1]].append(window.actual.index)  # pyright: ignore
    exog = future_exog(panel, None if panel.exog is None else window.exog, dates)
    columns = panel.data.columns.get_indexer(window.actual.columns)
    target = Target(window.actual.to_numpy(), columns, exog, window.settings.paths)
    if (reporting := window.reporting) is None:
        return target
    measures = Measures(reporting, list(window.actual.columns), panel.data, len(dates))
    return target._replace(measures=measures, link=reporting.link)
