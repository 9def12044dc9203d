"""`python -m jvar` is the `jvar` command."""

import sys

from jvar.cli import main

if __name__ == "__main__":
    sys.exit(main())
