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
    r"(unit|quadrat|plot|site|sample|station|trap|transect)[ _.]?(id|no\.?|number|#)?"
    r"|id|index|#|year|date|sum|(.*[ _])?totals?([ _].*)?|[合総]?計",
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
            f"{sheet.name}: the column {column!r} cannot both hold the counts and group them. "
            f"Name the column of counts with {option}."
        )
    if other := _tallied_with(sheet, column, taken):
        problem = (
            f"{sheet.name}: {column!r} and {other!r} look like a frequency table, but each row is "
            "taken as one unit. Write a row for every unit"
        )
        if name is None:
            raise DataError(f"{problem} or, if that is so already, name the counts with {option}.")
        log.warning(f"{problem}.")
    return column


def _tallied_with(sheet: Sheet, column: str, taken: Sequence[str]) -> str | None:
    """The other column of a table such as 0, 1, 2 insects in 40, 22, 10 units."""
    numeric = [each for each in sheet.columns if each not in taken and sheet.is_numeric(each)]
    if column not in numeric or not 1 < len(numeric) < 5 or not 2 < len(sheet) < 1000:
        return None
    for each in numeric:
        if each == column or not NOT_COUNTS.fullmatch(each):
            start = sheet.labels(each, fill=False)[:3].tolist()
            if start == ["0", "1", "2"] and len(set(sheet.labels(each, fill=False))) == len(sheet):
                return each if each != column else next(o for o in numeric if o != column)
    return None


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
    missing = np.isnan(counts).sum()
    if missing == len(counts):
        raise DataError(f"{sheet.name}: the column {column!r} holds no counts. Name another.")
    if missing:
        log.warning(
            f"{sheet.name}: units with no count are left out: {missing} of {len(counts)}. "
            "Write 0 for a unit that was counted and empty."
        )
    if (tally := sheet.find("frequency", "freq")) not in (None, column):
        log.warning(
            f"{sheet.name}: each row is taken as one unit, and the column {tally!r} is not used. "
            "If it says how many units had each count, write a row for every unit."
        )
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
