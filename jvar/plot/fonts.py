"""Fonts for the letters that Matplotlib's own lacks, such as Chinese and Japanese."""

import functools
from contextlib import suppress

from matplotlib import font_manager
from matplotlib.figure import Figure
from matplotlib.font_manager import FontEntry, FontProperties, fontManager
from matplotlib.text import Text


def add_fallbacks(figure: Figure) -> None:
    """Give each text whose fonts lack some of its letters the installed fonts that have them."""
    texts = [text for text in figure.findobj(Text) if not text.get_text().isascii()]
    lacking = {text: letters for text in texts if (letters := _lacking(text))}
    # Chosen for the figure as a whole, so that its names look alike.
    families = _families_with(frozenset().union(*lacking.values())) if lacking else ()
    for text in lacking:
        text.set_fontfamily(list(dict.fromkeys([*text.get_fontfamily(), *families])))


def _lacking(text: Text) -> frozenset[str]:
    letters = frozenset(letter for letter in text.get_text() if letter.isprintable())
    for family in text.get_fontfamily():
        with suppress(ValueError):
            letters -= _held(
                fontManager.findfont(FontProperties(family=[family]), fallback_to_default=False), letters
            )
    return letters


@functools.lru_cache(maxsize=32)
def _families_with(letters: frozenset[str]) -> tuple[str, ...]:
    """A few families that together have as many of the letters as possible."""
    held = _held_by_family(letters)
    if frozenset().union(*held.values()) != letters:
        _list_new_fonts()
        held = _held_by_family(letters)
    chosen = []
    while held and held[best := max(held, key=lambda name: len(held[name] & letters))] & letters:
        chosen.append(best)
        letters -= held[best]
    return tuple(chosen)


def _held_by_family(letters: frozenset[str]) -> dict[str, frozenset[str]]:
    """The letters that each family has, with the plainest families first."""
    held: dict[str, frozenset[str]] = {}
    for font in sorted(fontManager.ttflist, key=_oddness):
        # The font of last resort has a box for every letter.
        if font.name not in held and "lastresort" not in font.name.lower().replace(" ", ""):
            held[font.name] = _held(font.fname, letters)
    return held


def _oddness(font: FontEntry) -> tuple[bool, bool, bool, str]:
    unlike_the_rest = any(word in font.name for word in ("Serif", "Mincho", "Song", "Mono", "Unifont"))
    return font.style != "normal", font.weight not in (400, "normal"), unlike_the_rest, font.name


def _held(file: str, letters: frozenset[str]) -> frozenset[str]:
    try:
        font = font_manager.get_font(file)
    except (OSError, RuntimeError):
        return frozenset()
    return frozenset(letter for letter in letters if font.get_char_index(ord(letter)))


def _list_new_fonts() -> None:
    """Matplotlib lists the system's fonts at its first run, and so misses those installed later."""
    for file in set(font_manager.findSystemFonts()) - {font.fname for font in fontManager.ttflist}:
        with suppress(OSError, RuntimeError, ValueError):
            fontManager.addfont(file)
