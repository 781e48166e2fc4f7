"""The checks for unused columns and far values, for a table of counts."""

from collections.abc import Sequence

import numpy as np

from estimators.arrays import BoolArray, FloatArray, IntArray
from estimators.sampling import dispersion
from workers.data_checks.far_values import Suspects, check_far_values
from workers.data_checks.unlike_groups import Pooled, check_unlike_groups, range_of_means
from workers.data_checks.unused_columns import by_option, groupings
from workers.kinds.sampling.counts import group_rows
from workers.kinds.sampling.frequencies import CountTable
from workers.sheet import Sheet

#: The groups of a frequency table are compared unit by unit, if it adds no more units than this.
_MOST_UNITS = 1_000_000
#: A count that this many units had is no slip, and shows the tail as well as more would.
_ENOUGH_COPIES = 60


def check_counts(sheet: Sheet, table: CountTable, by: Sequence[str], strata: Sequence[str]) -> None:
    used = [*table.columns, *by, *strata, *filter(None, [table.frequency])]
    if any(groupings(sheet, used)):
        _check_groups(sheet, table, by, strata, used)
    samples = list(group_rows(sheet, by, table.used).values())
    suspects = (_suspects(table, rows) for rows in samples)
    check_far_values(sheet, suspects, len(samples), "If the count is lost, write NA there.")


def _check_groups(
    sheet: Sheet, table: CountTable, by: Sequence[str], strata: Sequence[str], used: Sequence[str]
) -> None:
    def advice(column: str, values: FloatArray, groups: IntArray) -> str:
        if table.options.in_study:
            fix = f'If they are strata, give stratum = "{column}". Or choose one with [read] keep.'
        else:
            fix = f"To keep the groups apart, give {by_option([*by, column])}."
            fix += " If they are parts of one population, use --stratum." * (not strata)
        return f"{range_of_means(values, groups)} That difference counts as clumping. {fix}"

    samples = [table.cells(own) for own in group_rows(sheet, [*by, *strata], table.used).values()]
    rows, _, counts, units = map(np.concatenate, zip(*samples, strict=True))
    if units.sum() <= len(units) + _MOST_UNITS:
        numbers = np.repeat(np.arange(len(samples)), [len(each[0]) for each in samples])
        each = np.repeat(np.arange(len(rows)), units.astype(np.int64))
        pooled = Pooled("counts", counts[each], rows[each], numbers[each])
        check_unlike_groups(sheet, used, pooled, advice)


def _suspects(table: CountTable, own: Sequence[int]) -> Suspects:
    rows, columns, counts, units = table.cells(own)
    cells = np.repeat(np.arange(len(rows)), np.minimum(units, _ENOUGH_COPIES).astype(np.int64))
    empty = max((table.options.total_units or 0) - units.sum(), 0)

    def cell(at: int) -> tuple[int, str]:
        return int(rows[cells[at]]), table.columns[columns[cells[at]]]

    def figures(kept: BoolArray) -> dict[str, float]:
        left = np.unique(cells[kept])
        frequencies = np.append(counts[left], 0), np.append(units[left], empty)
        return {
            "the mean": float(dispersion.sample_mean(*frequencies)),
            "Morisita's index": float(dispersion.morisita(*frequencies)),
        }

    return Suspects(counts[cells], cell, figures)
