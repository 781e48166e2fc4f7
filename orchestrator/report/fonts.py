"""Finds fonts for letters that matplotlib's own font lacks, such as Japanese ones."""

from functools import cache

from matplotlib import font_manager
from matplotlib.ft2font import FT2Font

FONT = "DejaVu Sans"


def fonts_for(text: str) -> tuple[list[str], set[str]]:
    """The families that draw `text`, in order of preference, and the letters that none has."""
    families, missing = [FONT], {letter for letter in text if not letter.isascii()}
    for family, file in _installed() if missing else ():
        if found := {letter for letter in missing if ord(letter) in _letters(file)}:
            families += [family] * (family != FONT)
            missing -= found
        if not missing:
            break
    return families, missing


@cache
def _installed() -> list[tuple[str, str]]:
    plain = {
        font.name: font.fname
        for font in font_manager.fontManager.ttflist
        if (font.style, font.weight) == ("normal", 400) and "Last Resort" not in font.name
    }
    return sorted(
        plain.items(),
        key=lambda font: (font[0] != FONT, "Sans" not in font[0], "Mono" in font[0], font[0]),
    )


@cache
def _letters(file: str) -> frozenset[int]:
    try:
        return frozenset(FT2Font(file).get_charmap())
    except (OSError, RuntimeError):  # Removed since matplotlib listed it.
        return frozenset()
