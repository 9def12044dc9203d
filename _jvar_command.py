"""Where the `jvar` command starts. It is outside the package, so that it runs before the package's slow imports."""

import os
import signal
from typing import Any


def main() -> int:
    """Import the command line, and run it."""
    # A shell has its background jobs ignore Ctrl-C, and they must go on doing so.
    if heeded := signal.getsignal(signal.SIGINT) is signal.default_int_handler:
        signal.signal(signal.SIGINT, _leave)
    from jvar import cli

    if heeded:
        signal.signal(signal.SIGINT, signal.default_int_handler)
    return cli.main()


def _leave(*_: Any) -> None:
    # Nothing has been written yet. An exception could be dropped, or become an ImportError in a compiled module.
    os.write(2, b"Interrupted.\n")
    os._exit(130)
