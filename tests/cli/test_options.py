import tomllib
import warnings

import numpy as np
import pandas as pd
import pytest

import jvar
from jvar.cli.data_options import DataOptions
from jvar.cli.model_options import ModelOptions
from jvar.cli.options import by_name, split_names
from jvar.data.panel import make_panel
from jvar.results.model_json import BUILT_IN

SERIES = ["a", "b", "c"]


def build(series=SERIES, **options):
    return ModelOptions(**options).build(series)


@pytest.mark.parametrize(
    ("text", "prior"),
    [
        ("dl", jvar.DirichletLaplace()),
        ("minnesota-horseshoe", jvar.MinnesotaHorseshoe()),
        ("NormalGamma(a=0.3)", jvar.NormalGamma(a=0.3)),
        ("dl(1/860, floor=1e-10)", jvar.DirichletLaplace(1 / 860, floor=1e-10)),
        ("horseshoe(groups='own-cross-lag')", jvar.Horseshoe("own-cross-lag")),
        (
            "ssvs(inclusion=(1, 2), relative=false, groups=equation)",
            jvar.SSVS(inclusion=(1, 2), relative=False, groups="equation"),
        ),
    ],
)
def test_text_builds_the_prior_that_python_would(text, prior):
    assert build(prior=text).prior == prior


def test_every_part_of_a_model_is_reachable_by_its_name():
    for name, kind in BUILT_IN.items():
        if (name.endswith("SV") and name != "SV") or name == "Wishart":
            assert build(errors=name).errors == kind()
        elif name in ("SV", "Constant"):
            assert build(errors="cholesky", volatility=name).errors.volatility == kind()
        elif name == "Drift":
            assert build(drift_prior=name).drift == kind()
        elif name not in ("VAR", "DummyObservations"):
            assert build(prior=name).prior == kind()


def test_flags_change_only_their_own_setting():
    model = build(errors="FactorSV(volatility=SV(mu=(-1, 2)), loadings=normal)", factors=3, outliers=True)
    assert model.errors == jvar.FactorSV(3, jvar.SV(mu=(-1, 2), outliers=True), loadings=jvar.Normal())
    assert build(student_t=True).errors.volatility.phi_normal == jvar.OrderInvariantSV().volatility.phi_normal


@pytest.mark.parametrize(
    "text",
    [
        "open('made', 'w')",
        "normal(sd=open('made', 'w'))",
        "normal().sd",
        "normal(",
        "normal(**{})",
        "normal(sd=1/0)",
        "wishart",
        "dl(b=1)",
        "",
    ],
)
def test_text_that_is_no_prior_is_refused_and_never_run(text, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    with pytest.raises(ValueError):
        build(prior=text)
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"errors": "cholesky", "factors": 2}, "--factors"),
        ({"errors": "wishart", "outliers": True}, "constant covariance"),
        ({"volatility": "constant", "student_t": True}, "need stochastic volatility"),
        ({"prior_mean": ["a=high"]}, "takes a number"),
        ({"prior_mean": ["z=1"]}, "'z' is not among"),
    ],
)
def test_options_that_cannot_be_met_are_refused(options, cause):
    with pytest.raises(ValueError, match=cause):
        build(**options)


def test_errors_are_chosen_by_size_and_the_choice_is_announced(capsys):
    assert build().errors == jvar.OrderInvariantSV()
    assert build([str(n) for n in range(215)]).errors == jvar.FactorSV(4, floor=0.02)
    assert "Chose FactorSV(factors=4, floor=0.02) errors for 215 series" in capsys.readouterr().err


def test_a_few_series_in_levels_get_the_minnesota_prior(capsys):
    assert build(prior_mean=["1"]).prior == jvar.Minnesota()
    assert "Chose the Minnesota() prior" in capsys.readouterr().err
    assert build(prior_mean=["b=1"]).prior == jvar.Horseshoe()
    assert build(prior_mean=["1"], prior="horseshoe").prior == jvar.Horseshoe()
    assert build([str(n) for n in range(21)], prior_mean=["1"]).prior == jvar.Horseshoe()


def test_a_store_of_the_first_releases_default_model_resumes(tmp_path):
    from jvar.cli.fit import fit

    file, store = tmp_path / "data.csv", tmp_path / "run.zarr"
    jvar.simulate(2, 40).data.to_csv(file)
    options, run = (
        {"lags": 1, "errors": "wishart", "prior_mean": ["1"]},
        {"burn": 2, "chains": 1, "store": store},
    )
    fit(file, model=ModelOptions(prior="horseshoe", **options), draws=4, **run)
    fit(file, model=ModelOptions(**options), draws=8, **run)
    assert jvar.load(store).model.prior == jvar.Horseshoe()
    assert jvar.load(store).posterior.sizes["draw"] == 8


def test_a_toml_table_gives_the_same_model_as_python():
    table = tomllib.loads(
        'lags = 2\nprior = "ng"\nfactors = 0\nstudent-t = true\nprior_mean = {b = 1}\nintercept = false'
    )
    errors = jvar.FactorSV(0, jvar.SV(student_t=True))
    expected = jvar.VAR(2, prior=jvar.NormalGamma(), errors=errors, prior_mean={"b": 1}, intercept=False)
    assert ModelOptions.from_table(table).build(SERIES) == expected
    with pytest.raises(ValueError, match="did you mean lags"):
        ModelOptions.from_table({"lag": 2})
    with pytest.raises(ValueError, match="student-t must be true or false"):
        ModelOptions.from_table({"student-t": "no"})
    quoted = ModelOptions.from_table({"student-t": "false", "outliers": "true"})
    assert quoted == ModelOptions(student_t=False, outliers=True)


def test_names_may_hold_commas_and_equals_signs():
    known = ["GDP, real", "=A1", "c"]
    assert split_names(["GDP, real", "=A1,c"], known) == known
    assert by_name(["log", "GDP, real=5", "=A1=diff"], known, "") == dict(
        zip(known, ["5", "diff", "log"], strict=True)
    )


@pytest.mark.filterwarnings("ignore:Dropped")
@pytest.mark.parametrize(
    ("file", "options"),
    [
        ("fred_qd_2015q3.csv", {"start": "1959Q3", "end": "2015Q2"}),
        ("fred_qd_2025q2.csv", {"balanced": False}),
    ],
)
def test_a_fred_file_gives_the_model_what_read_fred_gives(shared, file, options):
    selection = DataOptions(**options).read(shared / "data" / file)
    panel = make_panel(selection.data, lags=4, transforms=selection.transforms)
    pd.testing.assert_frame_equal(panel.data, jvar.read_fred(shared / "data" / file, **options))


@pytest.fixture
def fred_file(tmp_path):
    rows = [
        f"2000-{month:02}-01,{month**2},{'' if month == 6 else month**3},{month - 2}"
        for month in range(1, 13)
    ]
    (tmp_path / "fred.csv").write_text("\n".join(["sasdate,A,B,C", "Transform:,2,6,4", *rows]))
    return tmp_path / "fred.csv"


def test_start_is_the_first_date_after_differencing_whichever_series_are_dropped(fred_file):
    with pytest.warns(UserWarning, match="Dropped 1 series"):
        values = DataOptions(start="2000-05").read(fred_file).transformed
    assert list(values.columns) == ["A", "C"]
    assert (str(values.index[0]), values["A"].iloc[0]) == ("2000-05", 25 - 16)


def test_series_that_are_asked_for_keep_their_gaps_and_take_a_given_transformation(fred_file):
    with warnings.catch_warnings(record=True) as caught:
        selection = DataOptions(series=["C", "B"], transform=["B=level"]).read(fred_file)
    assert selection.transforms == {"C": "log", "B": "level"}
    assert np.isnan(selection.transformed).sum().tolist() == [2, 1]
    assert "no logarithm" in str(caught[0].message)


@pytest.mark.parametrize(
    ("options", "cure"),
    [
        ({"steady_state": ["a=2"]}, "NAME=MEAN,SD"),
        ({"dummies": "1"}, "with any of sum_of_coefficients, single_unit_root"),
        ({"drift_prior": "0.05"}, r"Drift\(NAME=VALUE\)"),
        ({"prior": "conjugate(pandemic=2020Q1)"}, "dates in quotes"),
    ],
)
def test_a_misspelt_option_is_told_its_form_on_the_command_line(options, cure):
    with pytest.raises(ValueError, match=cure):
        build(**options)
