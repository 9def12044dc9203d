import os
import shutil
import subprocess
from html.parser import HTMLParser

import numpy as np
import pytest

import jvar
from jvar.report.sections import render
from jvar.report.tables import coefficient_table, forecast_overview
from tests.fits import given_fit, small_data
from tests.plot.drawn_fits import AWKWARD, factor_fit


class Page(HTMLParser):
    def __init__(self, text):
        super().__init__()
        self.tags, self.links, self.texts = [], [], []
        self.feed(text)

    def handle_starttag(self, tag, attrs):
        self.tags.append(tag)
        self.links += [value for name, value in attrs if name in ("src", "href")]

    def handle_data(self, data):
        self.texts.append(data)


@pytest.fixture(scope="module")
def page():
    fit = factor_fit(names=AWKWARD)
    return Page(render(fit, jvar.forecast(fit, 2), "<i>title</i>", AWKWARD[:2]))


def test_the_page_has_every_section_and_refers_to_nothing_outside(page):
    assert {"Model", "Data", "Convergence", "Forecasts", "Volatility", "Coefficients"} <= set(page.texts)
    assert all(link.startswith(("#", "data:image/png")) for link in page.links)


def test_names_stay_text(page):
    assert {*AWKWARD, "<i>title</i>"} <= set(page.texts)
    assert not {"b", "i"} & set(page.tags)


def test_a_run_that_has_not_converged_is_flagged_before_anything_else(page):
    assert "NOT converged" in "".join(page.texts[: page.texts.index("The series as the model sees them.")])


def test_the_forecast_table_has_the_median_and_the_central_90_percent():
    fit = given_fit(small_data(), 1, draws=1001, coef=np.zeros((4, 5)), covariance=np.eye(4))
    paths = jvar.forecast(fit, 2)
    # Independent uniform draws, whose median has an error of 0.016, and whose 5% quantile one of 0.007.
    paths[:] = np.random.default_rng(0).permutation(1001)[:, None, None] / 1000 + np.array([0, 10])[:, None]
    row = forecast_overview(fit, paths).loc["rate"]
    assert row["1990Q2"] == "10.5\n10.05 to 10.95"
    assert float(row["Last (1989Q4)"]) == round(small_data()["rate"].iloc[-1], 3)


def test_the_coefficient_table_ranks_by_standardised_size():
    data = small_data() * [1, 100, 1, 1]
    coef = np.zeros((4, 5))
    coef[0, :2] = 0.3, -0.01
    fit = given_fit(data, 1, draws=3, coef=coef, covariance=np.eye(4))
    first, second = data.columns[:2]
    size = -0.01 * data[second].std() / data[first].std()
    assert list(coefficient_table(fit).iloc[0, :2]) == [f"{size:.2f}\n{second}.L1", f"0.30\n{first}.L1"]


@pytest.mark.slow
@pytest.mark.skipif(not shutil.which("chromium"), reason="needs chromium on the PATH")
def test_at_215_series_a_browser_shows_every_picture_and_finds_a_series(tmp_path):
    fit = factor_fit(215, names=AWKWARD, lags=4, draws=8, outliers=True)
    text = render(fit, jvar.forecast(fit, 8), "huge")
    assert len(text) < 10e6, "too large to send by mail"
    probe = """<script>addEventListener("load", () => {
      const box = document.querySelector("#forecasts input");
      box.value = "<B>";
      box.dispatchEvent(new Event("input"));
      const rows = [...document.querySelectorAll("#forecasts tbody tr")].filter(row => row.offsetHeight);
      const pictures = [...document.images].filter(image => image.naturalWidth).length;
      const fits = document.documentElement.scrollWidth <= innerWidth;
      document.body.textContent = [rows.map(row => row.cells[0].textContent), pictures, fits].join("|");
    })</script>"""
    (tmp_path / "page.html").write_text(text + probe, encoding="utf-8")
    flags = "headless disable-gpu disable-quic no-first-run disable-background-networking disable-component-update disable-sync"
    flags += " no-sandbox" if hasattr(os, "geteuid") and os.geteuid() == 0 else ""
    command = [
        "chromium",
        *(f"--{flag}" for flag in flags.split()),
        f"--user-data-dir={tmp_path / 'profile'}",
    ]
    shown = subprocess.run(
        [*command, "--dump-dom", (tmp_path / "page.html").as_uri()],
        capture_output=True,
        text=True,
        timeout=100,
        check=True,
    )
    assert "<b>bold</b>|6|true" in "".join(Page(shown.stdout).texts)


def test_the_forecast_table_gives_the_nowcast_of_a_series_that_ends_early():
    data, missing = small_data(), np.random.default_rng(0).permutation(1001).reshape(1, -1, 1) / 10
    data.iloc[-1, 0] = np.nan
    fit = given_fit(data, 1, draws=1001, coef=np.zeros((4, 5)), covariance=np.eye(4), missing=missing)
    cell = forecast_overview(fit, jvar.forecast(fit, 1)).loc["gdp", "Last (1989Q4)"]
    assert cell == "50 (nowcast)\n5 to 95"


def test_growth_from_a_level_that_can_turn_negative_is_called_undefined():
    levels = small_data()[["gdp"]] + 20
    fit = given_fit(levels, 1, draws=50, transforms="level", coef=np.zeros((1, 2)), covariance=np.eye(1))
    with pytest.warns(UserWarning, match="not finite"):
        paths = jvar.forecast(fit, 2, units="yoy")
    assert forecast_overview(fit, paths).iloc[0, 2:].tolist() == ["undefined"] * 2
