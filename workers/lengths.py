"""Units of length and area, and how people spell them."""

import re
import unicodedata

#: Links and chains are the units of old land surveys, a common source of plotless distances.
METRES = {
    "um": 1e-6,
    "mm": 0.001,
    "cm": 0.01,
    "dm": 0.1,
    "m": 1.0,
    "km": 1000.0,
    "in": 0.0254,
    "ft": 0.3048,
    "yd": 0.9144,
    "link": 0.201168,
    "chain": 20.1168,
    "mi": 1609.344,
}
_SPELLINGS = {
    "um": "μm|microns?|micromet(re|er)s?",
    "mm": "millimet(re|er)s?",
    "cm": "centimet(re|er)s?",
    "dm": "decimet(re|er)s?",
    "m": "met(re|er)s?",
    "km": "kilomet(re|er)s?",
    "in": "inch(es)?",
    "ft": "foot|feet",
    "yd": "yards?|yds",
    "link": "links",
    "chain": "chains",
    "mi": "miles?",
    "ha": "hectares?",
    "acre": "acres|ac",
}


def symbol(unit: str) -> str:
    """A unit as the tables above spell it: m for Metres, and ft2 for sq ft or ft²."""
    text = re.sub(r"[\s_.^-]", "", unicodedata.normalize("NFKC", unit).casefold())
    if square := re.fullmatch(r"sq(?:uare)?(.+)|(.+)2", text):
        return symbol(square[1] or square[2]) + "2"
    return next((name for name, words in _SPELLINGS.items() if re.fullmatch(words, text)), text)


def metres_in(unit: str | None) -> float | None:
    """The length of a unit in metres, or None if it is no known length."""
    return METRES.get(symbol(unit)) if unit else None


def unit_name(metres: float) -> str:
    """The symbol of the unit that is this long. Any kind of foot is called ft."""
    alike = (name for name, length in METRES.items() if abs(metres / length - 1) < 1e-4)
    return next(alike, f"units of {metres:.6g} m")
