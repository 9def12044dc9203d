"""Structural analysis at scale: responses in the 215-series model, and sign restrictions in 35 series.

python bench/structural.py                       both parts; each samples its own posterior
python bench/structural.py --only responses --store PATH --sampling-seconds S
python bench/structural.py --small               a quick check of this script
"""

import argparse
import multiprocessing
import tempfile
import threading
import time
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import pandas as pd
import psutil
from cases import huge_data, require_shared, versions

import jvar

SIGNS = {
    "demand": {"GDPC96": "+", "PAYEMS": "+", "UNRATE": "-", "GDPCTPI": "+", "CPIAUCSL": "+", "FEDFUNDS": "+"},
    "supply": {"GDPC96": "+", "INDPRO": "+", "OPHNFB": "+", "GDPCTPI": "-", "CPIAUCSL": "-", "PCECTPI": "-"},
    "monetary": {
        "GDPC96": "-",
        "UNRATE": "+",
        "GDPCTPI": "-",
        "CPIAUCSL": "-",
        "FEDFUNDS": "+",
        "TB3MS": "+",
    },
}


def fred(count: int) -> pd.DataFrame:
    """The restricted series, and others spread evenly over FRED-QD's complete ones, in the file's order."""
    data = huge_data()
    named = {name for signs in SIGNS.values() for name in signs}
    rest, extra = [name for name in data if name not in named], count - len(named)
    chosen = named | {rest[place * len(rest) // extra] for place in range(extra)}
    return data[[name for name in data if name in chosen]]


def sample(count: int, draws: int, store: Path | None = None) -> tuple[jvar.Fit, float]:
    """The posterior of the sparse factor model, and the seconds that drawing it took."""
    model = jvar.VAR(4, prior=jvar.DirichletLaplace(), errors=jvar.FactorSV(factors=4), prior_mean=0)
    data, start = fred(count), time.perf_counter()
    fit = jvar.fit(model, data, draws=draws, burn=draws, chains=1, store=store)
    return fit, time.perf_counter() - start


def measure_responses(store: Path, draws: int) -> tuple[tuple[int, ...], float, int]:
    """The result's shape, the seconds, and the most memory above that of the opened store."""
    fit, process, done = jvar.load(store), psutil.Process(), threading.Event()
    memory = [process.memory_info().rss]

    def watch() -> None:
        while not done.wait(0.005):
            memory.append(process.memory_info().rss)

    threading.Thread(target=watch, daemon=True).start()
    start = time.perf_counter()
    result = jvar.irf(fit, 20, shocks="FEDFUNDS", draws=-(-draws // fit.posterior.sizes["chain"]))
    seconds = time.perf_counter() - start
    done.set()
    return result.shape, seconds, max(*memory, process.memory_info().rss) - memory[0]


def responses(store: Path, sampling: float, draws: int) -> bool:
    """Responses of all series to one shock, against the time of sampling."""
    # In a new process, memory that the sampler has freed cannot hide what the responses need.
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        shape, seconds, memory = pool.submit(measure_responses, store, draws).result()
    print(
        f"Responses of shape {shape}: {seconds:.1f} s, which is {seconds / sampling:.3f} of the {sampling:.0f} s "
        f"of sampling (target: below 1), and {memory / 1e9:.2f} GB more memory (target: below 1)."
    )
    return seconds < sampling and memory < 1e9


def signs(count: int, wanted: int) -> bool:
    """Three shocks with six restrictions each: on impact, and on cumulated responses at two horizons."""
    fit, sampling = sample(count, wanted + wanted // 2)
    print(f"Sampling {count} series took {sampling:.0f} s.")
    met = True
    for horizons in (range(1), range(2)):
        start = time.perf_counter()
        result = jvar.irf(fit, 20, identify=jvar.Signs(SIGNS, horizons, cumulative=True), cumulative=True)
        seconds = time.perf_counter() - start
        print(
            f"Signs at horizons {list(horizons)}: {result.accepted} accepted draws (target: {wanted}) in "
            f"{seconds:.1f} s (target: 600), with an effective sample of {result.ess:.0f}. Plain rejection would "
            f"accept one rotation in {1 / result.acceptance_rate:,.0f}."
        )
        met &= result.accepted >= wanted and seconds < 600
    return met


def main() -> int:
    """Run the chosen parts. The exit status is 1 if a target is missed at full size."""
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--only", choices=["responses", "signs"])
    parser.add_argument("--store", type=Path, help="an existing store of the 215-series model")
    parser.add_argument("--sampling-seconds", type=float, help="how long drawing that store took")
    parser.add_argument("--small", action="store_true", help="12 series and 60 draws")
    options = parser.parse_args()
    if (options.store is None) != (options.sampling_seconds is None):
        parser.error("--store and --sampling-seconds go together")
    require_shared()
    print(versions())
    large, medium, draws = (12, 12, 60) if options.small else (215, 35, 1000)
    met = True
    if options.only != "signs":
        with tempfile.TemporaryDirectory() as folder:
            store = options.store or Path(folder) / "fit"
            met &= responses(store, options.sampling_seconds or sample(large, draws, store)[1], draws)
    if options.only != "responses":
        met &= signs(medium, draws)
    return int(not (met or options.small))


if __name__ == "__main__":
    raise SystemExit(main())
