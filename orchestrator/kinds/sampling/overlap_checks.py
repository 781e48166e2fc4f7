"""The checks for unused columns and far values, for the series that `estimate overlap` compares."""

from collections.abc import Callable, Sequence

import numpy as np
from scipy import sparse

from estimators.arrays import BoolArray, FloatArray, IntArray
from estimators.sampling.overlap import sparse_pairwise_overlap
from workers.data_checks.far_values import Suspects, check_far_values
from workers.data_checks.unlike_groups import Pooled, check_unlike_groups, range_of_means
from workers.data_checks.unused_columns import groupings
from workers.sheet import Grouping, Sheet

#: The effect of a far value is judged on the overlap with this many of the most abundant series.
_PARTNERS = 20


def check_groups_of_units(
    sheet: Sheet, used: Sequence[str], totals: FloatArray, first_rows: IntArray, units: IntArray
) -> None:
    """Compare the units' `totals` between groups of units. `units` gives each row's unit."""

    def advice(column: str, values: FloatArray, groups: IntArray) -> str:
        return (
            f"{range_of_means(values, groups)} Series that are common in the same group then seem "
            "to be associated. To compare them within one group, choose it with --keep."
        )

    within = [each.column for each in groupings(sheet, used) if _varies_within(each, units)]
    pooled = Pooled("units' totals", totals, first_rows, np.zeros(len(totals), dtype=np.int64))
    check_unlike_groups(sheet, [*used, *within], pooled, advice)


def name_what_differs(sheet: Sheet, used: Sequence[str], cells: IntArray) -> str:
    """A sentence on the unused columns that tell apart rows which are added to one cell."""
    columns = [each.column for each in groupings(sheet, used) if _varies_within(each, cells)]
    if not columns:
        return ""
    return (
        f" They differ in {', '.join(columns[:5])}: to keep them apart, add it to --unit or --by."
    )


def _varies_within(grouping: Grouping, numbers: IntArray) -> bool:
    pairs = numbers * len(grouping.labels) + grouping.codes
    return len(np.unique(pairs)) > len(np.unique(numbers))


def check_far_counts(
    sheet: Sheet,
    names: Sequence[str],
    values: sparse.csr_array,
    cell: Callable[[int, int], tuple[int, str]],
) -> None:
    totals = np.bincount(values.tocoo().row, np.nan_to_num(values.data), len(names))
    abundant = np.argsort(-totals, kind="stable")[:_PARTNERS].tolist()
    # A species may be far more abundant in one unit than in all others, and often is. A count is
    # suspect only if it is far from the counts of every series.
    owners = values.tocoo().row

    def figures(kept: BoolArray) -> dict[str, float]:
        series = int(owners[np.nanargmax(values.data)])
        others = [each for each in abundant if each != series]
        without = values.copy()
        without.data[~kept] = np.nan
        horn = sparse_pairwise_overlap(without[[series, *others]], 0).horn[0, 1:]
        labels = (f"horn for {names[series]} and {names[other]}" for other in others)
        return dict(zip(labels, horn.tolist(), strict=True))

    suspects = Suspects(values.data, lambda at: cell(owners[at], values.indices[at]), figures)
    check_far_values(sheet, [suspects], 1)
