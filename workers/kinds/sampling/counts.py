"""Counts in a user's table, for a study and for the commands that take field data."""

import logging
import re
from collections.abc import Sequence

import numpy as np

from estimators.arrays import BoolArray, FloatArray, TextArray
from workers.kind import DataError
from workers.sheet import Sheet

log = logging.getLogger("mcstudy")

COUNT_HEADERS = ("count", "counts", "abundance", "individuals")
#: Headers of columns that hold numbers, but not counts of their own.
NOT_COUNTS = re.compile(
    r"(sub[ _.-]?)?(unit|quadrat|plot|site|sample|station|trap|transect|block|replicate|rep|point"
    r"|stand|stratum|zone|core|row|column|line|visit|survey|year|month|week|day|date)"
    r"[ _.]?(id|no\.?|nr\.?|num|number|code|#)?"
    r"|(tree|plant|leaf|cell|grid|square)[ _.]?(id|no\.?|#)|(.*[ _.])?(id|code)"
    r"|(lat|lon|long|latitude|longitude|easting|northing|elevation|altitude|depth)([ _.(].*)?"
    r"|no\.?|index|#|sum|(.*[ _])?totals?([ _].*)?|[合総]?計",
    re.IGNORECASE,
)


def count_column(sheet: Sheet, name: str | None, taken: Sequence[str], option: str) -> str:
    """The column that `name` gives, or else one headed as counts, or else the only numbers."""
    if name is not None:
        column = sheet.require(name, option=option)
    else:
        numeric = [each for each in sheet.columns if each not in taken and sheet.is_numeric(each)]
        alone = len(numeric) == 1 and sheet.find(*COUNT_HEADERS) is None
        column = numeric[0] if alone else sheet.require(*COUNT_HEADERS, option=option)
        if alone and len(sheet.columns) > len(taken) + 1:
            log.info(f"{sheet.name}: the counts are taken from the column {column!r}.")
    if column in taken:
        raise DataError(
            f"{sheet.name}: the column {column!r} cannot both hold the counts and serve another "
            "option. "
            f"Name the column of counts with {option}."
        )
    return column


def read_amounts(sheet: Sheet, column: str) -> FloatArray:
    """A column of counts, cover or biomass, with NaN for missing cells."""
    values = sheet.numbers(column)
    sheet.refuse(values < 0, column, "is negative. Write NA for a unit that was not counted.")
    sheet.refuse(values > 2**53, column, "is too large to be a count. Check the cell.")
    return values


def read_counts(sheet: Sheet, column: str) -> FloatArray:
    """A column with a whole count for each unit, and NaN where the unit was not counted."""
    counts = read_amounts(sheet, column)
    sheet.refuse(
        counts % 1 > 0,
        column,
        "is not a whole number. Morisita's index needs counts of individuals, and means nothing on "
        "cover, biomass or densities. Horn's index in `mcstudy estimate overlap` takes those.",
    )
    if np.isnan(counts).all():
        raise DataError(f"{sheet.name}: the column {column!r} holds no counts. Name another.")
    return counts


def read_labels(sheet: Sheet, column: str, used: BoolArray) -> TextArray:
    """A column of labels, which none of the `used` rows may lack."""
    labels = sheet.labels(column)
    sheet.refuse(used & (labels == ""), column, "is missing. Give every count its label.")
    return labels


def group_rows(
    sheet: Sheet, columns: Sequence[str], used: BoolArray
) -> dict[tuple[str, ...], list[int]]:
    """The `used` rows of each combination of labels, in the order in which they first appear."""
    labels = [read_labels(sheet, column, used)[used].tolist() for column in columns]
    groups: dict[tuple[str, ...], list[int]] = {}
    for row, *key in zip(np.flatnonzero(used).tolist(), *labels, strict=True):
        groups.setdefault(tuple(key), []).append(row)
    return groups
