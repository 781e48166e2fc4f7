"""The overlap between series of counts in a user's table, wide or long."""

import logging
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np
import polars as pl
from scipy import sparse

from estimators.arrays import BoolArray, FloatArray
from estimators.errors import InputError
from estimators.sampling.overlap import sparse_many_way_overlap, sparse_pairwise_overlap
from orchestrator.kinds.sampling.overlap_checks import (
    check_far_counts,
    check_groups_of_units,
    name_what_differs,
)
from workers.kinds.sampling.counts import (
    COUNT_HEADERS,
    count_column,
    group_rows,
    read_amounts,
)
from workers.kinds.sampling.wide import (
    check_not_labels,
    count_columns,
    means_all,
    note_other_columns,
    without_sum,
)
from workers.sheet import Sheet, named_columns

log = logging.getLogger("mcstudy")

#: The table has a row for each pair.
MOST_SERIES = 3000


@dataclass(frozen=True)
class Abundances:
    """What is compared: a row of `values` for each name, and a column for each unit."""

    names: list[str]
    #: Sparse, since most species are absent from most units. NaN is a missing count.
    values: sparse.csr_array
    #: Gives the sheet's row and column that hold the count of a series in a unit.
    cell: Callable[[int, int], tuple[int, str]]


def estimate_overlap(
    sheet: Sheet,
    *,
    count: str | None = None,
    by: Sequence[str] = (),
    unit: Sequence[str] = (),
    missing: Literal["zero", "skip"] | None = None,
    total_units: int | None = None,
) -> pl.DataFrame:
    """A row for each pair of series, and a last row for all of them together."""
    keys, units = list(named_columns(sheet, by, "--by")), list(named_columns(sheet, unit, "--unit"))
    if both := set(keys) & set(units):
        raise InputError(f"--by and --unit both name {min(both)!r}. Leave it out of one.")
    headed = any(name.lower() in COUNT_HEADERS for name in sheet.columns)
    if not means_all(sheet, count) and (count is not None or headed):
        series = _long(sheet, count_column(sheet, count, keys + units, "--count"), keys, units)
    else:
        series = _wide(sheet, keys, units)
    values = _settle_missing(sheet, series.values, missing)
    listed = values.shape[1]
    if total_units is not None and not listed <= total_units <= 2**53:
        raise InputError(
            f"{sheet.name}: --total-units is {total_units}, but {listed} units are listed. Give "
            "the number of units in all."
        )
    check_far_counts(sheet, series.names, values, series.cell)
    return _table(series.names, values, (total_units or listed) - listed)


def _long(sheet: Sheet, column: str, keys: list[str], units: list[str]) -> Abundances:
    others = [name for name in sheet.columns if name != column and name not in keys]
    if not keys:
        raise InputError(
            f"{sheet.name}: the counts are in the column {column!r}. Say with --by which column "
            f"names what to compare: {', '.join(others) or 'the file has no other'}."
        )
    amounts, every = read_amounts(sheet, column), np.ones(len(sheet), dtype=bool)
    groups = group_rows(sheet, keys, every)
    _check_number(sheet, len(groups))
    places = group_rows(sheet, units or others, every)
    cells = np.empty((2, len(sheet)), dtype=np.int64)
    for axis, found in enumerate((groups, places)):
        for position, rows in enumerate(found.values()):
            cells[axis, rows] = position
    values = sparse.csr_array((amounts, tuple(cells)), (len(groups), len(places)))
    filled, size = values.nnz, len(groups) * len(places)
    if not units:
        # A column of notes, or one that numbers the rows, would make every row a unit of its own.
        plain = len(others) == 1 and len(places) < len(sheet)
        if not others or not (plain or filled == size == len(sheet)):
            raise InputError(
                f"{sheet.name}: it is not clear which rows belong to the same unit. Name the "
                f"columns that say so with --unit: {', '.join(others) or 'the file needs one'}."
            )
        log.info(f"{sheet.name}: the {len(places)} units are told apart by {', '.join(others)}.")
    if filled < len(sheet):
        log.warning(
            f"{sheet.name}: rows that repeat the same {', '.join(keys + (units or others))} are "
            f"added together: {len(sheet) - filled} of {len(sheet)}."
            + name_what_differs(sheet, [column, *keys, *units], cells[0] * len(places) + cells[1])
        )
    if filled < size:
        log.info(
            f"{sheet.name}: counts that have no row are taken as 0: {size - filled} of {size}."
        )
    first_rows = np.array([rows[0] for rows in places.values()])
    totals = np.bincount(cells[1], np.nan_to_num(amounts)).astype(float)
    check_groups_of_units(sheet, [column, *keys, *(units or others)], totals, first_rows, cells[1])

    def cell(series: int, unit: int) -> tuple[int, str]:
        rows = np.flatnonzero((cells[0] == series) & (cells[1] == unit))
        return int(rows[amounts[rows].argmax()]), column

    return Abundances([", ".join(group) for group in groups], values, cell)


def _wide(sheet: Sheet, keys: list[str], units: list[str]) -> Abundances:
    columns = count_columns(sheet, [*keys, *units], None if keys else MOST_SERIES)
    if len(columns) < 2:
        raise InputError(
            f"{sheet.name}: a wide table needs two or more columns of counts, and this has "
            f"{len(columns)}. For a long table, name its columns with --count, --by and --unit."
        )
    if not keys and len(columns) > MOST_SERIES + 1:
        raise _wrong_number(sheet, "more")
    columns, values = without_sum(sheet, columns, [read_amounts(sheet, name) for name in columns])
    check_not_labels(sheet, columns, values, "If it does, name it with --unit.")
    note_other_columns(sheet, [*columns, *keys, *units])
    if not keys:
        _check_number(sheet, len(columns))
        every = np.arange(len(sheet))
        check_groups_of_units(sheet, [*columns, *units], np.nansum(values, axis=0), every, every)
        return Abundances(columns, sparse.csr_array(values), lambda at, row: (row, columns[at]))
    groups = group_rows(sheet, keys, np.ones(len(sheet), dtype=bool))
    _check_number(sheet, len(groups))
    shown = ", ".join(columns if len(columns) < 9 else [*columns[:4], "…", columns[-1]])
    log.info(f"{sheet.name}: rows are compared over the {len(columns)} columns {shown}.")
    if len(groups) < len(sheet):
        log.warning(
            f"{sheet.name}: rows with the same {', '.join(keys)} are added together. "
            "If only one column holds counts, name it with --count."
        )
    summed = np.array([values[:, rows].sum(axis=1) for rows in groups.values()])
    own_rows = list(groups.values())

    def cell(series: int, unit: int) -> tuple[int, str]:
        return own_rows[series][values[unit, own_rows[series]].argmax()], columns[unit]

    return Abundances([", ".join(group) for group in groups], sparse.csr_array(summed), cell)


def _check_number(sheet: Sheet, series: int) -> None:
    if not 2 <= series <= MOST_SERIES:
        raise _wrong_number(sheet, series)


def _wrong_number(sheet: Sheet, series: int | str) -> InputError:
    return InputError(
        f"{sheet.name}: overlap compares from 2 to {MOST_SERIES} series of counts, and this "
        f"gives {series}. Choose what to compare with --by."
    )


def _settle_missing(
    sheet: Sheet, values: sparse.csr_array, missing: str | None
) -> sparse.csr_array:
    gaps = np.isnan(values.data)
    if missing == "zero" or not gaps.any():
        values.data[gaps] = 0
        return values
    if missing is None and np.count_nonzero(values.data) == values.shape[0] * values.shape[1]:
        raise InputError(
            f"{sheet.name}: {gaps.sum()} of the counts are missing and none is 0, so an empty cell "
            "may mean either. Say which with --missing zero or --missing skip."
        )
    log.warning(
        f"{sheet.name}: {gaps.sum()} of the counts are missing. Each comparison leaves out the "
        "units that it lacks a count for; --missing zero takes them as 0."
    )
    return values


def _table(names: list[str], values: sparse.csr_array, empty_units: int) -> pl.DataFrame:
    first, second = np.triu_indices(len(names), 1)
    pairs = sparse_pairwise_overlap(values, empty_units)
    complete, modified, association = sparse_many_way_overlap(values, empty_units)
    figures = {
        name: np.append(getattr(pairs, name)[first, second], np.asarray(together))
        for name, together in {
            "units": complete,
            "morisita": np.nan,
            "modified": modified,
            "horn": np.nan,
            "association": association,
        }.items()
    }
    broken = np.zeros(len(names), dtype=bool)
    broken[values.tocoo().row[values.data % 1 > 0]] = True
    not_counts = np.append(broken[first] | broken[second], broken.any())
    for name in ("morisita", "modified", "association"):
        figures[name][not_counts] = np.nan
    return pl.DataFrame(
        {
            "first": pl.Series([*names, "all"]).gather(np.append(first, len(names))),
            "second": pl.Series([*names, None]).gather(np.append(second, len(names))),
            **{name: pl.Series(column, nan_to_null=True) for name, column in figures.items()},
            "reason": _reasons(figures, not_counts),
        }
    ).cast({"units": pl.Int64})


def _reasons(figures: dict[str, FloatArray], not_counts: BoolArray) -> pl.Series:
    """Why a row's figures are undefined: the first of these that holds."""
    pair = np.arange(len(not_counts)) < len(not_counts) - 1
    reasons = {
        "no unit was counted for all": figures["units"] == 0,
        "one has no individuals": pair & np.isnan(figures["horn"]),
        "not whole counts: only horn applies": not_counts,
        "too few individuals share a unit": np.isnan(figures["modified"]),
        "one has only one individual": pair & np.isnan(figures["morisita"]),
    }
    codes = np.select(list(reasons.values()), list(range(len(reasons))), len(reasons))
    return pl.Series([*reasons, None]).gather(codes)
