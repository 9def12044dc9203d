import os
from pathlib import Path

import pytest

from jvar.sampling.cache import keep_compilations

os.environ.setdefault("MPLBACKEND", "Agg")
keep_compilations()


@pytest.fixture(scope="session")
def shared():
    """The folder of third-party data and reference posteriors, which the repository does not hold."""
    folder = Path(os.environ.get("JVAR_SHARED", Path(__file__).parents[2] / "shared"))
    if not (folder / "data").is_dir():
        pytest.skip("no third-party data: set JVAR_SHARED to the folder that holds data/ and reference/")
    return folder
