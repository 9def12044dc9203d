"""jvar on a GPU: is it right there, and how fast? It needs only jvar, and skips what does not fit in eight minutes.

On a GPU it compares single steps with the CPU's, runs a joint-distribution test, and times sweeps at 1 to 256 chains
beside some of the same machine's cores. Its exit status is 1 if a check fails. Without a GPU it compiles the sweeps for
an H100 and prints their launches, which needs the dependency group `h100`.
"""

import argparse
import json
import os
import subprocess
import sys
import time
import warnings
from collections.abc import Callable

import h100
import jax
import numpy as np
import pandas as pd
from cases import core_count, versions
from timing import Timer

import jvar

# Series, errors and solver. All have 224 rows, 4 lags and the Dirichlet-Laplace prior, for which "auto" is collapsed.
CASES = {
    "huge": (215, jvar.FactorSV(4), "auto"),
    "cholesky": (50, jvar.CholeskySV(), "auto"),
    "order-invariant": (50, jvar.OrderInvariantSV(), "auto"),
    "huge-floor": (215, jvar.FactorSV(4, floor=0.02), "auto"),
    "joint": (20, jvar.OrderInvariantSV(), "joint"),
}
TIMED = ["huge", "cholesky"]

# In order of interest, since those for which no time is left are skipped.
CHAINS = [1, 64, 256, 8]
SECONDS = 460


def problem(case: str, small: bool) -> tuple[jvar.VAR, pd.DataFrame, str]:
    """The model, simulated data and the solver."""
    series, errors, solver = CASES[case]
    lags = 1 if small else 4
    data = jvar.simulate(4 if small else series, (30 if small else 224) + lags, lags=lags).data
    return jvar.VAR(lags, prior=jvar.DirichletLaplace(), errors=errors, prior_mean=0), data, solver


def print_launches(cases: list[str], small: bool) -> None:
    """Compile a sweep of four chains for an H100."""
    print("Launches in a sweep of four chains, compiled for an H100 and not run. They are not times.")
    for case in cases:
        model, data, solver = problem(case, small)
        with jax.enable_x64(True):
            sampler, key = jvar.gibbs(model, data, solver=solver), jax.random.key(0)
            compiled = h100.compile_chains(sampler.step, (key, jax.eval_shape(sampler.init, key)), chains=4)
        memory = compiled.memory_analysis().temp_size_in_bytes / 4e6
        print(
            f"{case:16} {h100.launches(compiled.as_text()):6,}   {memory:4.0f} MB of work for each chain",
            flush=True,
        )


def steps(small: bool) -> dict[str, Callable[[jax.Array], jax.Array]]:
    """Steps that have a form of their own for a GPU, as functions of a key."""
    rng, (rows, regressors), count = np.random.default_rng(0), (30, 9) if small else (224, 861), 8
    x, shocks = rng.normal(size=(rows, regressors)), rng.normal(size=(rows, count))
    variance, other = np.exp(rng.uniform(-12, 0, (2, count, regressors)))
    path, rotation = rng.normal(size=shocks.shape) / 2, np.eye(count) + 0.1 * rng.normal(size=(count, count))
    regression = 0 * variance, x, shocks.T, np.exp(-path.T), variance
    offer = {"alternative": jvar.regression.Alternative(other, 0 * other)}
    coupled = {"rotation": rotation, "solver": jvar.regression.Collapsed()}
    return {
        "collapsed move": lambda key: jvar.blocks.update_collapsed(key, *regression, **offer)[0],
        "the same, in turn": lambda key: jvar.blocks.update_equations(key, *regression, **offer, **coupled)[
            0
        ],
        "log variances": lambda key: jvar.blocks.update_log_variance(key, path, shocks, 0.0, 0.95, 0.2),
        "rows of B0": lambda key: jvar.blocks.update_b0(key, rotation, shocks, path),
    }


def check(small: bool) -> bool:
    """Whether the kernel passes its own check, the steps agree with the CPU's, and the sweep keeps the posterior."""
    passed = True
    with warnings.catch_warnings(record=True) as caught, jax.enable_x64(True):
        warnings.simplefilter("always")
        keys = jax.random.split(jax.random.key(0), 3)
        for name, step in steps(small).items():
            here, on_cpu = (
                np.asarray(jax.jit(jax.vmap(step))(jax.device_put(keys, device)))
                for device in (jax.devices()[0], jax.devices("cpu")[0])
            )
            gap = np.abs(here - on_cpu).max() / np.abs(on_cpu).max()
            passed &= bool(gap < 1e-8)
            print(
                f"{'Passed' if gap < 1e-8 else 'FAILED'}: {name}, within {gap:.0e} of the CPU's.", flush=True
            )
        errors = jvar.Wishart(3) if small else jvar.OrderInvariantSV()
        model = jvar.VAR(2, prior=jvar.DirichletLaplace(0.3), errors=errors, intercept=1.0)
        solver, chains = jvar.regression.Collapsed(block=2), 500 if small else 6000
        result = jvar.testing.joint_distribution_test(model, solver=solver, chains=chains)
    print(f"Joint distribution. {result}")
    fallbacks = {str(one.message) for one in caught if "GPU kernel" in str(one.message)}
    for message in fallbacks:
        print(f"FAILED: {message}")
    return passed and result.passed and not fallbacks


def sweep_ms(case: str, chains: int, small: bool) -> float:
    """The wall time in which `fit` takes all chains through one sweep."""
    model, data, solver = problem(case, small)
    timer = Timer(model, data, {"solver": solver}, chains)
    timer.fit()
    return float(timer.median_ms(0.5 if small else 5.0, repeats=1)[0])


def time_cpu(cases: list[str], cores: int, small: bool) -> dict[str, float]:
    """`sweep_ms` of a chain for each core, in a process that has only those cores."""
    command = [sys.executable, __file__, *cases, "--cores", str(cores), "--cpu-part", *["--small"] * small]
    allowed = os.sched_getaffinity(0)
    # A child inherits the cores of the thread that starts it.
    os.sched_setaffinity(0, sorted(allowed)[:cores])
    try:
        output = subprocess.check_output(command, env=os.environ | {"JAX_PLATFORMS": "cpu"})
    finally:
        os.sched_setaffinity(0, allowed)
    return json.loads(output)


def print_times(cases: list[str], chains: list[int], cores: int, small: bool, deadline: float) -> None:
    """A row for each case and number of chains, for as long as there is time."""

    def row(case: str, where: str, count: int, ms: float) -> None:
        rate = 1e3 * count / ms
        ratio = rate / (1e3 * cores / on_cpu[case])
        print(f"{case:16} {where:8} {count:6} {ms:11.2f} {rate:15,.0f} {ratio:14.1f}", flush=True)

    on_cpu, longest = time_cpu(cases, cores, small), 0.0
    print(f"\n{'Case':16} {'Where':8} Chains  ms a sweep  Chain-sweeps/s  Times the CPU")
    for case in cases:
        row(case, f"{cores} cores", cores, on_cpu[case])
    for count in chains:
        for case in cases:
            if (started := time.monotonic()) + 1.5 * longest > deadline:
                print(f"{case:16} skipped at {count} chains, for lack of time; run it with --chains {count}.")
                continue
            try:
                row(case, jax.default_backend(), count, sweep_ms(case, count, small))
            except ValueError as error:
                print(f"{case:16} refused: {error}")
            longest = max(longest, time.monotonic() - started)


def main() -> None:
    deadline = time.monotonic() + SECONDS
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "cases", nargs="*", help=f"any of {', '.join(CASES)}; by default {' and '.join(TIMED)} are timed"
    )
    parser.add_argument("--chains", nargs="+", type=int, default=CHAINS)
    parser.add_argument("--cores", type=int, default=2, help="how many of the CPU's to compare with")
    parser.add_argument("--small", action="store_true", help="tiny sizes, which measure nothing")
    parser.add_argument("--rehearse", action="store_true", help="check and time even without a GPU")
    parser.add_argument("--cpu-part", action="store_true", help=argparse.SUPPRESS)
    given = parser.parse_args()
    if unknown := set(given.cases) - set(CASES):
        parser.error(f"no case is called {unknown.pop()}; there are {', '.join(CASES)}")
    warnings.simplefilter("ignore", UserWarning)
    if given.cpu_part:
        print(json.dumps({case: sweep_ms(case, given.cores, given.small) for case in given.cases}))
        return
    print(versions())
    if jax.default_backend() != "cpu" or given.rehearse:
        passed = check(given.small)
        print_times(given.cases or TIMED, given.chains, min(given.cores, core_count()), given.small, deadline)
        sys.exit(not passed)
    if not h100.is_installed():
        sys.exit(
            "JAX finds no GPU. To count launches without one, run: JAX_PLATFORMS=cpu uv run --group h100 python bench/gpu.py"
        )
    print_launches(given.cases or list(CASES), given.small)


if __name__ == "__main__":
    main()
