"""The library's messages, in the words of the command line."""

import re
import sys
from typing import Any

from jvar.fitting.convergence import looks_converged
from jvar.results.fit import Fit

_KEYWORDS = (
    "sheet|dates|dayfirst|century|frequency|decimal|missing|sep|encoding|header|skip|by|balanced|series|exog|"
    "draws|burn|thin|chains|seed|solver|single_precision|keep_local|store|standardize|prior_mean|"
    "units|condition_units|shocks|transforms"
)
_VALUE = r"""\[[^\]]*\]|"[^"]*"|'[^']*'|-?\w+(?:\.\d+)?"""
# The first branch passes over a printed model, whose keywords are not options.
_SETTING = re.compile(rf"\bVAR\(.*\)|(?<![\w-])(?P<name>{_KEYWORDS})=(?P<value>{_VALUE})?")


def as_flags(message: str) -> str:
    """The message with keyword arguments as options: `skip=[3]` becomes `--skip 3`."""
    message = message.replace("another path for a new run", "another store= for a new run")
    return _SETTING.sub(_flag, message).replace(" to read_data", "")


def say(*parts: object) -> None:
    """Print a remark on one line of standard error, which leaves standard output to the results."""
    print(as_flags(" ".join(map(str, parts))), file=sys.stderr, flush=True)


def show_warning(message: Warning | str, *_: Any, **__: Any) -> None:
    """Print a warning without the file and line that raised it."""
    say("Warning:", message)


def warn_unless_converged(fit: Fit) -> None:
    """Print one line if results rest on a run that has not converged."""
    if not looks_converged(fit):
        say("Warning: the run has NOT converged, so do not rely on these results; see jvar diagnose.")


def _flag(setting: re.Match[str]) -> str:
    if setting["name"] is None:
        return setting[0]
    name, value = (
        setting["name"].replace("_", "-").replace("transforms", "transform"),
        setting["value"] or "True",
    )
    if value in ("True", "False"):
        return f"--{'no-' * (value == 'False')}{name}"
    return f"--{name} {value.strip('[]')}"
