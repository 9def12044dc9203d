"""One measurement of jvar, in a process of its own so that compile time and peak memory are its own.

`speed.py` calls this with a JSON request, and reads the JSON that it prints.
"""

import json
import resource
import sys
import tempfile
import time
from collections.abc import Callable
from pathlib import Path

import jax
import numpy as np
from cases import Case

import jvar
from jvar.fitting.sampler import Sampler, checked_panel, make_sampler
from jvar.sampling.cache import keep_compilations
from jvar.sampling.chains import Chains, core_count, sampling_context
from jvar.sampling.compiler import cpu_options
from jvar.sampling.sweep import BLOCKS


def median_seconds(action: Callable[[], object], repeats: int = 3) -> tuple[float, float]:
    """The median wall and processor time of an action."""
    times = []
    for _ in range(repeats):
        wall, processor = time.perf_counter(), time.process_time()
        jax.block_until_ready(action())
        times.append((time.perf_counter() - wall, time.process_time() - processor))
    return tuple(np.median(times, axis=0))


def sweep(
    case: Case, solver: str, blocks: bool = False, single_precision: bool = False
) -> dict[str, float | str]:
    """The time of one chain's whole sweep through the driver, from a cold compilation cache."""
    jax.config.update("jax_enable_compilation_cache", False)
    model = case.model()
    with sampling_context():
        sampler = make_sampler(
            model, checked_panel(model, case.data()), solver, single_precision=single_precision
        )
        started = time.perf_counter()
        chains = Chains(sampler.kernel, sampler.problem, 0, [0])
        states, _, _ = chains.advance(chains.start(), 0, np.zeros(1, np.int32), 0)
        compiling = time.perf_counter() - started
        started = time.perf_counter()
        states, _, _ = chains.advance(states, 0, np.array([3], np.int32), 0)
        count = int(np.clip(3 / (time.perf_counter() - started), 2, 1000))
        wall, processor = median_seconds(lambda: chains.advance(states, 3, np.array([count], np.int32), 0))
        result = {
            "solver": sampler.solver,
            "compile": compiling,
            "ms": 1e3 * wall / count,
            "cpu ms": 1e3 * processor / count,
        }
        return result | (
            by_block(sampler, jax.tree.map(lambda leaf: leaf[0], states), count) if blocks else {}
        )


def by_block(sampler: Sampler, state: object, count: int) -> dict[str, float]:
    """The time of each block, repeated alone."""
    problem, key, times = jax.device_put(sampler.problem), jax.random.key(0), {}
    design = jax.jit(sampler.kernel.prepare)(problem)
    options = cpu_options() if jax.default_backend() == "cpu" else None
    for name, block in zip(BLOCKS, sampler.kernel.blocks, strict=True):

        def repeat(state: object, problem: object, design: object, block: Callable = block) -> object:
            return jax.lax.fori_loop(
                0, count, lambda i, one: block(jax.random.fold_in(key, i), one, problem, design), state
            )

        compiled = jax.jit(repeat).lower(state, problem, design).compile(options)
        times[name] = 1e3 * median_seconds(lambda run=compiled: run(state, problem, design), 1)[0] / count
    return times


def mixing(case: Case, solver: str, burn: int, draws: int) -> dict[str, float | str]:
    """The ESS and R-hat of the predictive means with one chain on each core, and the seconds after compiling."""
    keep_compilations()
    model, data = case.model(), case.data()
    jvar.fit(model, data, draws=1, burn=0, chains=core_count(), solver=solver, progress=False)
    started = time.perf_counter()
    fit = jvar.fit(model, data, draws=draws, burn=burn, chains=core_count(), solver=solver, progress=False)
    seconds = time.perf_counter() - started
    last = np.append(data.to_numpy()[: -case.lags - 1 : -1], 1)
    return {"solver": fit._run.solver} | summarise(fit.posterior["coef"].to_numpy() @ last, seconds, burn)


def summarise(means: np.ndarray, seconds: float, burn: int) -> dict[str, float]:
    """Effective draws per second after the burn-in, from predictive means (chain, draw, series)."""
    from arviz_stats.base import array_stats

    values, draws = np.moveaxis(means, 2, 0), means.shape[1]
    low, median = np.quantile(array_stats.ess(values), [0.1, 0.5])
    sampling = seconds * draws / (burn + draws)
    return {
        "ms": 1e3 * seconds / (burn + draws),
        "ESS": median,
        "ESS/s": median / sampling,
        "ESS/s 10%": low / sampling,
        "R-hat": array_stats.rhat(values).max(),
    }


def whole(case: Case, burn: int, draws: int, thin: int = 1, store: bool = False) -> dict[str, float | str]:
    """A user's whole script: one chain, with the compilation cache on."""
    keep_compilations()
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "fit.zarr" if store else None
        fit = jvar.fit(
            case.model(), case.data(), burn=burn, draws=draws, thin=thin, chains=1, store=path, progress=False
        )
    return {"solver": fit._run.solver}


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
