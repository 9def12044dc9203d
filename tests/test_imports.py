import subprocess
import sys

import pytest

SLOW_TO_IMPORT = {
    *("arviz", "arviz_stats", "blackjax", "cyclopts", "distributed", "jinja2", "matplotlib"),
    *("openpyxl", "optax", "python_calamine", "rdata", "rich", "scipy", "zarr"),
}


@pytest.mark.parametrize(("module", "needed"), [("jvar", set()), ("jvar.plot", {"matplotlib"})])
def test_an_import_loads_no_slow_library_that_it_can_do_without(module, needed):
    script = f"import sys, {module}; print(*sys.modules)"
    loaded = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, check=True)
    assert SLOW_TO_IMPORT & set(loaded.stdout.split()) == needed
