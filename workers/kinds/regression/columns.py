"""What the columns of a regression hold: numbers, per cent, or the levels of a factor."""

import logging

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


def with_factors_as_covariates(sheet: Sheet, given: RegressionParameters) -> RegressionParameters:
    """A column in `factors` is a covariate, whether or not `covariates` names it too."""
    listed = {sheet.require(name, option="covariates") for name in given.covariates}
    named = {sheet.require(name, option="factors"): name for name in given.factors or ()}
    added = [name for column, name in named.items() if column not in listed]
    return given.model_copy(update={"covariates": [*given.covariates, *added]})


def factors_among(sheet: Sheet, given: RegressionParameters) -> dict[str, TextArray]:
    """The labels of each covariate that holds text or is named in `factors`."""
    factors, named = {}, {sheet.require(name, option="factors") for name in given.factors or ()}
    for name in given.covariates:
        column = sheet.require(name, option="covariates")
        if sheet.is_numeric(column) and column not in named:
            continue
        labels = sheet.labels(column, fill=False)
        levels = np.unique(labels[labels != ""])
        numbered = sum(level.lstrip("-+<>~ ")[:1].isdecimal() for level in levels)
        mostly_numbers = numbered > max(_MOST_NUMBERED, len(levels) / 2)
        if not levels.size or (mostly_numbers and column not in named):
            continue
        if len(levels) > _MOST_LEVELS:
            raise DataError(
                f"{sheet.name}: the column {column} holds {len(levels):,} different values, and a "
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
