import runpy
import subprocess
import sys
from pathlib import Path

import pytest

# Ctrl-C is pressed when the named module is first looked for.
SCRIPT = """
import signal, sys
signal.signal(signal.SIGINT, {handler})
class Press:
    def find_spec(name, *_):
        if name == {module!r}:
            signal.raise_signal(signal.SIGINT)
sys.meta_path.insert(0, Press)
from _jvar_command import main
sys.exit(main())
"""


@pytest.mark.parametrize(
    ("module", "handler", "status", "said"),
    [
        ("jax", "signal.default_int_handler", 130, "Interrupted.\n"),
        ("jvar.cli.diagnose", "signal.default_int_handler", 130, "Interrupted.\n"),
        ("jax", "signal.SIG_IGN", 1, "Error: There is no store at absent; check the path.\n"),
    ],
    ids=["the package", "the subcommand", "in the background"],
)
def test_ctrl_c_during_the_imports_gives_no_traceback(module, handler, status, said):
    command = [sys.executable, "-c", SCRIPT.format(module=module, handler=handler), "diagnose", "absent"]
    result = subprocess.run(command, cwd=Path(__file__).parents[2], capture_output=True, text=True)
    assert (result.returncode, result.stderr) == (status, said)


def test_the_package_runs_as_a_module(monkeypatch, capsys):
    monkeypatch.setattr(sys, "argv", ["jvar", "diagnose", "absent"])
    with pytest.raises(SystemExit, match="1"):
        runpy.run_module("jvar", run_name="__main__")
    assert "There is no store at absent" in capsys.readouterr().err
