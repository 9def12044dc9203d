"""One measurement of jvar, in a process of its own so that compile time and peak memory are its own.

`speed.py` calls this with a JSON request, and reads the JSON that it prints.
"""

import json
import re
import resource
import sys
import tempfile
import time
from pathlib import Path

import jax
import numpy as np
from cases import Case
from timing import Timer

import jvar
from jvar.sampling import Block, Problem, Sweep

TIMED_MOVES = "error model", "prior", "coefficients"


def sweep(
    case: Case,
    solver: str,
    chains: int = 1,
    blocks: bool = False,
    single_precision: bool = False,
    seconds: float = 3.0,
) -> dict[str, float | str]:
    """The time in which `fit` takes every chain through a sweep, and of compiling it without a cache."""
    jax.config.update("jax_enable_compilation_cache", False)
    timer = Timer(case.model(), case.data(), {"solver": solver, "single_precision": single_precision}, chains)
    started = time.perf_counter()
    timer.fit()
    compiling = time.perf_counter() - started - timer.fit_seconds()[0]
    wall, processor = timer.median_ms(seconds)
    fit = timer.fit(3)
    result = {"solver": solver_of(fit), "compile": compiling, "ms": wall, "cpu ms": processor}
    return result | ({move: move_ms(timer, move, fit, seconds) for move in TIMED_MOVES} if blocks else {})


def move_ms(whole: Timer, move: str, start: jvar.Fit, seconds: float) -> float:
    """The time of one move, repeated alone from where an earlier fit ended."""
    alone = Sweep()
    for place, other in enumerate(alone.names):
        if other != move:
            alone = alone.replace(other, idle(f"idle_{place}"))
    timer = Timer(whole.model, whole.data, whole.settings | {"sweep": alone, "init": start})
    timer.fit()
    return timer.median_ms(seconds, repeats=1)[0]


def idle(title: str) -> Block:
    """A block of that name, which does nothing."""

    class Idle(Block):
        name = title

        def update(self, key: jax.Array, state: tuple, problem: Problem) -> tuple:
            return state

    return Idle()


def solver_of(fit: jvar.Fit) -> str:
    """The solver that a fit's summary names, which tells what "auto" chose."""
    return re.findall(r", solver (\w+)", repr(fit))[0]


def mixing(case: Case, solver: str, burn: int, draws: int, seed: int) -> dict[str, float | str]:
    """The ESS and R-hat of the predictive means of two chains, and the processor's seconds after compiling."""
    model, data = case.model(), case.data()
    settings = {"chains": 2, "solver": solver, "seed": seed, "progress": False}
    jvar.fit(model, data, draws=1, burn=0, **settings)
    started = time.process_time()
    fit = jvar.fit(model, data, draws=draws, burn=burn, **settings)
    seconds = time.process_time() - started
    last = np.append(data.to_numpy()[: -case.lags - 1 : -1], 1)
    return {"solver": solver_of(fit)} | summarise(fit.posterior["coef"].to_numpy() @ last, seconds, burn)


def summarise(means: np.ndarray, seconds: float, burn: int) -> dict[str, float]:
    """Effective draws per second after the burn-in, from predictive means (chain, draw, series)."""
    from arviz_stats.base import array_stats

    values, draws = np.moveaxis(means, 2, 0), means.shape[1]
    low, median = np.quantile(array_stats.ess(values), [0.1, 0.5])
    sampling = seconds * draws / (burn + draws)
    return {
        "cpu ms": 1e3 * seconds / (burn + draws) / len(means),
        "ESS": median,
        "ESS/s": median / sampling,
        "ESS/s 10%": low / sampling,
        "R-hat": array_stats.rhat(values).max(),
    }


def whole(case: Case, burn: int, draws: int, thin: int = 1, store: bool = False) -> dict[str, float | str]:
    """A user's whole script: one chain."""
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "fit.zarr" if store else None
        fit = jvar.fit(
            case.model(), case.data(), burn=burn, draws=draws, thin=thin, chains=1, store=path, progress=False
        )
        return {"solver": solver_of(fit)}


def peak_bytes() -> int:
    """This process's peak memory. On Linux, `ru_maxrss` starts from the parent's."""
    if sys.platform == "linux":
        return 1024 * int(Path("/proc/self/status").read_text().partition("VmHWM:")[2].split()[0])
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss


if __name__ == "__main__":
    request = json.loads(sys.argv[1])
    task = {"sweep": sweep, "mixing": mixing, "whole": whole}[request.pop("task")]
    result = task(Case(**request.pop("case")), **request)
    print(json.dumps(result | {"peak GB": peak_bytes() / 1e9}))
