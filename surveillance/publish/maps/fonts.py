"""Fonts for the scripts that matplotlib's own lacks, from those that the computer has."""

import unicodedata
from collections.abc import Iterable
from contextlib import suppress
from functools import cache, lru_cache

from matplotlib import font_manager
from matplotlib.ft2font import FT2Font

from surveillance.wording import listed

HOUSE_FONT = "DejaVu Sans"


def lacking(texts: Iterable[str]) -> frozenset[str]:
    """The visible characters that the house font cannot draw."""
    font = font_manager.get_font(font_manager.findfont(HOUSE_FONT))
    return frozenset(
        character
        for character in set().union(*texts)
        if unicodedata.category(character)[0] not in "CZ" and not font.get_char_index(ord(character))
    )


@lru_cache(32)
def fallbacks(characters: frozenset[str]) -> tuple[tuple[str, ...], frozenset[str]]:
    """A few font families that draw these characters, plain ones first, and the characters that none does."""
    drawn: dict[str, frozenset[str]] = {}
    for family, path in _system_fonts():
        with suppress(OSError, RuntimeError):
            if (font := FT2Font(path)).scalable:
                drawn[family] = frozenset(each for each in characters if font.get_char_index(ord(each)))
    families = []
    while drawn and characters & drawn[best := max(drawn, key=lambda name: len(drawn[name] & characters))]:
        families.append(best)
        characters -= drawn[best]
    return tuple(families), characters


def caution(characters: Iterable[str]) -> str:
    scripts = sorted({unicodedata.name(each, "unknown").split()[0].title() for each in characters})
    return (
        f"Some text shows as boxes, as the computer that drew this has no font for: {listed(scripts)}. "
        "Install one, such as Noto Sans, and start Prevalens again, or export the map as SVG."
    ).replace("Cjk", "Chinese and Japanese")


@cache
def _system_fonts() -> list[tuple[str, str]]:
    """A file of each family. matplotlib's own list dates from its first use, so it may lack newer fonts."""
    manager, paths = font_manager.fontManager, set(font_manager.findSystemFonts())
    for path in sorted(paths - {entry.fname for entry in manager.ttflist}):
        with suppress(OSError, RuntimeError, NotImplementedError):
            manager.addfont(path)
    files = {entry.name: entry.fname for entry in manager.ttflist if entry.fname in paths}
    usable = [pair for pair in files.items() if "lastresort" not in pair[0].lower().replace(" ", "")]
    return sorted(usable, key=lambda pair: ("Sans" not in pair[0], len(pair[0]), pair[0]))
