import os
from pathlib import Path

import jax
import pytest

os.environ.setdefault("MPLBACKEND", "Agg")

# Compilations are kept in the checkout, and never in the user's own cache. The tests' subprocesses inherit this.
_KEPT = Path(__file__).parents[1] / ".pytest_cache"
os.environ["JVAR_CACHE_DIR"] = str(_KEPT / "jvar")
# JAX's cache serves what the tests compile themselves.
jax.config.update(
    "jax_compilation_cache_dir", os.environ.get("JAX_COMPILATION_CACHE_DIR", str(_KEPT / "jax"))
)
jax.config.update("jax_persistent_cache_min_compile_time_secs", 0)


@pytest.fixture(scope="session")
def shared():
    """The folder of third-party data and reference posteriors, which the repository does not hold."""
    folder = Path(os.environ.get("JVAR_SHARED", Path(__file__).parents[2] / "shared"))
    if not (folder / "data").is_dir():
        pytest.skip("no third-party data: set JVAR_SHARED to the folder that holds data/ and reference/")
    return folder
