"""What jvar is measured against: a NumPy baseline, and bayesianVARs where R has it."""

import functools
import os
import shutil
import subprocess
import tempfile
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
from cases import Case
from scipy.linalg import blas, lapack
from threadpoolctl import threadpool_limits


def baseline_ms(case: Case, repeats: int = 3) -> float:
    """The coefficient step alone, as a loop over equations that calls syrk, potrf and potrs on one thread."""
    values, rng = case.data().to_numpy(), np.random.default_rng(0)
    lagged = [values[case.lags - lag : -lag] for lag in range(1, case.lags + 1)]
    x, y = np.column_stack([*lagged, np.ones(len(values) - case.lags)]), values[case.lags :]
    sd = np.exp(rng.normal(-4, 2, (case.series, x.shape[1])))
    root_weight = np.exp(rng.normal(0, 0.5, (case.series, len(x))))
    wide, times = x.shape[1] > len(x), []
    with threadpool_limits(1):
        for _ in range(repeats):
            started = time.perf_counter()
            for equation in range(case.series):
                scaled = x * sd[equation]
                scaled *= root_weight[equation][:, None]
                gram = blas.dsyrk(1.0, scaled.T, trans=int(wide), lower=1)
                gram[np.diag_indices_from(gram)] += 1
                root, _ = lapack.dpotrf(gram, lower=1, overwrite_a=1, clean=0)
                prior = rng.standard_normal(x.shape[1])
                gap = root_weight[equation] * y[:, equation] - scaled @ prior - rng.standard_normal(len(x))
                solved, _ = lapack.dpotrs(root, gap if wide else gap @ scaled, lower=1)
                _ = sd[equation] * (prior + (solved @ scaled if wide else solved))
            times.append(time.perf_counter() - started)
    return 1e3 * float(np.median(times))


@functools.cache
def peer_version() -> str | None:
    """The version of bayesianVARs, or None without it."""
    if not shutil.which("Rscript"):
        return None
    code = "cat(format(packageVersion('bayesianVARs')))"
    return subprocess.run(["Rscript", "-e", code], capture_output=True, text=True).stdout or None


def run_peer(
    case: Case, burn: int, draws: int, chains: int = 1, means: bool = False, seed: int = 0
) -> tuple[float, float, np.ndarray]:
    """Run a process for each chain, all at once.

    Returns the seconds of sampling, those of the whole processes, and if asked predictive means (chain, draw, series).
    With those, the seconds of sampling are the processor's for all chains.
    """
    with tempfile.TemporaryDirectory() as folder:
        data = Path(folder) / "data.csv"
        case.data().to_csv(data, index=False)

        def run(chain: int) -> tuple[float, np.ndarray]:
            output = Path(folder) / f"{chain}.csv"
            arguments = (
                data,
                case.lags,
                case.prior,
                case.errors,
                case.factors,
                case.source,
                burn,
                draws,
                seed * chains + chain,
                output if means else "",
            )
            command = ["Rscript", Path(__file__).with_name("peer.R"), *map(str, arguments)]
            # One thread of OpenBLAS is the peer's fastest setting.
            environment = os.environ | {"OPENBLAS_NUM_THREADS": "1", "OMP_NUM_THREADS": "1"}
            printed = subprocess.run(
                command, stdout=subprocess.PIPE, text=True, check=True, env=environment
            ).stdout
            return float(printed.split()[-1 if means else -2]), np.loadtxt(
                output, delimiter=",", ndmin=2
            ) if means else np.empty(0)

        started = time.perf_counter()
        with ThreadPoolExecutor(chains) as pool:
            seconds, found = zip(*pool.map(run, range(chains)), strict=True)
        return sum(seconds) if means else max(seconds), time.perf_counter() - started, np.stack(found)


def peer_ms(case: Case, sweeps: int, repeats: int = 3, chains: int = 1) -> float:
    """The peer's median time for a sweep of every chain. A short run is subtracted, so that its set-up is not counted."""
    differences = [
        run_peer(case, sweeps, 2, chains)[0] - run_peer(case, 0, 2, chains)[0] for _ in range(repeats)
    ]
    return 1e3 * float(np.median(differences)) / sweeps
