"""What a 12-step scenario with three conditioned series costs, against drawing the posterior.

    python bench/scenario.py                 the huge case
    python bench/scenario.py --series 20     a quick check

The posterior is timed at its cheapest: compiled, with no burn-in and no thinning. The exit status is 1 if the
scenario misses a condition.
"""

import argparse
import sys
import time

import numpy as np
import pandas as pd
from cases import Case, huge_data, require_shared, versions

import jvar
from jvar.data import future_dates

HORIZON = 12
CONDITIONED = {"FEDFUNDS": 0.25, "UNRATE": -0.05, "GDPC96": 0.006}


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--series", type=int, default=215)
    parser.add_argument("--draws", type=int, default=200)
    options = parser.parse_args()
    require_shared()
    case, data = Case(options.series), huge_data()
    names = [*CONDITIONED, *data.columns.drop(list(CONDITIONED))][: options.series]
    data = data.loc[:, data.columns.isin(names)]
    conditions = pd.DataFrame(CONDITIONED, index=future_dates(data.index, HORIZON))

    def draw() -> jvar.Fit:
        return jvar.fit(case.model(), data, draws=options.draws, burn=0, chains=1, progress=False)

    # The first run compiles, and is the one to forecast from, since it has a burn-in.
    fit = jvar.fit(case.model(), data, draws=options.draws, burn=options.draws, chains=1, progress=False)
    seconds, results = {}, {}
    for name, work in {
        "posterior": draw,
        "baseline": lambda: jvar.forecast(fit, HORIZON),
        "scenario": lambda: jvar.forecast(fit, HORIZON, conditions=conditions),
    }.items():
        start = time.perf_counter()
        results[name] = work()
        seconds[name] = time.perf_counter() - start

    miss = np.abs(results["scenario"].sel(series=list(CONDITIONED)).to_numpy() - conditions.to_numpy()).max()
    print(f"{versions()}\n{case}, {options.draws} draws, {conditions.size} conditions")
    for name, taken in seconds.items():
        print(f"{name:10}{1000 * taken / options.draws:8.2f} ms per draw{taken / seconds['posterior']:7.2f}")
    print(f"Largest miss of a condition: {miss:.1e}")
    return int(miss > 1e-9)


if __name__ == "__main__":
    sys.exit(main())
