import ast
from pathlib import Path

import pytest

import jvar

PACKAGE = Path(jvar.__file__).parent

# A module may import from its own entry, and from entries in later rows.
LAYERS = [
    ["cli"],
    ["jvar"],
    ["report"],
    ["plot"],
    ["evaluation", "testing"],
    ["fitting"],
    ["structural"],
    ["forecasting", "simulation"],
    ["results"],
    ["model"],
    ["conjugate"],
    ["sampling"],
    ["error_models"],
    ["priors"],
    ["variances"],
    ["blocks"],
    ["regression"],
    ["distributions", "change"],
    ["reading"],
    ["data"],
    ["settings"],
]
DEPTH = {name: depth for depth, names in enumerate(LAYERS) for name in names}
SOLVERS = {f"jvar.regression{name}" for name in ("", ".base", ".precision", ".bhattacharya", ".collapsed")}


def imports(entry):
    """The modules that a folder or file of the package imports, anywhere in its code."""
    for path in [*(PACKAGE / entry).rglob("*.py"), *PACKAGE.glob(f"{entry}.py")]:
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            if isinstance(node, ast.Import):
                yield from (alias.name for alias in node.names)
            elif isinstance(node, ast.ImportFrom):
                assert not node.level, f"{path} has a relative import"
                top = node.module == "jvar"
                yield from [f"jvar.{alias.name}" for alias in node.names] if top else [node.module]


@pytest.mark.parametrize(
    "entry", sorted({path.stem for path in PACKAGE.iterdir()} - {"__init__", "__pycache__", "py"})
)
def test_imports_point_down_the_layers(entry):
    modules = [module.split(".") for module in imports(entry)]
    # The package's own names come from every layer, and so rank just below the command line.
    used = {
        parts[1] if parts[1:] and parts[1] in DEPTH else "jvar" for parts in modules if parts[0] == "jvar"
    }
    # `jvar.data` offers the readers under their released names, and imports them only on first use.
    used -= {"reading"} if entry == "data" else set()
    assert not [name for name in used - {entry} if DEPTH[name] <= DEPTH[entry]]


@pytest.mark.parametrize("entry", ["priors", "error_models", "variances"])
def test_no_prior_or_error_model_knows_a_solver(entry):
    assert not SOLVERS & set(imports(entry))


@pytest.mark.parametrize(
    "entry", ["priors", "error_models", "blocks", "regression", "variances", "distributions"]
)
def test_the_samplers_steps_use_no_labelled_data(entry):
    assert not {"pandas", "xarray"} & set(imports(entry))


@pytest.mark.parametrize("entry", ["reading", "data", "settings"])
def test_the_data_layers_use_no_jax(entry):
    assert not [module for module in imports(entry) if module.split(".")[0] == "jax"]


def test_the_data_layer_only_passes_on_the_readers():
    files = [path for path in (PACKAGE / "data").glob("*.py") if path.stem != "__init__"]
    assert not [path.name for path in files if "jvar.reading" in path.read_text(encoding="utf-8")]
    for name in ("read_data", "read_fred", "fred_codes"):
        assert getattr(jvar.data, name) is getattr(jvar, name)
