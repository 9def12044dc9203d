import shutil
from pathlib import Path

import numpy as np
import openpyxl
import pandas as pd
import pytest

import jvar
from tests.fits import given_fit, small_data
from tests.forecasting.models import level_fit, levels, noise
from tests.plot.drawn_fits import AWKWARD, factor_fit
from tests.report.pages import Page, in_browser

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")

LABEL = '=HYPERLINK("x") <script>$a$ {{ 7 * 7 }}'


def steady_fit(data=None, growth=0.01, sd=1e-7, draws=20):
    """The level `a` grows by `growth` a row in logarithms, and the rate `b` halves, almost without noise."""
    data = (levels() if data is None else data).iloc[:, :2] / [1, 25]
    values = {"coef": [[0, 0, growth], [0, 0.5, 0]], "covariance": sd**2 * np.diag([1, 1e4])}
    gaps = {"missing": np.full(count, growth)} if (count := data.isna().sum().sum()) else {}
    return given_fit(data, 1, draws=draws, transforms={"a": "logdiff"}, **values, **gaps)


def report(fit, name="r.html", **options):
    return Page(jvar.write_report(fit, name, **{"paths": 1} | options)[0])


def sheet(name, file="r.xlsx"):
    return pd.read_excel(file, name, index_col=0, engine="openpyxl")


@pytest.fixture(scope="module")
def awkward(tmp_path_factory):
    first, second = AWKWARD[:2]
    return jvar.write_report(
        factor_fit(names=AWKWARD),
        tmp_path_factory.mktemp("report") / "r.html",
        title="<i>title</i>",
        series=[first],
        labels={first: LABEL},
        scenarios={"<b>a/b: [c]</b> and a long tail": {second: {"2100Q1": np.nan, next_date(): 0.1}}},
        source="<u>file</u>",
        paths=1,
    )


def next_date():
    return str(factor_fit(names=AWKWARD).data.index[-1] + 1)


def test_the_committees_sections_come_first_and_nothing_refers_outside(awkward):
    page = Page(awkward[0])
    assert page.headings[0] == "Forecasts"
    assert page.headings[2:] == ["Model", "Data", "Warnings", "Convergence", "Volatility", "Coefficients"]
    assert all(link.startswith(("#", "data:image/png;base64,iVBOR")) for link in page.links)


def test_users_text_stays_text_on_the_page_and_in_the_workbook(awkward):
    page = Page(awkward[0])
    assert {*AWKWARD, LABEL, "<i>title</i>"} <= set(page.texts)
    assert "<u>file</u>" in page.text
    assert not {"b", "i", "u"} & set(page.tags)
    assert page.tags.count("script") == 1
    cells = [cell for one in openpyxl.load_workbook(awkward[1]) for row in one for cell in row]
    assert LABEL in [cell.value for cell in cells]
    assert "f" not in {cell.data_type for cell in cells}


def test_a_run_that_has_not_converged_is_flagged_before_any_number(awkward):
    assert "NOT converged" in Page(awkward[0]).text.partition("By year")[0]


def test_the_workbooks_columns_hold_their_text_and_its_sheets_have_names_that_excel_accepts(awkward):
    book = openpyxl.load_workbook(awkward[1])
    assert max(map(len, book.sheetnames)) <= 31
    assert book["By year"].column_dimensions["B"].width >= len(LABEL)
    assert 6 <= book["By quarter"].column_dimensions["E"].width <= 12


def test_default_units_and_calendar_years_are_those_of_the_known_path(undrawn):
    fit = steady_fit(levels().iloc[:-2])
    page, (a, b) = report(fit), fit.levels.to_numpy().T
    quarters, years = sheet("By quarter"), sheet("By year").query("Quantile == 'median'")
    assert list(quarters.columns[2:]) == [str(date) for date in pd.period_range("2009Q1", "2011Q4", freq="Q")]
    assert page.table("By quarter")["Units"].tolist() == ["% annualized", "level"]
    assert page.table("By year")["Units"].tolist() == ["% year on year", "level"]
    np.testing.assert_allclose(
        quarters.loc["a", ["2009Q2", "2009Q3"]].astype(float),
        100 * np.array([(a[-1] / a[-2]) ** 4 - 1, np.expm1(0.04)]),
        atol=1e-3,
    )
    this_year = a[-2] + a[-1] * np.exp([0, 0.01, 0.02]).sum()
    np.testing.assert_allclose(
        years["2009"], [100 * (this_year / a[-6:-2].sum() - 1), (b[-2] + 1.75 * b[-1]) / 4], atol=1e-3
    )


def test_the_page_has_the_librarys_medians_with_uniform_decimals_and_marks_rough_ones(undrawn):
    fit = steady_fit(sd=0.005, draws=400)
    page = report(fit, paths=10, horizon=4, seed=3)
    (grid,) = page.grids("By quarter")
    paths = jvar.forecast(fit, 4, units={"a": "annualized", "b": "level"}, paths=10, seed=3)
    assert grid.iloc[:, -4:].to_numpy().tolist() == [
        [f"{x:.1f}" for x in row] for row in np.median(paths[0], axis=0).T
    ]
    book = openpyxl.load_workbook("r.xlsx")["By quarter"]
    assert (book["F2"].number_format, book["F2"].value) == (
        "0.0",
        pytest.approx(np.median(paths[0, :, 0, 0])),
    )
    assert "In italic" not in page.text.partition("By quarter")[2].partition("with 90%")[0]
    assert "In italic" in report(steady_fit(sd=0.02, draws=12), horizon=4).text


def test_monthly_data_get_years_quarters_and_months_in_grids_that_fit_a_page(undrawn):
    data = levels("M")
    data.iloc[-1, 0] = np.nan
    page = report(steady_fit(data, sd=0.002), annual_units={"a": "q4q4"})
    assert page.table("By year").loc["a", "Units"] == "% Q4 on Q4"
    assert list(sheet("By quarter").columns[[2, -1]]) == ["2009Q3", "2011Q4"]
    assert len(page.table("By month").columns) == 27
    assert max(len(grid.columns) for grid in page.grids("By month")) <= 12
    assert 'class="nowcast"' in Path("r.html").read_text("utf-8")


@pytest.mark.parametrize(
    ("index", "title"),
    [
        (pd.RangeIndex(40), "By date"),
        (pd.period_range("1970", periods=40, freq="Y"), "By year"),
        (pd.bdate_range("2020-01-06", periods=40), "By day"),
    ],
)
def test_other_calendars_get_a_table_of_their_own_rows(undrawn, index, title):
    assert report(steady_fit(levels().set_axis(index), sd=0.01)).table(title).shape == (2, 11)


@pytest.mark.parametrize("kind", ["workbook", "store", "fit"])
def test_the_change_is_the_difference_of_two_rounds_tables(undrawn, kind):
    before = steady_fit(levels().iloc[:-1], growth=0.02)
    jvar.save(before, "before.zarr")
    if kind == "workbook":
        report(before, "before.html")
    page = report(
        steady_fit(), previous={"workbook": "before.xlsx", "store": "before.zarr", "fit": before}[kind]
    )
    assert "data through 2009Q3" in page.text
    published, change = (
        100 * ((levels()["a"].iloc[-1] / levels()["a"].iloc[-2]) ** 4 - 1),
        sheet("Change by quarter"),
    )
    expected = [0, published - 100 * np.expm1(0.08), *[100 * (np.exp(0.04) - np.exp(0.08))] * 8]
    np.testing.assert_allclose(change.loc["a"].iloc[2:].astype(float), expected, atol=1e-3)
    assert list(sheet("Change by year").columns[2:]) == ["2008", "2009", "2010", "2011"]


def notes(name, file="r.xlsx"):
    return next(row[2] for row in openpyxl.load_workbook(file)["Contents"].values if row[0] == name)


def drifting_fit(drift):
    """Independent draws, or with a drift those of a chain that is still on its way."""
    rng = np.random.default_rng(0)
    coef = rng.normal(0, 0.05, (400, 2, 3)) + drift * np.linspace(0, 1, 400)[:, None, None]
    covariance = np.eye(2) * rng.uniform(1, 2, (400, 1, 1))
    return given_fit(small_data().iloc[:, :2], 1, draws=400, coef=coef, covariance=covariance)


@pytest.mark.parametrize(("kind", "drift"), [("workbook", 0), ("workbook", 0.4), ("fit", 0), ("fit", 0.4)])
def test_the_page_says_if_the_previous_round_had_not_converged(undrawn, kind, drift):
    before = drifting_fit(drift)
    assert jvar.diagnose(before).converged == (not drift)
    if kind == "workbook":
        before = jvar.write_report(before, "before.html", paths=1, horizon=1)[1]
    page = report(drifting_fit(0), previous=before, horizon=1)
    assert ("had NOT converged" in page.text.partition("Change by")[0]) == bool(drift)
    assert ("had NOT converged" in notes("Change by quarter")) == bool(drift)
    assert "comes from the model" not in page.text
    assert "earlier of the two" not in page.text


def test_a_previous_round_with_later_data_or_another_model_is_pointed_out(undrawn):
    data = small_data().iloc[:, :2]
    report(given_fit(data, 2, draws=20, coef=np.eye(2, 5) / 2, covariance=np.eye(2)), "later.html", horizon=1)
    fit = given_fit(data.iloc[:-1], 1, draws=20, coef=np.eye(2, 3) / 2, covariance=np.eye(2))
    with pytest.warns(UserWarning, match="through 1989Q4, a date that this round's data lack"):
        page = report(fit, previous="later.xlsx", horizon=2)
    assert "which was then VAR(lags=2" in page.text


@pytest.mark.parametrize(
    ("order", "words"),
    [
        (["b", ...], "every series."),
        (["c", "b", "a"], "every series but c."),
        ([..., "b"], "only b (Rate)."),
    ],
)
def test_the_page_and_the_workbook_say_what_a_scenario_and_a_response_assume(undrawn, order, words):
    fit = given_fit(noise(), 1, draws=20, coef=np.eye(3, 4) / 2, covariance=np.eye(3))
    policy = {"identify": jvar.Recursive(order), "shocks": "b"}
    page = report(
        fit,
        horizon=1,
        series="b",
        labels={"b": "Rate"},
        scenarios={"Cut": {"conditions": {"b": {"2010Q1": -1}}, **policy}},
        responses={"Rise": {"scale": 0.25, "horizon": 1, **policy}},
    )
    assumed = f"on impact the shock to b can move {words}"
    assert page.text.count(assumed) == 2
    for part in ("Rate: -1 in 2010Q1.", "Only the shock to b moved", assumed):
        assert part in notes("Cut, diff. by quarter")
    for part in ("Rise", "0.25", "count quarters", assumed):
        assert part in notes("Responses to b")


def test_a_previous_round_in_other_units_is_not_subtracted(undrawn):
    report(steady_fit(), "before.html", units={"a": "yoy"})
    with pytest.warns(UserWarning, match="has a in other units"):
        page = report(steady_fit(), previous="before.xlsx")
    assert list(page.table("Change by quarter").index) == ["b"]
    assert "in other units" in page.text


def test_a_scenario_by_one_shock_differs_by_the_known_response_and_says_what_moved(undrawn):
    data = small_data().iloc[:, :2]
    fit = given_fit(data, 1, draws=2000, coef=[[0, -2, 0], [0, 0, 0]], covariance=np.diag([1e-8, 0.25]))
    policy = {"identify": jvar.Recursive(), "shocks": "prices"}
    scenarios = {"Cut": {"conditions": {"prices": {"1990Q1": -1}}, **policy}}
    page = report(
        fit, horizon=4, series="gdp", labels={"gdp": "Output"}, scenarios=scenarios, responses={"R": policy}
    )
    # A median of 2,000 draws with a standard deviation of 1 has an error of 0.028.
    difference = sheet("Cut, diff. by quarter")
    np.testing.assert_allclose(difference.iloc[:, 2:], [[0, 2, 0, 0], [-1, 0, 0, 0]], atol=0.12)
    assert page.table("Cut: the shocks").loc["prices", "1990Q1"] == "-2.0"
    assert "prices: -1 in 1990Q1." in page.text
    bars = next(figure.axes[0] for figure in undrawn if figure.axes[0].containers)
    assert bars.get_title("left") == "Output"
    np.testing.assert_allclose(
        [bar.get_height() for bar in bars.patches], difference.iloc[0, 2:].astype(float)
    )
    np.testing.assert_allclose(sheet("Responses to prices").iloc[0, 3:6].astype(float), [0, -1, 0], atol=1e-9)


@pytest.mark.filterwarnings("ignore:invalid value")  # In the R-hat of these made-up draws.
def test_a_scheme_that_reweights_the_draws_does_so_for_the_baseline_too(undrawn):
    coef = np.zeros((200, 2, 3))
    coef[:, 0, 2] = np.arange(200)
    coef[:, 1, 1] = np.where(np.arange(200) < 100, 0.5, -0.5)
    fit = given_fit(small_data().iloc[:, :2], 1, draws=200, coef=coef, covariance=np.eye(2))
    signs = jvar.Signs({"s": {"prices": "+"}}, horizons=[0, 1], tries=20)
    page = report(
        fit, horizon=2, scenarios={"S": {"conditions": {"prices": {"1990Q1": 0}}, "identify": signs}}
    )
    assert "reweights the draws" in page.text
    assert abs(sheet("S, diff. by quarter").loc["gdp", "1990Q2"]) < 1e-9


def test_the_page_lists_the_warnings_of_the_fit_and_of_its_forecasts(undrawn):
    data = levels().iloc[:, :2] / [1, 25]
    data["a"] = np.arange(40.0) + 200 + np.sin(np.arange(40))
    fit = given_fit(data, 1, draws=20, transforms="level", coef=np.eye(2, 3), covariance=1e-3 * np.eye(2))
    with pytest.warns(UserWarning, match="growth of b") as caught:
        listed = report(fit, units={"b": "yoy"}).text.rpartition("Warnings")[2]
    assert "look non-stationary" in listed
    assert listed.count("growth of b") == sum("growth of b" in str(one.message) for one in caught) == 1


def test_growth_from_a_level_that_can_turn_negative_is_called_undefined(undrawn):
    data = small_data()[["gdp"]] + 20
    fit = given_fit(data, 1, draws=50, transforms="level", coef=np.zeros((1, 2)), covariance=np.eye(1))
    assert report(fit, horizon=2, units="yoy").table("By quarter").iloc[0, -2:].tolist() == ["undefined"] * 2


def test_a_workbook_of_the_users_own_is_never_replaced(undrawn):
    jvar.write_table(levels(), "r.xlsx")
    for _ in range(2):
        assert jvar.write_report(steady_fit(), "r.html", paths=1, horizon=1)[1] == Path("r-tables.xlsx")
    assert jvar.read_data("r.xlsx").shape == (40, 3)


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"path": "r.pdf"}, "prints it to PDF"),
        ({"path": "absent/r.html"}, "folder that exists"),
        ({"workbook": "r.csv"}, "xlsx"),
        ({"labels": {"z": "Z"}}, "'z' is not among"),
        ({"labels": ["A"]}, "map series to text"),
        ({"units": "q4q4"}, "annual_units"),
        ({"previous": "r.xlsx"}, "would replace it"),
        ({"previous": "data.xlsx"}, "lacks the sheets"),
        ({"previous": "data.csv"}, "not an .xlsx"),
        ({"previous": level_fit("log", levels("M"))}, "end at one of its dates"),
        ({"scenarios": {"S": {"conditions": [], "shock": "a"}}}, "did you mean shocks"),
        ({"scenarios": {"S": []}}, "needs conditions"),
        ({"responses": {"R": {"size": 1}}}, "'size' is not among"),
    ],
)
def test_a_refusal_names_its_cause_and_leaves_no_file(undrawn, options, cause):
    for name in ("data.csv", "data.xlsx"):
        jvar.write_table(levels(), name)
    with pytest.raises(ValueError, match=cause):
        jvar.write_report(steady_fit(), **{"path": "r.html", "paths": 1, "horizon": 1} | options)
    assert len(list(Path().iterdir())) == 2


@pytest.mark.slow
@pytest.mark.skipif(not shutil.which("chromium"), reason="needs chromium on the PATH")
def test_at_215_series_a_browser_shows_every_picture_finds_a_series_and_scrolls_nothing_sideways(tmp_path):
    fit = factor_fit(215, names=AWKWARD, lags=4, draws=8, outliers=True)
    page, _ = jvar.write_report(
        fit, tmp_path / "huge.html", paths=2, horizon=24, labels={AWKWARD[0]: "Long " * 30}
    )
    assert page.stat().st_size < 10e6, "too large to send by mail"
    script = """
      const box = document.querySelector("input");
      const wide = [document.documentElement, ...document.querySelectorAll(".scroll")].filter(one => one.scrollWidth > one.clientWidth);
      box.value = "<B>";
      box.dispatchEvent(new Event("input"));
      const rows = [...box.parentElement.querySelectorAll("tbody tr")].filter(row => row.offsetHeight);
      return [rows.length, [...document.images].filter(image => image.naturalWidth).length, wide.length].join("|");"""
    assert in_browser(page, script) == "1|6|0"
