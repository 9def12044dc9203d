"""What zeros, a steady state, dummy observations and a lower bound cost: a sweep's time, against the plain model's.

uv run python bench/anchors.py [--small] [CASE ...]
"""

import argparse
import dataclasses
import warnings

import numpy as np
import pandas as pd
from cases import SHARED, Case, require_shared, versions
from timing import Timer

import jvar

# The series, the prior, the errors, and the sweeps that take about half a second.
CASES = {
    "seven": (7, jvar.Minnesota(), jvar.Wishart(), 2000),
    "twenty": (20, jvar.Minnesota(), jvar.CholeskySV(), 100),
    "huge": (215, jvar.DirichletLaplace(), jvar.FactorSV(4, floor=0.02), 10),
}


def variants(model: jvar.VAR, data: pd.DataFrame) -> dict[str, Timer]:
    """The plain model first. A third of the series are exogenous to the rest, the first has an anchor, or the rate a bound."""
    names, exog = list(data.columns), jvar.event_dummies(data, {"early": (None, data.index[len(data) // 2])})
    split = max(len(names) // 3, 1)

    def timer(exog: pd.DataFrame | None = None, **settings: object) -> Timer:
        return Timer(dataclasses.replace(model, **settings), data, {"exog": exog})

    timers = {
        "plain": timer(),
        "zeros": timer(zeros=dict.fromkeys(names[:split], names[split:])),
        "steady state": timer(steady_state={names[0]: (0.0, 0.1)}),
        "with a shift": timer(exog, steady_state={names[0]: {"intercept": (0.0, 0.1), "early": (0.0, 0.5)}}),
        "lower bound": timer(lower_bound={"rate": 0.25}),
    }
    if isinstance(model.prior, jvar.Minnesota):
        timers["dummies"] = timer(dummies=jvar.DummyObservations(1, 1))
    return timers


def with_rate(data: pd.DataFrame) -> pd.DataFrame:
    """The data with the federal funds rate's latest quarters in place of their last series. 36 are under 0.25."""
    rate = jvar.read_data(SHARED / "data" / "fred_qd_2025q2.csv")["FEDFUNDS"].dropna()
    return data.iloc[:, :-1].assign(rate=rate.to_numpy()[-len(data) :])


def compare(timers: dict[str, Timer], sweeps: int, repeats: int) -> str:
    """The variants take turns, so that a change in the machine's load meets them all."""
    for timer in timers.values():
        timer.fit()
    plain, *others = np.median(
        [[timer.sweep_seconds(sweeps)[1] for timer in timers.values()] for _ in range(repeats)], axis=0
    )
    ratios = [f"{name} {one / plain:.2f}" for name, one in zip(list(timers)[1:], others, strict=True)]
    return f"{1e3 * plain:.2f} ms a plain sweep; times that: {', '.join(ratios)}"


def main() -> None:
    """Time one chain of each variant of each case."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("cases", nargs="*", default=list(CASES), help=", ".join(CASES))
    parser.add_argument("--small", action="store_true", help="a run that measures nothing")
    arguments = parser.parse_args()
    require_shared()
    warnings.simplefilter("ignore")
    print(versions())
    for name in ["seven"] if arguments.small else arguments.cases:
        series, prior, errors, sweeps = CASES[name]
        model = jvar.VAR(4, prior=prior, errors=errors, prior_mean=0)
        timers = variants(model, with_rate(Case(3 if arguments.small else series).data()))
        print(f"{name}: {compare(timers, sweeps, 1 if arguments.small else 3)}", flush=True)


if __name__ == "__main__":
    main()
