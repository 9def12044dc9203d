"""Remarks and warnings, which go to standard error."""

import sys
from typing import Any

from jvar.results import convergence
from jvar.results.fit import Fit


def say(*parts: object) -> None:
    """Print a remark on one line of standard error, which leaves standard output to the results."""
    print(*parts, file=sys.stderr, flush=True)


def show_warning(message: Warning | str, *_: Any, **__: Any) -> None:
    """Print a warning without the file and line that raised it."""
    say("Warning:", message)


def warn_unless_converged(fit: Fit) -> None:
    """Print one line if results rest on a run that has not converged."""
    convergence.warn_unless_converged(fit, made_by_hand=True)
