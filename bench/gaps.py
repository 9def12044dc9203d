"""What gaps cost: a sweep on all 245 series of FRED-QD through 2025, against the same panel with its gaps filled.

uv run python bench/gaps.py [SERIES]
"""

import sys
import time
import warnings

import numpy as np
from cases import SHARED, require_shared, versions

import jvar
from jvar.fitting.sampler import checked_panel, make_sampler
from jvar.sampling.cache import keep_compilations
from jvar.sampling.chains import Chains, sampling_context

SWEEPS = 20


def main() -> None:
    """Time one chain on each panel. Filling the gaps keeps the shape, so the ratio is their cost alone."""
    require_shared()
    keep_compilations()
    warnings.simplefilter("ignore")
    data = jvar.read_fred(SHARED / "data" / "fred_qd_2025q2.csv", start="1959Q3", balanced=False)
    data = data.loc[:, data.isna().sum().sort_values().index[-int(sys.argv[1]) :]] if sys.argv[1:] else data
    data = data.dropna(how="all")
    model = jvar.VAR(4, prior=jvar.DirichletLaplace(), errors=jvar.FactorSV(4), prior_mean=0)
    print(f"{versions()}\n{data.shape[1]} series, {len(data)} rows, {data.isna().sum().sum()} missing cells")
    times = {}
    for name, panel in {"filled": data.fillna(data.mean()), "gaps": data}.items():
        with sampling_context():
            sampler = make_sampler(model, checked_panel(model, panel))
            chains = Chains(sampler.kernel, sampler.problem, 0, [0])
            states, _, _ = chains.advance(chains.start(), 0, np.array([2], np.int32), 0)
            started = time.perf_counter()
            chains.advance(states, 2, np.array([SWEEPS], np.int32), 0)
            times[name] = (time.perf_counter() - started) / SWEEPS
        print(f"{name}: {1e3 * times[name]:.1f} ms per sweep")
    print(f"gaps cost {times['gaps'] / times['filled']:.2f} times as much")


if __name__ == "__main__":
    main()
