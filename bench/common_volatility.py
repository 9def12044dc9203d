"""The conjugate prior with a common volatility against factor errors, on 100 series of FRED-QD with 4 lags.

uv run python bench/common_volatility.py [--series 100] [--sweeps 1000]

Each model runs one chain. Effective draws are those of the summaries that `jvar.diagnose` judges.
"""

import argparse
import time
import warnings

from cases import Case, require_shared, versions

import jvar


def main() -> None:
    """Print the processor time of a sweep, and the effective draws in a processor second."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--series", type=int, default=100)
    parser.add_argument("--sweeps", type=int, default=1000)
    options = parser.parse_args()
    require_shared()
    warnings.simplefilter("ignore")
    data = Case(options.series).data()
    models = {
        "conjugate, common": (jvar.ConjugateMinnesota(), jvar.CommonSV()),
        "horseshoe, 4 factors": (jvar.Horseshoe(), jvar.FactorSV(4, floor=0.02)),
    }
    print(f"{versions()}\n{data.shape[1]} series, {len(data)} rows, {options.sweeps} sweeps")
    times = []
    for name, (prior, errors) in models.items():
        model = jvar.VAR(4, prior=prior, errors=errors, prior_mean=0)

        def run(draws: int, init: jvar.Fit, model: jvar.VAR = model) -> tuple[jvar.Fit, float]:
            start = time.process_time()
            fit = jvar.fit(model, data, draws=draws, burn=0, init=init, progress=False)
            return fit, time.process_time() - start

        burnt = jvar.fit(model, data, draws=1, burn=options.sweeps // 2, chains=1, progress=False)
        # Compiling is left out. So is what a fit does once, by the difference from a run of one draw.
        run(2, burnt)
        once, (fit, whole) = run(1, burnt)[1], run(options.sweeps, burnt)
        rate = jvar.diagnose(fit).table["ess"] / (whole - once)
        times.append((whole - once) / (options.sweeps - 1))
        print(
            f"{name}: {1e3 * times[-1]:.1f} ms a sweep, and {once:.1f} s once; effective draws a second: "
            f"median {rate.median():.1f}, least {rate.min():.2f}",
            flush=True,
        )
    print(f"The common volatility's sweep is {times[1] / times[0]:.1f} times as fast.")


if __name__ == "__main__":
    main()
