"""What 12-step scenarios cost, against drawing the posterior.

    python bench/scenario.py                 the huge case
    python bench/scenario.py --series 20     a quick check

In `scenario` all shocks move to hold three series on every date. In `policy` the funds rate is held by its own
shock alone, identified recursively, which should cost under a fifth of the posterior.

The posterior is timed at its cheapest: compiled, with no burn-in and no thinning. The exit status is 1 if a
scenario misses a condition.
"""

import argparse
import sys
import time
import warnings

import numpy as np
import pandas as pd
from cases import Case, huge_data, require_shared, versions

import jvar
from jvar.data import future_dates

HORIZON, RATE = 12, "FEDFUNDS"
CONDITIONED = {"FEDFUNDS": 0.25, "UNRATE": -0.05, "GDPC96": 0.006}


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--series", type=int, default=215)
    parser.add_argument("--draws", type=int, default=200)
    parser.add_argument("--repeats", type=int, default=2)
    options = parser.parse_args()
    require_shared()
    # The run is too short to converge, and the panel holds identities.
    warnings.simplefilter("ignore")
    case, data = Case(options.series), huge_data()
    names = [*CONDITIONED, *data.columns.drop(list(CONDITIONED))][: options.series]
    data = data.loc[:, data.columns.isin(names)]
    conditions = pd.DataFrame(CONDITIONED, index=future_dates(data.index, HORIZON))

    def draw() -> jvar.Fit:
        return jvar.fit(case.model(), data, draws=options.draws, burn=0, chains=1, progress=False)

    # The first run compiles, and is the one to forecast from, since it has a burn-in.
    fit = jvar.fit(case.model(), data, draws=options.draws, burn=options.draws, chains=1, progress=False)
    policy = {
        "conditions": conditions[[RATE]],
        "identify": jvar.Recursive(["GDPC96", "UNRATE", RATE, ...]),
        "shocks": RATE,
    }
    works = {
        "posterior": draw,
        "baseline": lambda: jvar.forecast(fit, HORIZON),
        "scenario": lambda: jvar.forecast(fit, HORIZON, conditions=conditions),
        "policy": lambda: jvar.forecast(fit, HORIZON, **policy),
    }
    seconds, results = {name: [] for name in works}, {}
    for _ in range(options.repeats):
        for name, work in works.items():
            start = time.perf_counter(), time.process_time()
            results[name] = work()
            seconds[name].append((time.perf_counter() - start[0], time.process_time() - start[1]))

    least = {name: np.min(taken, axis=0) for name, taken in seconds.items()}
    miss = max(
        np.abs(results[name].sel(series=list(held)).to_numpy() - held.to_numpy()).max()
        for name, held in (("scenario", conditions), ("policy", policy["conditions"]))
    )
    print(f"{versions()}\n{case}, {options.draws} draws, the least of {options.repeats} runs")
    print(f"{'':10}{'ms a draw':>10}{'share':>7}{'CPU ms':>10}{'share':>7}")
    for name, taken in least.items():
        shares = zip(1000 * taken / options.draws, taken / least["posterior"], strict=True)
        print(f"{name:10}" + "".join(f"{each:10.2f}{share:7.2f}" for each, share in shares))
    print(f"Largest miss of a condition: {miss:.1e}")
    return int(miss > 1e-9)


if __name__ == "__main__":
    sys.exit(main())
