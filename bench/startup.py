"""What a small script costs, as whole processes: beside bayesianVARs, beside bare imports, and beside another release.

    uv run python bench/startup.py [PATH]

PATH is a checkout of the release whose first compilation is compared. The model is that of the peer's vignette: five
series and four factors. Both packages run a chain on each core; `taskset -c 0` gives them one. Run it alone on the
machine. Rivals take turns, and a time is the median of its rounds. The exit status is 1 if a target is missed.
"""

import argparse
import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from pathlib import Path

import numpy as np
import pandas as pd
from cases import VIGNETTE, core_count, require_shared, versions
from rivals import peer_version, run_peer

HERE = Path(__file__).resolve().parents[1]
IMPORTS = "import jax, equinox, pandas, xarray"

# A user's script. It prints the wall and processor time that each of its fits takes.
SCRIPT = """
import time, pandas, jvar
assert jvar.__file__.startswith({root!r})
model, data = {model}, pandas.read_csv("data.csv")
for _ in range({fits}):
    wall, processor = time.perf_counter(), time.process_time()
    jvar.fit(model, data, burn={burn}, draws={draws}, chains={chains}, progress=False)
    print(time.perf_counter() - wall, time.process_time() - processor)
"""
MODEL = """jvar.VAR(
    2, prior=jvar.Horseshoe("own-cross-lag"), errors=jvar.FactorSV(4, jvar.SV(phi=(10, 3))), prior_mean=0, standardize=False
)"""
SMALL_MODEL = "jvar.VAR(1, prior=jvar.Normal(1), errors=jvar.FactorSV(0, jvar.Constant()), prior_mean=0)"


class Scripts:
    """Runs Python in a folder that holds the data, and a cache for each release that starts empty."""

    def __init__(self, folder: Path, model: str) -> None:
        self.folder, self.model = folder, model
        VIGNETTE.data().to_csv(folder / "data.csv", index=False)

    def python(self, code: str, root: Path = HERE, cache: str = "cache") -> str:
        """What the code prints. As in an installed package, Python keeps its bytecode."""
        left_out = "JAX_COMPILATION_CACHE_DIR", "JVAR_CACHE_MB", "PYTHONDONTWRITEBYTECODE"
        environment = {name: value for name, value in os.environ.items() if name not in left_out}
        environment |= {"PYTHONPATH": str(root), "JVAR_CACHE_DIR": str(self.folder / cache)}
        command = [sys.executable, "-c", code]
        return subprocess.run(
            command, cwd=self.folder, env=environment, stdout=subprocess.PIPE, check=True, text=True
        ).stdout

    def fit(
        self, burn: int, draws: int, fits: int = 1, root: Path = HERE, cache: str = "cache"
    ) -> np.ndarray:
        """The wall and processor seconds of each fit of one process."""
        settings = {"burn": burn, "draws": draws, "fits": fits, "chains": core_count()}
        printed = self.python(SCRIPT.format(root=str(root), model=self.model, **settings), root, cache)
        return np.array(printed.split(), float).reshape(fits, 2)

    def compilation(self, root: Path = HERE, cache: str = "cache") -> np.ndarray:
        """What a process's first fit takes more than its second: tracing, compiling and filling the cache."""
        first, second = self.fit(20, 20, 2, root, cache)
        return first - second


def in_turns(rounds: int, *works: Callable[[], object]) -> np.ndarray:
    """For each work, the median wall seconds, and the processor seconds of the processes that it starts."""

    def clocks() -> np.ndarray:
        return np.array([time.perf_counter(), os.times().children_user + os.times().children_system])

    def seconds(work: Callable[[], object]) -> np.ndarray:
        before = clocks()
        work()
        return clocks() - before

    return np.median([[seconds(work) for work in works] for _ in range(rounds)], axis=0)


def row(work: str, own: np.ndarray, rival: str, theirs: np.ndarray, most: float) -> dict[str, object]:
    """jvar's time as a share of the rival's."""
    share, processor_share = own / theirs
    return {
        **{
            "work": work,
            "jvar s": own[0],
            "rival": rival,
            "rival s": theirs[0],
            "share": share,
            "at most": most,
        },
        **{
            "met": share <= most,
            "jvar cpu s": own[1],
            "rival cpu s": theirs[1],
            "cpu share": processor_share,
        },
    }


def main() -> int:
    """Measure, and print one table."""
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("path", nargs="?", type=Path, metavar="PATH")
    parser.add_argument("--rounds", type=int, default=2, help="of each second run")
    parser.add_argument("--small", action="store_true", help="only show that the benchmark runs")
    options = parser.parse_args()
    if options.path and not (options.path / "jvar" / "__init__.py").is_file():
        parser.error(f"{options.path} is not a checkout of jvar")
    require_shared()
    print(f"{versions()}; bayesianVARs {peer_version() or 'is not installed in R'}", flush=True)
    burn, draws, rounds = (20, 100, 1) if options.small else (2000, 10_000, options.rounds)
    with tempfile.TemporaryDirectory() as folder:
        scripts, rows = Scripts(Path(folder), SMALL_MODEL if options.small else MODEL), []
        first, absent = scripts.compilation(), np.full(2, np.nan)
        other = scripts.compilation(options.path.resolve(), "other") if options.path else absent
        rows.append(row("first compilation", first, str(options.path or "no PATH"), other, 1 / 2))
        own, theirs = in_turns(rounds, lambda: scripts.fit(20, 20), lambda: scripts.python(IMPORTS))
        rows.append(row("40 sweeps, second run", own, "imports", theirs, 3))
        rivals = [lambda: run_peer(VIGNETTE, burn, draws, core_count())] if peer_version() else []
        own, theirs, *_ = *in_turns(rounds, lambda: scripts.fit(burn, draws), *rivals), absent
        rows.append(row(f"{burn + draws:,} sweeps, second run", own, "bayesianVARs", theirs, 1 / 1.5))
    table = pd.DataFrame(rows)
    measured = table["share"].notna()
    table["met"] = table["met"].astype(object).where(measured)
    print(table.to_string(index=False, na_rep="", float_format="{:.2f}".format))
    return int(not options.small and not table["met"][measured].all())


if __name__ == "__main__":
    sys.exit(main())
