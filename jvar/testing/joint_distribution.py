"""Geweke's (2004) joint-distribution test, on many short independent chains."""

from dataclasses import dataclass

import jax
import numpy as np
import pandas as pd
from scipy import stats

from jvar.model import VAR
from jvar.regression import Solver
from jvar.sampling.binding import Options
from jvar.sampling.chains import sampling_context
from jvar.sampling.sweep import Sweep
from jvar.settings import require_choice, require_count, require_number, require_seed
from jvar.testing.ranks import paired_scores, uniform_scores
from jvar.testing.simulator import Simulator

_ANALYSED = "errors under the covariance from record, impact and log_variance"

# Among thousands of draws from a prior, a few have variances so far apart that double precision fails.
_MOST_LOST = 0.002


@dataclass(frozen=True, eq=False, repr=False)
class JointTest:
    """What `joint_distribution_test` found. It is true if the sampler passed, and prints in plain words.

    Attributes:
        scores: The absolute z-score of every statistic, largest first.
        limit: What they all stay under if the sampler is right, but for the chance of a false alarm.
        lost: The number of chains that overflowed. One in 500 may, and is left out; more are a failure.
    """

    scores: pd.Series
    limit: float
    lost: int

    @property
    def passed(self) -> bool:
        """Whether every score is under the limit."""
        return bool(self.scores.iloc[0] < self.limit)

    def __bool__(self) -> bool:
        return self.passed

    def __repr__(self) -> str:
        return (
            f"{'Passed' if self.passed else 'FAILED'}: the largest of {len(self.scores)} |z| is "
            f"{self.scores.iloc[0]:.1f}, against a limit of {self.limit:.1f}, for the {self.scores.index[0]}."
        ) + f" {self.lost} of the chains overflowed." * bool(self.lost)


def joint_distribution_test(
    model: VAR,
    *,
    solver: str | Solver = "auto",
    sweep: Sweep | None = None,
    series: int = 3,
    rows: int = 8,
    gaps: bool = False,
    aggregate: bool = False,
    chains: int = 6000,
    rounds: int = 8,
    false_alarm: float = 1e-4,
    seed: int = 0,
) -> JointTest:
    """Test that a model's sweep leaves its posterior invariant (Geweke 2004).

    Each chain draws parameters from the prior and data from the model. If the sweep is right, alternating it with
    new data leaves their joint distribution as it was. Several hundred statistics are compared between start and
    end, by rank. The test also checks that the covariance which analyses read from the records is the one that
    made the data. It does not test mixing: a move that does nothing passes.

    A part of your own must have a method that returns one state drawn from its prior, in NumPy, shaped like that
    of its `init`. For a `Prior` it is `draw_prior(rng, context)`, for an `ErrorModel`
    `draw_prior(rng, context, rows)`, and for a `Volatility` `draw_prior(rng, shocks, rows)`, where `rng` is a
    NumPy generator and `rows` the number of rows. Blocks and solvers need none.

    Args:
        model: The model. Very vague priors draw data that overflow, or that rounding blurs, so give tame ones,
            such as `SV(mu=(0, 1))`.
        solver, sweep: As in `fit`.
        series, rows: The size of each data set, which is quarterly and fitted from 2000Q1. Two rows
            of padding follow, which the sweep must ignore.
        gaps: Leave some cells missing. The lags are then those of the drawn data, so use a tight prior.
        aggregate: Publish the first series only as annual means of its level, and give the second a hole between
            known levels. It needs 13 `rows` or more, and a tight prior too.
        chains: The number of chains. An error half the size needs four times as many.
        rounds: The sweeps of each chain.
        false_alarm: The chance that a right sampler fails.
        seed: The seed.

    Example:
        >>> import jvar
        >>> model = jvar.VAR(1, prior=jvar.Normal(0.5), errors=jvar.Wishart(), intercept=1.0)
        >>> jvar.testing.joint_distribution_test(model, chains=1000).passed
        True
    """
    if not isinstance(model, VAR):
        raise ValueError(
            f"The test takes a whole jvar.VAR, with your part in it, not a {type(model).__name__}."
        )
    require_choice("gaps", gaps, (True, False))
    require_choice("aggregate", aggregate, (True, False))
    require_count("series", series, 3 if gaps or aggregate else 1)
    require_count("rows", rows, 13 if aggregate else 6 if gaps else 3)
    require_count("chains", chains, 500)
    require_count("rounds", rounds)
    require_number("false_alarm", false_alarm, below=1)
    require_seed(seed)
    with sampling_context():
        simulator = Simulator(
            np.random.default_rng(seed), model, Options(solver, sweep), series, rows, gaps, aggregate
        )
        found, lost = _scores(simulator, chains, rounds, seed)
    scores = pd.Series(found, dtype=float).fillna(np.inf).sort_values(ascending=False)
    return JointTest(scores, float(stats.norm.isf(false_alarm / (2 * len(scores)))), lost)


def _scores(simulator: Simulator, chains: int, rounds: int, seed: int) -> tuple[dict[str, float], int]:
    """The |z| of each statistic, and the number of chains that were lost."""
    state, series = simulator.draw_data(simulator.draw_states(chains))
    before, (first, last) = simulator.statistics(state, series), simulator.analysed_ranks(state, series).T
    lost = np.isnan(first + last)
    if lost.mean() > _MOST_LOST:
        return {f"{_ANALYSED}, which is singular; it is wrong, or the priors are too vague": np.inf}, int(
            lost.sum()
        )
    for number, keys in enumerate(jax.random.split(jax.random.key(seed), (rounds, chains))):
        if number:
            state, series = simulator.draw_data(state)
        moved = simulator.sweep(keys, state, series)
        lost |= moved.fault != 0
        if lost.mean() > _MOST_LOST:
            cause = f"block '{simulator.faulty_move(moved)}', in which chains stopped being finite"
            return {f"{cause}; it is wrong, or the priors are too vague": np.inf}, int(lost.sum())
        state = jax.tree.map(lambda old, new, lost=lost: np.where(lost, old.T, new.T).T, state, moved)
    before, after = (
        {name: values[~lost] for name, values in found.items()}
        for found in (before, simulator.statistics(state, series))
    )
    analysed = uniform_scores(f"first {_ANALYSED}", first[~lost]) | uniform_scores(
        f"last {_ANALYSED}", last[~lost]
    )
    return paired_scores(before, after) | analysed, int(lost.sum())
