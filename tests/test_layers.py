import ast
import re
from importlib import import_module
from pathlib import Path

import pytest

import jvar

PACKAGE = Path(jvar.__file__).parent

# A module may import from its own entry, and from entries in later rows.
LAYERS = [
    ["__main__"],
    ["cli"],
    ["jvar"],
    ["report"],
    ["plot"],
    ["evaluation", "testing"],
    ["nowcasting"],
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
    ["settings", "inheritance"],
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


PARTS = "blocks", "data", "error_models", "plot", "priors", "regression", "sampling", "testing", "variances"
PUBLIC_MODULES = {"jvar", *(f"jvar.{part}" for part in PARTS)}
SCRIPTS = sorted(
    path for folder in ("bench", "replications") for path in (Path(__file__).parents[1] / folder).glob("*.py")
)


def is_public(name):
    """Whether a dotted name stays within a public module, or leaves it by one of its exports."""
    module, *rest = name.split(".")
    while rest and f"{module}.{rest[0]}" in PUBLIC_MODULES:
        module += f".{rest.pop(0)}"
    return not rest or rest[0].startswith("__") or rest[0] in import_module(module).__all__


def private_names(source):
    """What a script takes from jvar beyond its exports, and the attributes with an underscore that it takes from anything."""
    nodes, bound, used, attributes = list(ast.walk(ast.parse(source))), {}, [], []
    for node in nodes:
        if isinstance(node, ast.Import | ast.ImportFrom):
            prefix = f"{node.module}." if isinstance(node, ast.ImportFrom) else ""
            bound |= {alias.asname or alias.name: prefix + alias.name for alias in node.names}
            used += [prefix + alias.name for alias in node.names]
    for node in nodes:
        if isinstance(node, ast.Attribute):
            root, _, rest = re.split(r"[^\w.]", ast.unparse(node))[0].partition(".")
            used.append(f"{bound.get(root, root)}.{rest}")
            attributes.append(node.attr)
        elif isinstance(node, ast.Call) and ast.unparse(node.func) == "getattr":
            attributes.append(str(getattr(node.args[1], "value", "")))
    hidden = [name for name in attributes if name.startswith("_") and not name.endswith("__")]
    # A named tuple's public methods start with an underscore, too.
    hidden = [name for name in hidden if name not in ("_replace", "_asdict", "_fields")]
    return hidden + [name for name in used if name.split(".")[0] == "jvar" and not is_public(name)]


@pytest.mark.parametrize("script", SCRIPTS, ids=lambda path: f"{path.parent.name}/{path.name}")
def test_benchmarks_and_replications_use_only_public_names(script):
    assert not private_names(script.read_text(encoding="utf-8"))


@pytest.mark.parametrize(
    "source",
    [
        "from jvar.sampling.cache import read",
        "from jvar.sampling import chains",
        "from jvar import results",
        "import jvar.fitting.loop",
        "import jvar; jvar.model.bind",
        "import jvar as j; j.data.dates.label",
        "from jvar import sampling; sampling.chains.core_count()",
        "fit._run.solver",
        "getattr(fit, '_run')",
    ],
)
def test_the_search_for_private_names_finds_each_kind(source):
    assert private_names(source)
