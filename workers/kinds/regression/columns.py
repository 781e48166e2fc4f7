"""What the columns of a regression hold: numbers, per cent, or the levels of a factor."""

import logging
from collections.abc import Sequence

import numpy as np

from estimators.arrays import FloatArray, TextArray
from workers.kind import DataError
from workers.kinds.regression.parameters import RegressionParameters
from workers.sheet import Sheet

_MOST_LEVELS = 100
#: More labels than this that begin with a digit are taken for badly written numbers.
_MOST_NUMBERED = 10

_log = logging.getLogger("mcstudy")


def finite_numbers(sheet: Sheet, column: str) -> FloatArray:
    # The model is in the units of the data, whatever they are.
    values = sheet.numbers(column, unit_handled=True)
    sheet.refuse(np.abs(values) > 1e100, column, "is too large. Empty the cell if it is missing.")
    if np.isnan(values).all():
        raise DataError(f"{sheet.name}: the column {column} is empty. Name another.")
    return values


def factors_among(sheet: Sheet, covariates: Sequence[str]) -> dict[str, TextArray]:
    """The labels of each covariate that holds text, with "" for those that are missing."""
    factors = {}
    for name in covariates:
        column = sheet.require(name, option="covariates")
        if sheet.is_numeric(column):
            continue
        labels = sheet.labels(column, fill=False)
        levels = np.unique(labels[labels != ""])
        numbered = sum(level.lstrip("-+<>~ ")[:1].isdecimal() for level in levels)
        if not levels.size or numbered > max(_MOST_NUMBERED, len(levels) / 2):
            continue
        if len(levels) > _MOST_LEVELS:
            raise DataError(
                f"{sheet.name}: the column {column} holds {len(levels):,} different texts, and a "
                f"factor may have {_MOST_LEVELS} levels. Merge some, or leave it out."
            )
        factors[name] = labels
    return factors


def in_per_cent(sheet: Sheet, given: RegressionParameters) -> bool:
    """Whether the response is to be divided by 100. Under `identity` it keeps its own unit."""
    column = sheet.require(given.response, option="response")
    if given.transform == "identity" or sheet.unit(column) != "%":
        return False
    if np.nanmax(finite_numbers(sheet, column)) > 1:
        _log.info(f"{sheet.name}: {column} is in per cent, and is divided by 100.")
        return True
    # A spreadsheet stores a cell that shows 36% as 0.36, whatever the header says.
    _log.warning(
        f"{sheet.name}: the header {column} says per cent, but no value is above 1, so they are "
        "read as shares: 0.5 is a half. If 0.5 means 0.5%, divide the column by 100."
    )
    return False
