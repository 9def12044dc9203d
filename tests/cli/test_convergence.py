import pytest

import jvar
from jvar.cli import main
from tests.results.test_convergence import run_of


@pytest.mark.parametrize("command", ["forecast", "irf"])
@pytest.mark.parametrize("apart", [0, 3])
def test_only_a_run_that_has_not_converged_gets_a_line_whatever_draws_are_used(
    tmp_path, capsys, command, apart
):
    jvar.save(run_of(apart=apart, draws=300), tmp_path / "store")
    assert main([command, str(tmp_path / "store"), "--horizon", "1", "--draws", "5"]) == 0
    assert ["NOT converged" in line for line in capsys.readouterr().err.splitlines()] == [True] * bool(apart)
