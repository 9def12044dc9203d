"""The third-party data that the replications read, which the repository does not hold."""

import os
import sys
from pathlib import Path

SHARED = Path(os.environ.get("JVAR_SHARED", Path(__file__).resolve().parents[2] / "shared"))


def require_shared() -> None:
    """End with a visible skip if the data are absent."""
    if not (SHARED / "data").is_dir():
        print("Skipped: no third-party data. Set JVAR_SHARED to the folder that holds data/.")
        sys.exit(0)
