import doctest
import importlib
import inspect
import json
import os
import re
import shlex
from pathlib import Path
from unittest import mock

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest

import jvar
from jvar.cli import _app

ROOT = Path(__file__).parents[1]
NOTEBOOKS = sorted((ROOT / "notebooks").glob("*.ipynb"))
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md")), *NOTEBOOKS]
MODULES = [
    ".".join(path.relative_to(ROOT).with_suffix("").parts).removesuffix(".__init__")
    for path in sorted((ROOT / "jvar").rglob("*.py"))
    if ">>> " in path.read_text(encoding="utf-8")
]

LONGEST_RUN = {"draws": 100, "burn": 50, "thin": 1, "chains": 2}
OPEN_ENDED = "until", "minutes"
FRED_SERIES = ["GDPC1", "INDPRO", "CPIAUCSL", "PCEPI", "UNRATE", "FEDFUNDS", "TB3MS"]


def cells(notebook):
    return json.loads(notebook.read_text(encoding="utf-8"))["cells"]


def markdown(page):
    """A page's text, with a notebook's code cells as fenced blocks."""
    if page.suffix == ".md":
        return page.read_text(encoding="utf-8")
    forms = {"code": "```python\n{}\n```\n", "markdown": "{}\n"}
    return "".join(forms[cell["cell_type"]].format("".join(cell["source"])) for cell in cells(page))


def blocks(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", markdown(page), re.M | re.S)


def commands(page):
    script = "".join(blocks(page, "sh")).replace("\\\n", " ")
    return re.findall(r"^(?:uv run )?jvar (.*)", script, re.M)


def _at_most(value, most):
    return most if value is None else min(value, most)


def shortened(function):
    defaults = inspect.signature(function).parameters

    def run(*arguments, **given):
        short = {
            name: _at_most(given.get(name, defaults[name].default), most)
            for name, most in LONGEST_RUN.items()
        }
        return function(
            *arguments, **{name: one for name, one in given.items() if name not in OPEN_ENDED} | short
        )

    return run


def write_like_fred(path, frequency, rows):
    growth = jvar.simulate(len(FRED_SERIES), rows).data.to_numpy() / 100
    dates = pd.period_range("1959-01", periods=rows, freq=frequency).asfreq("M").strftime("%m/01/%Y")
    table = pd.DataFrame(np.exp(growth.cumsum(axis=0)), index=dates, columns=FRED_SERIES)
    codes = pd.DataFrame(5, index=["transform"], columns=FRED_SERIES)
    pd.concat([codes.astype(object), table]).to_csv(path, index_label="sasdate")


@pytest.fixture
def readers_folder(tmp_path, monkeypatch):
    """A working folder with stand-ins for FRED's files."""
    monkeypatch.chdir(tmp_path)
    write_like_fred("fred_qd.csv", "Q", 248)
    write_like_fred("fred_md.csv", "M", 744)
    with mock.patch.dict(os.environ):
        yield
    plt.close("all")


@pytest.fixture
def short_runs(monkeypatch):
    monkeypatch.setattr(jvar, "fit", shortened(jvar.fit))
    monkeypatch.setattr(jvar, "backtest", shortened(jvar.backtest))


def name(page):
    return page.name


@pytest.mark.examples
@pytest.mark.usefixtures("readers_folder", "short_runs")
@pytest.mark.filterwarnings("ignore::UserWarning")  # Runs this short are rightly warned of.
@pytest.mark.parametrize("page", [page for page in PAGES if blocks(page, "python")], ids=name)
def test_a_pages_examples_run_in_order(page):
    names = {"__name__": __name__}
    for example in blocks(page, "python"):
        exec(compile(example, page.name, "exec"), names)
    # Matplotlib finds some faults only when it draws.
    for number in plt.get_fignums():
        plt.figure(number).draw_without_rendering()


class StatedOutput(doctest.OutputChecker):
    """An example need not show what it prints, but what it does show must be right."""

    def check_output(self, want, got, optionflags):
        return not want or super().check_output(want, got, optionflags)


@pytest.mark.examples
@pytest.mark.usefixtures("readers_folder")
@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize("module", MODULES)
def test_the_examples_in_a_modules_docstrings_run(module):
    runner = doctest.DocTestRunner(StatedOutput(), False, doctest.ELLIPSIS | doctest.NORMALIZE_WHITESPACE)
    report = []
    # An example starts with these names alone, and not with its module's, which a reader does not have.
    names = {"__name__": "__main__", "jvar": jvar, "np": np, "pd": pd}
    for example in doctest.DocTestFinder().find(importlib.import_module(module), globs=names):
        runner.run(example, out=report.append)
    assert runner.tries
    assert not runner.failures, "".join(report)


@pytest.mark.parametrize("command", [command for page in PAGES for command in commands(page)])
def test_the_command_line_accepts_the_manuals_commands(command):
    words = shlex.split(command, comments=True)
    function, *_ = _app().parse_args(words, exit_on_error=False, print_error=False)
    assert function.__name__ == words[0]


@pytest.mark.parametrize("page", PAGES, ids=name)
def test_links_lead_to_files_that_exist(page):
    targets = re.findall(r"\]\((?!https?:|#)([^)#]+)", markdown(page))
    assert not [target for target in targets if not (page.parent / target).exists()]


def test_the_reference_has_every_public_name():
    text = (ROOT / "docs" / "reference.rst").read_text(encoding="utf-8")
    documented = set(re.findall(r"^\.\. auto\w+:: jvar\.([\w.]+)", text, re.M))
    parts = "blocks", "error_models", "plot", "priors", "regression", "sampling", "testing", "variances"
    public = {*jvar.__all__, *(f"{part}.{name}" for part in parts for name in getattr(jvar, part).__all__)}
    assert not public - documented


@pytest.mark.parametrize("notebook", NOTEBOOKS, ids=name)
def test_a_notebook_is_saved_with_its_figures_and_no_errors_or_paths(notebook):
    code = [cell for cell in cells(notebook) if cell["cell_type"] == "code"]
    assert [cell["execution_count"] for cell in code] == list(range(1, len(code) + 1))
    outputs = [output for cell in code for output in cell["outputs"]]
    assert any("image/png" in output.get("data", ()) for output in outputs)
    assert not [output for output in outputs if output["output_type"] == "error"]
    assert not re.findall(r"\S+\.py:\d+", "".join("".join(output.get("text", ())) for output in outputs))
