"""Headers: the unit in one, and the names that it answers to."""

import re
from dataclasses import dataclass
from unicodedata import normalize

from orchestrator.data_files.cells import plain

_SPELLINGS = {
    "mm": "millimetres millimeters",
    "cm": "centimetres centimeters",
    "dm": "",
    "m": "metres meters metre meter metros mètres メートル",
    "km": "kilometres kilometers",
    "in": "inch inches",
    "ft": "feet foot",
    "yd": "yard yards",
    "mi": "miles",
    "cm2": "",
    "m2": "",
    "km2": "",
    "ha": "hectares",
    "kg": "",
    "%": "percent pct",
}
_UNITS = {word: unit for unit, words in _SPELLINGS.items() for word in (unit, *words.split())}
_BRACKETED = re.compile(r"(.*?)[\s_]*[(\[]([^()\[\]]+)[)\]]")
# "Distance m", "distance_m", "Distance, m", "Distance/m", "distance in m" and R's "Distance..m."
_TRAILING = re.compile(r"(.+?)(?:[\s_.]in)?[\s_.,/-]+([^\s_.,/-]+)\.?", re.IGNORECASE)
_JOINED = re.compile(r"(.*[^\x00-\u024f])([ck]?m)")
# "Distance (ft) to tree" and "dist_cm_1".
_INNER_BRACKETED = re.compile(r"[\s_]*[(\[]([^()\[\]]+)[)\]]")
_INNER_WORD = re.compile(r"(?<=\w)[\s_.]([^\W\d_]+)(?=[\s_.])")
#: A length that describes what was measured, and is not its unit: "at 1.3 m", "over 10 cm".
MEASUREMENT = re.compile(
    r"(?:(?:[<>≥≤@]=?|\b(?:at|over|above|under|within))[\s_]*\d+(?:[.,]\d+)?|\d+[.,]\d+)"
    r"[\s_]*(?:[cm]?m|ft|feet|in)\b",
    re.IGNORECASE,
)


@dataclass(frozen=True)
class Header:
    #: Unique in its table: the header as written, unless that is empty or repeated.
    name: str
    #: Every text that heads the column, the main one first.
    written: tuple[str, ...] = ()
    unit: str | None = None


def known_unit(cell: str) -> str | None:
    """The unit's symbol, for a cell such as "m", "(cm)" or "Metres"."""
    return _UNITS.get(plain(cell).strip("()[] "))


def split_unit(header: str) -> tuple[str, str | None]:
    """A header's stem and unit. Anything in closing brackets counts as a unit."""
    text = " ".join(normalize("NFKC", header[:1000]).split())
    if (parts := _BRACKETED.fullmatch(text)) and parts[1]:
        inside = parts[2].strip()
        if not MEASUREMENT.search(inside):
            return parts[1], known_unit(inside.removeprefix("in ")) or inside
    rest = MEASUREMENT.sub("", text).strip()
    for parts in _INNER_BRACKETED.finditer(rest):
        if unit := known_unit(parts[1]):
            return rest.replace(parts[0], "", 1), unit
    for pattern in (_TRAILING, _JOINED):
        if (parts := pattern.fullmatch(rest)) and (unit := known_unit(parts[2])):
            return parts[1], unit
    for parts in _INNER_WORD.finditer(rest):
        if (unit := known_unit(parts[1])) and parts[1].lower() != "in":
            return rest[: parts.start()] + rest[parts.end() :], unit
    return text, None


def _key(text: str) -> str:
    # A mark between digits stays, so that 1.5 does not answer to 15.
    return re.sub(r"[\s_']|(?<!\d)[.-]|[.-](?!\d)", "", plain(text).casefold())


class HeaderIndex:
    """Looks a name up among headers, by ever looser likeness."""

    def __init__(self, headers: list[Header]) -> None:
        self._columns: dict[tuple[object, ...], list[str]] = {}
        for header in headers:
            texts = header.written or (header.name,)
            keys: set[tuple[object, ...]] = {("exact", texts[0]), ("exact", header.name)}
            for rank, text in enumerate(texts):
                stem = _key(split_unit(text)[0])
                keys |= {("whole", rank, _key(text)), ("stem", rank, stem)}
                keys.add(("unit", stem, header.unit))
            for key in keys:
                self._columns.setdefault(key, []).append(header.name)

    def matches(self, name: str) -> list[str]:
        """The columns that are most like `name`: none, one, or several that are equally so."""
        stem, unit = split_unit(name)
        keys: list[tuple[object, ...]] = [("exact", name.strip())]
        keys += [(part, rank, _key(name)) for rank in (0, 1) for part in ("whole", "stem")]
        if unit:
            keys.append(("unit", _key(stem), unit))
        return next((self._columns[key] for key in keys if key in self._columns), [])
