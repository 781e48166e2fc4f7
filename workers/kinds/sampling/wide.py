"""Tables with counts in many columns: a matrix of units, or a column for each species."""

import logging
from collections.abc import Collection, Sequence

import numpy as np

from estimators.arrays import FloatArray
from workers.kinds.sampling.counts import NOT_COUNTS
from workers.sheet import Sheet

log = logging.getLogger("mcstudy")

#: Counts seldom come in runs of this many equal values above 0, but the labels of groups do.
_SHORTEST_BLOCK = 4
_FEWEST_ROWS = 5


def means_all(sheet: Sheet, count: str | None) -> bool:
    """Whether the option `count` is the word all, and not the header of a column."""
    return count == "all" and count not in sheet.columns


def count_columns(sheet: Sheet, taken: Collection[str], most: int | None = None) -> list[str]:
    """The columns of numbers, but for labels and coordinates. Stops a little after the `most`."""
    columns = []
    for name in sheet.columns:
        if name not in taken and not NOT_COUNTS.fullmatch(name) and sheet.is_numeric(name):
            columns.append(name)
        # Up to five are left out later, as coordinates or a total.
        if most is not None and len(columns) > most + 5:
            break
    # Each of these alone could be a species.
    for axes in (("x", "y"), ("row", "col")):
        places = [name for name in sheet.columns if name.casefold() in axes]
        if len(places) == 2 and len(rest := [n for n in columns if n not in places]) > 1:
            columns = rest
    return columns


def without_sum(
    sheet: Sheet, columns: list[str], read: Sequence[FloatArray]
) -> tuple[list[str], FloatArray]:
    """The columns and their values (columns, rows), less a last one that adds up the others."""
    values = np.array(read)
    known = np.nan_to_num(values)
    if (
        len(columns) > 2
        and len(sheet) > 1
        and known[:-1].any(axis=1).sum() > 1
        and np.allclose(known[-1], known[:-1].sum(axis=0))
    ):
        log.warning(
            f"{sheet.name}: {columns[-1]!r} is the sum of the other columns, and is left out."
        )
        return columns[:-1], values[:-1]
    return columns, values


def check_not_labels(sheet: Sheet, columns: Sequence[str], values: FloatArray, fix: str) -> None:
    """Warn of a column that is taken as counts, but seems to hold labels or a summary."""
    _check_not_summary(sheet, columns, values)
    for name, column in zip(columns, values, strict=True):
        steps = np.diff(column)
        if len(column) <= 3 or not steps.any():
            continue
        even = (steps == steps[0]).all() and (steps[0] == 1 or len(column) > 5)
        distinct, sizes = np.unique(column, return_counts=True)
        in_blocks = np.count_nonzero(steps) == len(distinct) - 1 and sizes.min() >= _SHORTEST_BLOCK
        if even or (in_blocks and column.all()):
            log.warning(
                f"{sheet.name}: {name!r} is taken as counts, but seems to "
                f"{'number the rows' if even else 'label groups of rows'}. {fix}"
            )


def _check_not_summary(sheet: Sheet, columns: Sequence[str], values: FloatArray) -> None:
    """Only the last column is looked at. With few rows or values, it could agree by chance."""
    last, others = np.nan_to_num(values[-1]), np.nan_to_num(values[:-1])
    if len(others) < 2 or np.count_nonzero(last) < _FEWEST_ROWS or len(np.unique(last)) < 3:
        return
    summaries = {
        "the largest of": others.max(axis=0),
        "the smallest of": others.min(axis=0),
        "the mean of": others.mean(axis=0),
        "the number of counts above 0 in": np.count_nonzero(others, axis=0),
    }
    # A mean is written with few decimals.
    if found := [words for words, each in summaries.items() if np.allclose(last, each, atol=0.051)]:
        log.warning(
            f"{sheet.name}: {columns[-1]!r} is taken as counts, but is {found[0]} the other "
            "columns. If it only sums them up, delete it."
        )


def note_other_columns(sheet: Sheet, used: Collection[str]) -> None:
    taken = set(used)
    if unused := [name for name in sheet.columns if name not in taken]:
        log.info(f"{sheet.name}: columns that are not taken as counts: {', '.join(unused)}.")
