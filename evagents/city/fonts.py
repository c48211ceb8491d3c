"""Fonts for the letters that Matplotlib's own lacks, such as those of Chinese, Japanese and Korean names."""

from __future__ import annotations

import unicodedata
from collections.abc import Iterator
from contextlib import suppress
from functools import lru_cache
from typing import TYPE_CHECKING

from evagents.base.errors import count

if TYPE_CHECKING:
    from matplotlib.artist import Artist
    from matplotlib.font_manager import FontEntry
    from matplotlib.text import Text


def fit_fonts(drawing: Artist) -> str:
    """Let the texts of a figure or of axes fall back on installed fonts. Returns a sentence on what all lack."""
    from matplotlib.font_manager import FontProperties, findfont

    texts = [text for text in _texts(drawing) if not text.get_text().isascii()]
    letters = {letter for text in texts for letter in text.get_text() if unicodedata.category(letter)[0] != "C"}
    missing = frozenset(letters - _letters_in(findfont(FontProperties()), letters))
    if not missing:
        return ""
    families, unknown = _fallbacks(missing)
    for text in texts:
        text.set_fontfamily([*text.get_fontfamily(), *families])
    if not unknown:
        return ""
    first = unicodedata.name(min(unknown), "UNKNOWN").split()[0].split("-")[0]
    script = "CJK" if first in ("CJK", "HIRAGANA", "KATAKANA", "HANGUL", "IDEOGRAPHIC") else first.title()
    example = f", such as Noto Sans {script}" if min(unknown).isalpha() else ""
    return f"Boxes stand for {count(len(unknown), 'letter')} that no font here has. Install one{example}."


def _texts(artist: Artist) -> Iterator[Text]:
    """As `findobj`, which would work out every axis's ticks and add a fifth to the time of a picture."""
    from matplotlib.axis import Axis
    from matplotlib.text import Text

    if isinstance(artist, Text):
        yield artist
    elif isinstance(artist, Axis):
        yield from (artist.label, *(tick.label1 for tick in artist.majorTicks))
    else:
        for child in artist.get_children():
            yield from _texts(child)


@lru_cache(maxsize=64)
def _fallbacks(letters: frozenset[str]) -> tuple[list[str], frozenset[str]]:
    """The families that have these letters, and the letters that none has."""
    has: dict[str, set[str]] = {}
    for font in _installed():
        if font.name not in has:
            has[font.name] = _letters_in(font.fname, letters)
        if has[font.name] == letters:
            break
    # The fullest font goes first: one that lacks a Korean syllable would piece it together from its parts.
    families = []
    for name in sorted(has, key=lambda name: -len(has[name])):
        if has[name] & letters:
            families.append(name)
            letters -= has[name]
    return families, letters


def _installed() -> Iterator[FontEntry]:
    """Upright fonts, those without serifs first; and then any that came after Matplotlib made its list."""
    from matplotlib.font_manager import findSystemFonts, fontManager

    def ranked(fonts: list[FontEntry]) -> list[FontEntry]:
        # Last Resort has a box for every letter.
        usable = [font for font in fonts if font.style == "normal" and not font.name.startswith("Last Resort")]
        return sorted(usable, key=lambda font: ("Noto Sans" not in font.name, "Sans" not in font.name, font.name))

    listed = list(fontManager.ttflist)
    yield from ranked(listed)
    for path in sorted(set(findSystemFonts()) - {font.fname for font in listed}):
        with suppress(OSError, RuntimeError, ValueError):
            fontManager.addfont(path)
    yield from ranked(fontManager.ttflist[len(listed) :])


def _letters_in(path: str, letters: set[str] | frozenset[str]) -> set[str]:
    """Those of the letters that a font file has."""
    from matplotlib.font_manager import get_font

    try:
        font = get_font(path)
    except (OSError, RuntimeError):
        return set()
    return {letter for letter in letters if font.get_char_index(ord(letter))}
