"""The overlap between series of counts in a user's table, wide or long."""

import logging
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np
import polars as pl
from scipy import sparse

from estimators.arrays import BoolArray, FloatArray
from estimators.errors import InputError
from estimators.sampling.overlap import sparse_many_way_overlap, sparse_pairwise_overlap
from workers.kinds.sampling.counts import (
    COUNT_HEADERS,
    NOT_COUNTS,
    count_column,
    group_rows,
    read_amounts,
)
from workers.sheet import Sheet

log = logging.getLogger("mcstudy")

#: The table has a row for each pair.
MOST_SERIES = 3000


@dataclass(frozen=True)
class Abundances:
    """What is compared: a row of `values` for each name, and a column for each unit."""

    names: list[str]
    #: Sparse, since most species are absent from most units. NaN is a missing count.
    values: sparse.csr_array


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
    keys = [sheet.require(name, option="--by") for name in by]
    units = [sheet.require(name, option="--unit") for name in unit]
    if both := set(keys) & set(units):
        raise InputError(f"--by and --unit both name {min(both)!r}. Leave it out of one.")
    if count is not None or any(name.lower() in COUNT_HEADERS for name in sheet.columns):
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
        )
    if filled < size:
        log.info(
            f"{sheet.name}: counts that have no row are taken as 0: {size - filled} of {size}."
        )
    return Abundances([", ".join(group) for group in groups], values)


def _wide(sheet: Sheet, keys: list[str], units: list[str]) -> Abundances:
    labels = {*keys, *units, *filter(NOT_COUNTS.fullmatch, sheet.columns)}
    columns = []
    for name in sheet.columns:
        if name not in labels and sheet.is_numeric(name):
            columns.append(name)
        # Up to five are left out below, as coordinates or a total.
        if not keys and len(columns) > MOST_SERIES + 5:
            raise _wrong_number(sheet, "more")
    # Each of these alone could be a species.
    for axes in (("x", "y"), ("row", "col")):
        places = [name for name in sheet.columns if name.casefold() in axes]
        if len(places) == 2 and len(rest := [n for n in columns if n not in places]) > 1:
            columns = rest
    if len(columns) < 2:
        raise InputError(
            f"{sheet.name}: a wide table needs two or more columns of counts, and this has "
            f"{len(columns)}. For a long table, name its columns with --count, --by and --unit."
        )
    values = np.array([read_amounts(sheet, name) for name in columns])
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
        columns, values = columns[:-1], values[:-1]
    for name, column in zip(columns, values, strict=True):
        if len(column) > 3 and np.all(np.diff(column) == 1):
            log.warning(
                f"{sheet.name}: {name!r} is taken as counts, but seems to number the rows. "
                "If it does, name it with --unit."
            )
    used = {*columns, *keys, *units}
    if unused := [name for name in sheet.columns if name not in used]:
        log.info(f"{sheet.name}: columns that are not taken as counts: {', '.join(unused)}.")
    if not keys:
        _check_number(sheet, len(columns))
        return Abundances(columns, sparse.csr_array(values))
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
    return Abundances([", ".join(group) for group in groups], sparse.csr_array(summed))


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
