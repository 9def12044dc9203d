"""jvar's solvers beside a NumPy baseline and bayesianVARs, in one table.

    uv run python bench/speed.py [SECTION ...]

Run it alone on the machine. The sections are listed by --help; with none, all but `headline` and `smoke` run, which
is slow. jvar runs on JAX's default device, and the other two on the CPU.
"""

import argparse
import dataclasses
import itertools
import json
import subprocess
import sys
import time
from collections.abc import Iterator
from pathlib import Path

import pandas as pd
from cases import PRIORS, Case, core_count, require_shared, versions
from measure import summarise
from rivals import baseline_ms, peer_ms, peer_version, run_peer

Row = dict[str, object]
PEER = "bayesianVARs"
COLUMNS = (
    *("case", "solver", "ms", "cpu ms", "error model", "prior", "coefficients", "× baseline", "× peer"),
    *(
        "× peer, cpu",
        "ESS",
        "ESS/s",
        "ESS/s 10%",
        "× peer ESS",
        "× peer ESS 10%",
        "R-hat",
        "process s",
        "compile",
        "peak GB",
    ),
)


def measure(task: str, case: Case, **settings: object) -> Row:
    """Run `measure.py`."""
    request = json.dumps({"task": task, "case": dataclasses.asdict(case), **settings})
    command = [sys.executable, Path(__file__).with_name("measure.py"), request]
    started = time.perf_counter()
    row = json.loads(subprocess.run(command, stdout=subprocess.PIPE, check=True).stdout)
    row |= {"process s": time.perf_counter() - started} if task == "whole" else {}
    return row | {
        "case": str(case),
        "solver": row["solver"] + " (single)" * bool(settings.get("single_precision")),
    }


def sweep_rows(
    case: Case, solvers: list[dict[str, object]], peer_sweeps: int, repeats: int = 3, chains: int = 1
) -> Iterator[Row]:
    """A sweep of every chain under each solver's settings, against the baseline and the peer."""
    rivals = {}
    if case.errors == "factor":
        rivals["baseline"] = baseline_ms(case)
        yield {"case": str(case), "solver": "NumPy baseline", "ms": rivals["baseline"]}
    # Only versions after 0.1.8 can do without factors.
    if peer_version() and (case.factors or peer_version() != "0.1.8"):
        # The peer has no order-invariant model, so its Cholesky model stands in.
        peers_case = dataclasses.replace(case, errors=case.errors.replace("order-invariant", "cholesky"))
        rivals["peer"] = peer_ms(peers_case, peer_sweeps, repeats, chains)
        yield {"case": str(peers_case), "solver": PEER, "ms": rivals["peer"]}
    for settings in solvers:
        row = measure("sweep", case, chains=chains, **settings)
        row |= {f"× {name}": ms / row["ms"] for name, ms in rivals.items()}
        yield row | ({"× peer, cpu": chains * rivals["peer"] / row["cpu ms"]} if "peer" in rivals else {})


def mixing_rows(
    case: Case, solvers: list[str], burn: int, draws: int, peer: bool = True, seed: int = 0
) -> Iterator[Row]:
    """Effective draws of two chains for each second of the processor."""
    theirs = None
    if peer and peer_version():
        seconds, _, means = run_peer(case, burn, draws, 2, means=True, seed=seed)
        theirs = summarise(means, seconds, burn)
        yield {"case": str(case), "solver": PEER} | theirs
    for solver in solvers:
        row = measure("mixing", case, solver=solver, burn=burn, draws=draws, seed=seed)
        if theirs:
            row |= {
                "× peer ESS": row["ESS/s"] / theirs["ESS/s"],
                "× peer ESS 10%": row["ESS/s 10%"] / theirs["ESS/s 10%"],
            }
        yield row


def headline() -> Iterator[Row]:
    """The two sweeps whose ratios the README gives: both packages run a chain on each core."""
    for case in (Case(), Case(50, prior="HS", errors="cholesky")):
        yield from sweep_rows(case, [{"solver": "auto", "seconds": 2.0}], 10, repeats=1, chains=core_count())


def sweeps() -> Iterator[Row]:
    """The huge case, and 50 series with coupled equations."""
    auto = {"solver": "auto"}
    others = [{"solver": "bhattacharya"}, auto | {"single_precision": True}]
    yield from sweep_rows(Case(), [auto | {"blocks": True}, *others], 10)
    yield from sweep_rows(Case(prior="HS"), [auto], 10)
    yield from sweep_rows(Case(50, prior="HS", errors="cholesky"), [auto, {"solver": "precision"}], 10)
    yield from sweep_rows(Case(50, prior="HS", errors="order-invariant"), [auto], 10)


def forty() -> Iterator[Row]:
    """Effective draws per second at 40 series, for three seeds."""
    for seed, prior in itertools.product(range(3), ("DL", "HS")):
        yield from mixing_rows(Case(40, prior=prior, factors=2), ["auto"], 1000, 2000, seed=seed)


def ess() -> Iterator[Row]:
    """The same at 100 series, for one seed."""
    yield from mixing_rows(Case(100, factors=2), ["collapsed"], 300, 900)
    yield from mixing_rows(Case(100, prior="HS", factors=2), ["collapsed", "bhattacharya"], 300, 900)


def choice() -> Iterator[Row]:
    """The measurements behind solver="auto"."""
    cases = [Case(5, prior=prior, errors="cholesky") for prior in PRIORS]
    cases += [Case(15, prior="HS", errors="cholesky", source=source) for source in ("fred", "levels")]
    for case in cases:
        yield from mixing_rows(case, ["collapsed", "precision"], 500, 2000, peer=False)


def scale() -> Iterator[Row]:
    """Four times the series, ten times the rows, and 200 sweeps of 1,000 series into a store."""
    for series, rows in ((250, 224), (1000, 224), (50, 224), (50, 2240)):
        yield measure("sweep", Case(series, rows, source="simulated"), solver="auto")
    yield measure("whole", Case(1000, source="simulated"), burn=100, draws=10, thin=10, store=True)


def grid() -> Iterator[Row]:
    """Kastner and Huber's grid of rows, lags and factors, at 215 series."""
    for rows, lags, factors in itertools.product((124, 174, 224), range(1, 6), (0, 50)):
        yield from sweep_rows(Case(rows=rows, lags=lags, factors=factors), [{"solver": "auto"}], 4, repeats=1)


def smoke() -> Iterator[Row]:
    """A tiny case, which shows only that the benchmark runs."""
    case = Case(4, 60, 1, factors=1)
    yield from sweep_rows(case, [{"solver": "auto", "blocks": True, "seconds": 0.3}], 200, chains=2)
    yield from mixing_rows(case, ["auto"], 20, 100)


def main() -> None:
    """Run the chosen sections. Each row is shown as it comes, and the table at the end."""
    sections = {
        section.__name__: section for section in (headline, sweeps, forty, ess, choice, scale, grid, smoke)
    }
    listing = "\n".join(f"  {name:9} {section.__doc__}" for name, section in sections.items())
    parser = argparse.ArgumentParser(
        description=__doc__, epilog=listing, formatter_class=argparse.RawTextHelpFormatter
    )
    parser.add_argument("sections", nargs="*", metavar="SECTION")
    chosen = parser.parse_args().sections or [name for name in sections if name not in ("headline", "smoke")]
    if unknown := set(chosen) - set(sections):
        parser.error(f"there is no section {unknown.pop()!r}; choose from {', '.join(sections)}")
    require_shared()
    print(f"{versions()}; {PEER} {peer_version() or 'is not installed in R'}", flush=True)
    rows = []
    for section in chosen:
        for row in sections[section]():
            print(
                {
                    name: float(f"{value:.4g}") if isinstance(value, float) else value
                    for name, value in row.items()
                },
                file=sys.stderr,
                flush=True,
            )
            rows.append(row)
    table = pd.DataFrame(rows).reindex(columns=COLUMNS).dropna(axis=1, how="all")
    print(table.to_string(index=False, na_rep="", float_format="{:.4g}".format))


if __name__ == "__main__":
    main()
