import pickle
import shlex

import pytest

from jvar.cli import _app, main
from jvar.cli.flags import Flags
from jvar.settings import Code, call_spelled, setting


def words(command, *arguments):
    flags = pickle.loads(pickle.dumps(Flags.of(_app(), command)))
    return call_spelled(flags, setting, *arguments)


@pytest.mark.parametrize(
    ("command", "arguments", "expected"),
    [
        ("fit", ("thin",), "--thin"),
        ("fit", ("skip", [3, 4]), "--skip 3 4"),
        ("fit", ("dayfirst", True), "--dayfirst"),
        ("fit", ("dates", False), "--no-dates"),
        ("fit", ("prior_mean", 0), "--prior-mean 0"),
        ("fit", ("transforms", {"a": "log"}), '--transform "a=log"'),
        ("fit", ("errors", Code("Wishart()")), '--errors "Wishart()"'),
        ("irf", ("scale", ("rate", 0.25)), '--scale "rate=0.25"'),
        ("diagnose", ("burn", 2000), "--burn 2000"),
        ("backtest", ("draws", 5), "--draws 5"),
        ("backtest", ("horizon", 2), "horizon=2"),
        ("forecast", ("overwrite", True), "overwrite=True"),
    ],
)
def test_a_setting_becomes_a_flag_only_where_there_is_one(command, arguments, expected):
    assert words(command, *arguments) == expected


@pytest.mark.parametrize("mark", ["n.a.", "no value", "$", 'the "gap"', "it's"])
def test_advice_can_be_pasted_into_a_shell(mark):
    _, bound, _ = _app().parse_args(["inspect", "a.csv", *shlex.split(words("inspect", "missing", [mark]))])
    assert bound.arguments["data"].missing == [mark]


def test_a_refusal_names_flags_and_leaves_the_users_own_text_alone(tmp_path, capsys):
    file = tmp_path / "data.csv"
    file.write_text(
        "date,draws=3\n" + "".join(f"{1990 + n},{'burn=2' if n == 4 else n**2}\n" for n in range(9))
    )
    assert main(["inspect", str(file)]) == 1
    refusal = capsys.readouterr().err
    assert "draws=3 holds" in refusal
    assert 'pass --missing "burn=2" if' in refusal
    assert setting("missing") == "missing="
