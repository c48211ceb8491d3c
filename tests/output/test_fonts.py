"""Names in scripts that Matplotlib's own font lacks."""

import io
import warnings

import pytest
from matplotlib import font_manager

from evagents.city import fonts
from evagents.output.pictures.style import picture


def drawn(name):
    fonts._fallbacks.cache_clear()
    with picture(io.BytesIO(), (4, 2), name, "Invented.") as figure:
        figure.subplots().set_yticks([0], [name])
    return figure


def missing_glyphs(figure):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        figure.savefig(io.BytesIO(), dpi=50)
    return [str(one.message) for one in caught if "missing from font" in str(one.message)]


def test_letters_come_from_another_font_that_has_them():
    # Of the fonts that come with Matplotlib, STIX has this circled letter and DejaVu Sans has not.
    figure = drawn("Ward Ⓐ")
    assert (missing_glyphs(figure), figure.get_supxlabel()) == ([], "Invented.")
    assert len(figure.axes[0].get_yticklabels()[0].get_fontfamily()) == 2


def test_chinese_and_japanese_names_are_drawn_even_with_a_font_that_was_installed_later(monkeypatch):
    if not any("CJK" in path for path in font_manager.findSystemFonts()):
        pytest.skip("Noto Sans CJK is not installed")
    earlier = [font for font in font_manager.fontManager.ttflist if "DejaVu" in font.name]
    monkeypatch.setattr(font_manager.fontManager, "ttflist", earlier)
    figure = drawn("东区 さくら町")
    assert (missing_glyphs(figure), figure.get_supxlabel()) == ([], "Invented.")


def test_the_picture_says_so_when_no_font_has_the_letters(monkeypatch):
    monkeypatch.setattr(fonts, "_installed", list)
    footnote = " ".join(drawn("东区").get_supxlabel().split())
    assert "2 letters that no font here has. Install one, such as Noto Sans CJK." in footnote


def test_no_font_is_looked_for_without_need(monkeypatch):
    monkeypatch.setattr(fonts, "_installed", None)
    assert drawn("Łódź, Αθήνα, Київ ÷ −2 ©").get_supxlabel() == "Invented."
