"""Units of length and area, from options and from a sheet's headers."""

import logging
import re
import unicodedata
from collections.abc import Sequence

from estimators.errors import InputError
from orchestrator.data_files.names import MEASUREMENT, split_unit
from workers.kind import DataError
from workers.lengths import METRES, symbol
from workers.sheet import Sheet

SQUARE_METRES = {"ha": 10_000.0, "acre": 4046.8564224} | {
    f"{name}2": METRES[name] ** 2 for name in ("cm", "m", "km", "ft", "yd", "mi")
}
#: What brackets may hold that is no unit: Distance (NE), Quarter (1).
_SECTOR_NAME = re.compile(r"(q|qtr)? ?\d+|[ns][ew]?|[ew]", re.IGNORECASE)
_WORD_START = re.compile(r"(?<=[\W\d_])|(?<=[a-z])(?=[A-Z])|(?i:(?<=dist)|(?<=distance)|(?<=dbh))")


def split_header(sheet: Sheet, column: str) -> tuple[str, str | None]:
    """A header without its unit, and the unit. Any length at its end counts, as in DistanceFt."""
    text, unit = unicodedata.normalize("NFKC", column), sheet.unit(column)
    if unit and _SECTOR_NAME.fullmatch(unit):
        return text, None
    text = MEASUREMENT.sub("", text).strip()
    if unit and (bracketed := re.fullmatch(r"(.+?)[(\[].*", text)):
        return bracketed[1], unit
    for boundary in _WORD_START.finditer(text):
        if (length := symbol(text[boundary.start() :])) in METRES:
            return re.sub(r"[\W_]in[\W_]$", "", text[: boundary.start()]), unit or length
    return split_unit(text)[0] if unit else text, unit


def area_unit(per: str) -> str:
    if symbol(per) not in SQUARE_METRES:
        raise InputError(f"--per {per} is not a known area. Use {', '.join(SQUARE_METRES)}.")
    return symbol(per)


def distance_units(sheet: Sheet, columns: Sequence[str], option: str | None) -> list[str]:
    """Each column's unit: its header's, else the option's, else that of the others, else metres."""
    given = symbol(option) if option else None
    if option and given not in METRES:
        raise InputError(f"--unit {option} is not a known length. Use {', '.join(METRES)}.")
    written = [split_header(sheet, column)[1] for column in columns]
    for column, unit in zip(columns, written, strict=True):
        if unit and given and symbol(unit) in METRES and symbol(unit) != given:
            raise DataError(
                f"{sheet.name}: the header {column} says {unit}, and --unit says {option}. Leave"
                " out --unit, or correct the header. --per sets the unit of the result."
            )
    return _units(sheet, columns, given, "m", "Give --unit")


def diameter_units(sheet: Sheet, columns: Sequence[str], distance_unit: str) -> list[str]:
    """Each column's unit: its header's, else centimetres, or inches beside imperial distances."""
    usual = "cm" if distance_unit.endswith("m") else "in"
    return _units(sheet, columns, None, usual, "Write the unit in the header, as in DBH (mm)")


def _units(
    sheet: Sheet, columns: Sequence[str], given: str | None, usual: str, fix: str
) -> list[str]:
    log = logging.getLogger("mcstudy")
    known = {}
    for column in columns:
        if (unit := split_header(sheet, column)[1]) and symbol(unit) in METRES:
            known[column] = symbol(unit)
        elif unit and given:
            log.info(f"{sheet.name}: {column} is read in {given}, as --unit says.")
        elif unit:
            raise DataError(
                f"{sheet.name}: {unit!r} in the header {column} is not a known length"
                f" ({', '.join(METRES)}). {fix}."
            )
    bare = [column for column in columns if column not in known]
    others = set(known.values())
    if bare and not given:
        if len(others) > 1:
            raise DataError(
                f"{sheet.name}: {bare[0]} has no unit, and those beside it differ. Add one."
            )
        given = others.pop() if others else usual
        log.info(f"{sheet.name}: no unit for {', '.join(bare)}, so {given} is assumed.")
    return [known.get(column) or given or usual for column in columns]
