"""Whether an unused column tells apart several maps that lie on one ground."""

from collections.abc import Callable, Collection

import numpy as np

from estimators.arrays import FloatArray, IntArray
from workers.data_checks.unused_columns import (
    Finding,
    are_years,
    beats_shuffles,
    check_unused_columns,
    in_blocks,
)
from workers.sheet import Grouping, Sheet

#: A patch of this many points shows how a larger map's groups are mixed.
_ENOUGH = 3000


def check_shared_ground(
    sheet: Sheet,
    used: Collection[str],
    rows: IntArray,
    points: FloatArray,
    fix: Callable[[str], str],
) -> None:
    """Judge each grouping of one sample's `points`, which stand in these `rows` of the sheet.

    Groups on separate ground do no harm. Groups that are mixed get a note, as species do. They
    get a warning if they are years, or if a point's nearest neighbour is of another group more
    often than chance allows. That happens when seasons are laid on top of each other, because
    nests keep their distance only from the nests of their own season.
    """
    samples = len(sheet) / len(rows)
    if len(points) > _ENOUGH:
        gaps = np.abs(points - np.median(points, axis=0)).max(axis=1)
        patch = np.sort(np.argpartition(gaps, _ENOUGH)[:_ENOUGH])
        rows, points = rows[patch], points[patch]
    nearest: list[IntArray] = []

    def judge(grouping: Grouping) -> Finding | None:
        _, codes, sizes = np.unique(grouping.codes[rows], return_inverse=True, return_counts=True)
        if not 1 < len(sizes) <= len(rows) / 2:
            return None
        if not nearest:
            nearest.append(_nearest(points))

        def mixed(groups: IntArray) -> float:
            return float(np.count_nonzero(groups != groups[nearest[0]]))

        by_chance = (len(rows) ** 2 - sizes @ sizes) / (len(rows) - 1)
        if mixed(codes) < by_chance / 2:
            return None
        # The variance is about twice the binomial, since neighbours often choose each other.
        variance = 2 * by_chance * (1 - by_chance / len(rows))
        suspect = mixed(codes) - by_chance > np.sqrt(variance * (6 + 2 * np.log(samples)))
        layered = suspect and beats_shuffles(codes, mixed)
        harmful = layered or (are_years(grouping) and in_blocks(codes))
        if grouping.numeric and not (harmful or in_blocks(codes) or are_years(grouping)):
            return None
        text = f"the {len(sizes):,} groups of {grouping.column!r} lie on the same ground"
        if not harmful:
            return Finding(f"{text}, and are taken as one map. {fix(grouping.column)}", False)
        return Finding(
            f"{text}, as separate surveys of it would. They are taken as one map, in which "
            f"{mixed(codes) / len(rows):.0%} of the points have their nearest neighbour in another "
            f"group. {fix(grouping.column)}",
            True,
        )

    check_unused_columns(sheet, used, judge)


def _nearest(points: FloatArray) -> IntArray:
    """The position of each point's nearest other point."""
    from scipy.spatial import KDTree

    first, second = KDTree(points).query(points, k=2)[1].T
    # Where two points coincide, either may come first.
    return np.where(first == np.arange(len(points)), second, first)
