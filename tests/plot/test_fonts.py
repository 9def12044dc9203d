import io
import warnings

import matplotlib
import pytest
from matplotlib import font_manager

import jvar
from jvar.plot import fonts, style
from tests.structural.known import random_fit

NAMES = ["国内生产总值", "消費者物価", "きんり"]


@pytest.fixture
def font_files():
    """The system's fonts that have the letters of the names."""
    letters = frozenset("".join(NAMES))
    files = [file for file in font_manager.findSystemFonts() if fonts._held(file, letters) == letters]
    if not files:
        pytest.skip("no font has Chinese and Japanese letters: install one, such as fonts-wqy-microhei")
    fonts._families_with.cache_clear()
    return files


def missing_glyphs(figure, kind="png"):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        figure.savefig(io.BytesIO(), format=kind)
    return [str(one.message) for one in caught if "missing from" in str(one.message)]


@pytest.mark.parametrize("kind", ["png", "pdf"])
def test_titles_legends_and_ticks_have_their_glyphs_and_no_setting_changes(font_files, kind):
    fit, before = random_fit("wishart", names=NAMES), list(matplotlib.rcParams["font.family"])
    for figure in (jvar.plot.fevd(jvar.fevd(fit, 2)), jvar.plot.connectedness(jvar.connectedness(fit))):
        assert missing_glyphs(figure, kind) == []
    assert matplotlib.rcParams["font.family"] == before


@pytest.mark.quick
def test_a_font_that_was_installed_after_matplotlib_listed_them_is_found(font_files, monkeypatch):
    own = [font for font in font_manager.fontManager.ttflist if matplotlib.get_data_path() in font.fname]
    monkeypatch.setattr(font_manager.fontManager, "ttflist", own)
    assert missing_glyphs(style.panels(NAMES)[0]) == []


def test_a_letter_that_no_font_has_is_still_reported_and_other_text_keeps_its_font():
    figure, axes = style.panels(["\N{EGYPTIAN HIEROGLYPH A001}", "é σ"])
    if fonts._families_with(frozenset("\N{EGYPTIAN HIEROGLYPH A001}")):
        pytest.skip("a font on this machine has hieroglyphs")
    assert missing_glyphs(figure)
    assert {tuple(text.get_fontfamily()) for text in axes[1].findobj(matplotlib.text.Text)} == {
        ("sans-serif",)
    }
