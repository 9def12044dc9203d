"""The time of a sweep in this checkout, beside that in a checkout of another release.

    uv run python bench/release.py PATH [CASE ...]

Run it alone on the machine. Each release has one process for the whole run, with this environment's packages, and the
two take turns, so that the machine's drift cancels in each round's ratio. The table has the median times, and the
median and range of the ratios. At full size, the exit status is 1 if a median ratio is over 1.1.
"""

import argparse
import dataclasses
import multiprocessing
import sys
import warnings
from concurrent.futures import ProcessPoolExecutor
from functools import cache
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

# `cases` and `timing` import jvar, so a process imports them only once it knows which jvar is its own.
if TYPE_CHECKING:
    from timing import Timer

LIMIT = 1.1
CASES = {
    "dl": "215 series, 4 factors, Dirichlet-Laplace, collapsed",
    "dl-single": "the same in single precision",
    "dl-bhattacharya": "the same, bhattacharya",
    "horseshoe": "215 series, 4 factors, horseshoe, collapsed",
    "cholesky": "50 series, Cholesky, horseshoe, collapsed",
    "cholesky-precision": "the same, precision",
    "order-invariant": "50 series, order-invariant, horseshoe, collapsed",
    "vignette": "5 series, 4 factors, grouped horseshoe, precision",
    "gaps": "245 series with gaps, 4 factors, Dirichlet-Laplace, collapsed",
}


def use_checkout(folder: Path) -> None:
    """Make a new process import that folder's jvar."""
    sys.path.insert(0, str(folder))
    warnings.simplefilter("ignore")
    import jvar

    if Path(jvar.__file__).resolve().parents[1] != folder:
        raise RuntimeError(f"jvar was imported from {jvar.__file__}, and not from {folder}.")


@cache
def compiled_timer(name: str, small: bool) -> "Timer":
    """A case's timer. The solvers are named, so that a change in what "auto" chooses cannot pass for one in speed."""
    from cases import VIGNETTE, Case, ragged_data
    from timing import Timer

    cholesky = Case(50, prior="HS", errors="cholesky")
    case, solver = {
        "dl": (Case(), "collapsed"),
        "dl-single": (Case(), "collapsed"),
        "dl-bhattacharya": (Case(), "bhattacharya"),
        "horseshoe": (Case(prior="HS"), "collapsed"),
        "cholesky": (cholesky, "collapsed"),
        "cholesky-precision": (cholesky, "precision"),
        "order-invariant": (dataclasses.replace(cholesky, errors="order-invariant"), "collapsed"),
        "vignette": (VIGNETTE, "precision"),
        "gaps": (Case(), "collapsed"),
    }[name]
    case = dataclasses.replace(case, series=4, rows=60) if small else case
    data = ragged_data(4 if small else None) if name == "gaps" else case.data()
    timer = Timer(case.model(), data, {"solver": solver, "single_precision": name == "dl-single"})
    timer.fit()
    return timer


def warm_up(name: str, small: bool) -> None:
    """Compile a case, or load its compilation."""
    compiled_timer(name, small)


def sweeps_in(name: str, small: bool, seconds: float) -> int:
    """About how many sweeps of a case take that long."""
    return compiled_timer(name, small).sweeps_in(seconds)


def sweep_ms(name: str, small: bool, sweeps: int) -> float:
    """The wall time of one sweep of a case."""
    return 1e3 * compiled_timer(name, small).sweep_seconds(sweeps)[0]


def compare(
    releases: list[ProcessPoolExecutor], name: str, small: bool, seconds: float, rounds: int
) -> dict[str, object]:
    """A row of the table. Both releases run the same number of sweeps, and each rests while the other is timed."""
    for warming in [release.submit(warm_up, name, small) for release in releases]:
        warming.result()
    sweeps = releases[0].submit(sweeps_in, name, small, seconds).result()
    other, this = np.transpose(
        [
            [release.submit(sweep_ms, name, small, sweeps).result() for release in releases]
            for _ in range(rounds)
        ]
    )
    ratios = this / other
    return {
        "case": name,
        "sweeps": sweeps,
        "other ms": float(np.median(other)),
        "this ms": float(np.median(this)),
        "this / other": float(np.median(ratios)),
        "least": float(ratios.min()),
        "most": float(ratios.max()),
    }


def main() -> int:
    """Time the chosen cases. Each row is shown as it comes, and the table at the end."""
    listing = "\n".join(f"  {name:19} {text}" for name, text in CASES.items())
    parser = argparse.ArgumentParser(
        description=__doc__, epilog=listing, formatter_class=argparse.RawTextHelpFormatter
    )
    parser.add_argument(
        "path", type=Path, metavar="PATH", help="the folder that holds the other release's jvar/"
    )
    parser.add_argument("cases", nargs="*", metavar="CASE", help="any of those below; by default all")
    parser.add_argument("--rounds", type=int, default=5, help="the turns of each release in each case")
    parser.add_argument("--seconds", type=float, default=1.5, help="the time spent on sweeps in a turn")
    parser.add_argument("--small", action="store_true", help="a tiny size, which measures nothing")
    options = parser.parse_intermixed_args()
    if unknown := [name for name in options.cases if name not in CASES]:
        parser.error(f"there is no case {unknown[0]!r}; choose from {', '.join(CASES)}")
    if not (options.path / "jvar" / "__init__.py").is_file():
        parser.error(f"{options.path} has no package jvar; give the top folder of a checkout")
    if options.rounds < 1 or not options.seconds > 0:
        parser.error("--rounds and --seconds must be above zero")
    from cases import require_shared, versions

    require_shared()
    print(versions())
    seconds, rounds = (0.3, 2) if options.small else (options.seconds, options.rounds)
    folders = {"other": options.path.resolve(), "this": Path(__file__).resolve().parents[1]}
    context, rows = multiprocessing.get_context("spawn"), []
    with ProcessPoolExecutor(1, context) as other, ProcessPoolExecutor(1, context) as this:
        for release, (title, folder) in zip((other, this), folders.items(), strict=True):
            release.submit(use_checkout, folder).result()
            print(f"{title}: {folder}", flush=True)
        for name in options.cases or CASES:
            rows.append(compare([other, this], name, options.small, seconds, rounds))
            print(f"{name}: {rows[-1]['this / other']:.3f}", file=sys.stderr, flush=True)
    print(pd.DataFrame(rows).to_string(index=False, float_format="{:.3f}".format))
    return int(not options.small and any(row["this / other"] > LIMIT for row in rows))


if __name__ == "__main__":
    sys.exit(main())
