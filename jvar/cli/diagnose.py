"""jvar diagnose"""

from pathlib import Path
from typing import Annotated

from cyclopts import Parameter

from jvar.fitting import diagnosis
from jvar.results.store import load


def diagnose(store: Path, /, *, table: Annotated[bool, Parameter(negative=())] = False) -> None:
    """Say whether a run has converged, and if not, what to do.

    Args:
        store: What `jvar fit` wrote. The run need not have finished.
        table: Also print R-hat and the effective draws of every summary.
    """
    verdict = diagnosis.diagnose(load(store))
    print(verdict)
    if table:
        print("\n" + verdict.table.round({"rhat": 3, "ess": 0, "ess_tail": 0}).to_string())
