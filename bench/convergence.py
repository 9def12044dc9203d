"""How far chains from different starts agree on the huge case's one-step predictive means.

    uv run python bench/convergence.py [--solver NAME] [--floor X] [--minutes N]

Each row judges the second half of the sweeps so far. Only the predictive means are kept, so memory is small.
"""

import argparse
import dataclasses
import time
from pathlib import Path

import jax.numpy as jnp
import numpy as np
import pandas as pd
from arviz_stats.base import array_stats
from cases import Case, require_shared, versions
from jaxtyping import Array

import jvar
from jvar.fitting.sampler import checked_panel, make_sampler
from jvar.sampling.cache import keep_compilations
from jvar.sampling.chains import Chains, sampling_context
from jvar.sampling.problem import Problem
from jvar.sampling.sweep import State, Sweep

THIN, SLOTS = 5, 10


class MeansOnly(Sweep):
    """A sweep that records the predictive means, and little else, in the sampler's units."""

    def record(self, state: State, problem: Problem) -> dict[str, Array]:
        last = jnp.append(problem.series[: -self.lags - 1 : -1], problem.regressors[-1, -1])
        mu, phi, sigma, path = (
            state.errors.volatility[name] for name in ("mu", "phi", "sigma", "log_variance")
        )
        variance = jnp.exp(mu + phi * (path[-1] - mu) + sigma**2 / 2)
        own, common = jnp.split(variance, [len(state.deviation)])
        return {
            "mean": state.deviation @ last,
            "variance": own + jnp.square(state.errors.loadings) @ common,
            "large": jnp.sum(jnp.abs(state.deviation[:, :-1]) > 0.01, axis=1).mean(),
        }


def run(case: Case, solver: str, floor: float, chains: int, minutes: float) -> dict[str, np.ndarray]:
    """Records (chain, draw, …), and the `minutes` by which each draw was made."""
    model = dataclasses.replace(case.model(), prior=jvar.DirichletLaplace(floor=floor))
    with sampling_context():
        sampler = make_sampler(model, checked_panel(model, case.data()), solver)
        kernel = MeansOnly(model.lags, model.prior, model.errors, sampler.kernel.solver)
        runner = Chains(kernel, sampler.problem, 0, range(chains))
        states, _, _ = runner.advance(runner.start(), 0, np.zeros(SLOTS, np.int32), 0)
        started, chunks, clock = time.perf_counter(), [], [0.0]
        while clock[-1] < minutes:
            done, steps = len(chunks) * SLOTS * THIN, np.full(SLOTS, THIN, np.int32)
            states, records, _ = runner.advance(states, done, steps, SLOTS)
            if states.fault.any():
                raise RuntimeError(f"A chain stopped being finite after sweep {done}.")
            chunks.append(records)
            clock.append((time.perf_counter() - started) / 60)
    records = {name: np.concatenate([chunk[name] for chunk in chunks], axis=1) for name in chunks[0]}
    return records | {"minutes": np.repeat(clock[1:], SLOTS)}


def judge(records: dict[str, np.ndarray], count: int) -> dict[str, float]:
    """The agreement after `count` draws. The gap between chains is in predictive standard deviations."""
    mean, variance, large = (records[name][:, count // 2 : count] for name in ("mean", "variance", "large"))
    by_series = np.moveaxis(mean, 2, 0)
    rhat = array_stats.rhat(by_series)
    gap = np.ptp(mean.mean(axis=1), axis=0) / np.sqrt(
        np.mean(mean.var(axis=1) + variance.mean(axis=1), axis=0)
    )
    return {
        "sweeps": count * THIN,
        "minutes": records["minutes"][count - 1],
        "R-hat > 1.05": int(np.sum(rhat > 1.05)),
        "median R-hat": np.median(rhat),
        "worst R-hat": rhat.max(),
        "median ESS": np.median(array_stats.ess(by_series)),
        "median gap": np.median(gap),
        "worst gap": gap.max(),
        "coefficients > 0.01": large.mean(),
    }


def main() -> None:
    """Sample for the given time, and judge the run at each doubling of its length."""
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--solver", default="collapsed")
    parser.add_argument("--floor", type=float, default=jvar.DirichletLaplace().floor)
    parser.add_argument("--minutes", type=float, default=30)
    parser.add_argument("--chains", type=int, default=2)
    parser.add_argument("--series", type=int, default=215)
    parser.add_argument("--save", type=Path, help="an .npz file for the records")
    options = parser.parse_args()
    require_shared()
    keep_compilations()
    case = Case(options.series)
    print(f"{versions()}\n{case}; {options.solver}, floor {options.floor}", flush=True)
    records = run(case, options.solver, options.floor, options.chains, options.minutes)
    if options.save:
        np.savez(options.save, **records)
    total = len(records["minutes"])
    counts = [count for count in 200 * 2 ** np.arange(20) if count < total] + [total]
    table = pd.DataFrame([judge(records, count) for count in counts])
    print(table.to_string(index=False, float_format="{:.3g}".format))


if __name__ == "__main__":
    main()
