"""Whether the values that an analysis pools differ between the groups of an unused column."""

from collections.abc import Callable, Collection
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from estimators.arrays import FloatArray, IntArray
from workers.data_checks.unused_columns import (
    LEVEL,
    Finding,
    are_years,
    beats_shuffles,
    check_unused_columns,
    is_planned,
)
from workers.sheet import Grouping, Sheet

#: Up to this many values, a permutation test confirms the χ² approximation, which fails with ties.
_MOST_SHUFFLED = 2000
#: A p-value between `LEVEL` and this gives a note, and no warning.
_DOUBT = 0.01


@dataclass(frozen=True)
class Pooled:
    """The values that an analysis takes as independent draws, each within its sample."""

    #: What messages call them, such as "counts".
    noun: str
    values: FloatArray
    #: The sheet's row for each value, and the number of its sample.
    rows: IntArray
    samples: IntArray

    @classmethod
    def of_samples(cls, noun: str, values: FloatArray, samples: Collection[IntArray]) -> "Pooled":
        """From a value for each row of the sheet, and the rows of each sample."""
        rows = np.concatenate([np.asarray(own) for own in samples])
        numbers = np.repeat(np.arange(len(samples)), [len(own) for own in samples])
        return cls(noun, values[rows], rows, numbers)

    @cached_property
    def scores(self) -> list[FloatArray]:
        """Standardised ranks within each sample: of the values, and of their spread."""
        distinct, order = np.unique(self.values, return_inverse=True)
        keys = self.samples.astype(np.int64) * len(distinct) + order
        _, position, ties = np.unique(keys, return_inverse=True, return_counts=True)
        ranks = self._standardised((np.cumsum(ties) - ties / 2)[position])
        return [ranks, self._standardised(ranks**2)]

    def _standardised(self, scores: FloatArray) -> FloatArray:
        sizes = np.maximum(np.bincount(self.samples), 2)
        centred = scores - (np.bincount(self.samples, scores) / sizes)[self.samples]
        spread = np.sqrt(np.bincount(self.samples, centred**2) / (sizes - 1))
        return centred / np.where(spread > 1e-6, spread, np.inf)[self.samples]


#: Says what the groups do to the results, and how to mend that. It is given the column, and the
#: values and the groups of the sample in which they differ most.
Advice = Callable[[str, FloatArray, IntArray], str]


def check_unlike_groups(
    sheet: Sheet, used: Collection[str], pooled: Pooled, advice: Advice
) -> list[str]:
    """Warn of planned groups that differ, and note other labels that do. Gives the columns."""

    def judge(grouping: Grouping) -> Finding | None:
        codes = grouping.codes[pooled.rows]
        if (found := _most_unlike(pooled, codes)) is None:
            return None
        members, certain = found
        values, own = pooled.values[members], np.unique(codes[members], return_inverse=True)[1]
        in_order = grouping.codes[np.unique(pooled.rows[members])]
        planned = are_years(grouping) or (is_planned(in_order) and not _is_sorted(values))
        if not planned and (grouping.numeric or not certain):
            return None
        return Finding(
            f"the {pooled.noun} {'differ' if certain else 'may differ'} between the "
            f"{own.max() + 1:,} groups of {grouping.column!r}, which are treated as one. "
            f"{advice(grouping.column, values, own)}",
            planned and certain,
        )

    return check_unused_columns(sheet, used, judge)


def _most_unlike(pooled: Pooled, codes: IntArray) -> tuple[IntArray, bool] | None:
    """The values of the sample whose groups differ most, and whether that is beyond doubt.

    The tests are Kruskal and Wallis's for the level and Mood's for the spread, with Bonferroni's
    bound over the samples. None if chance explains the differences.
    """
    from scipy.special import chdtrc

    width = int(codes.max()) + 1
    pairs, pair, sizes = np.unique(
        pooled.samples.astype(np.int64) * width + codes, return_inverse=True, return_counts=True
    )
    sample_of_pair = pairs // width
    freedom = np.bincount(sample_of_pair) - 1
    if not (tested := np.count_nonzero(freedom > 0)):
        return None
    doubtful = None
    for scores in pooled.scores:
        statistics = np.bincount(sample_of_pair, np.bincount(pair, scores) ** 2 / sizes)
        p_values = np.where(freedom > 0, chdtrc(np.maximum(freedom, 1), statistics), 1)
        if (p_value := p_values.min() * tested) < _DOUBT:
            members = np.flatnonzero(pooled.samples == p_values.argmin())
            large = len(members) > _MOST_SHUFFLED
            if p_value < LEVEL and (large or _is_confirmed(scores[members], codes[members])):
                return members, True
            doubtful = doubtful or (members, False)
    return doubtful


def _is_confirmed(scores: FloatArray, codes: IntArray) -> bool:
    _, codes, sizes = np.unique(codes, return_inverse=True, return_counts=True)
    return beats_shuffles(codes, lambda groups: np.sum(np.bincount(groups, scores) ** 2 / sizes))


def _is_sorted(values: FloatArray) -> bool:
    """In rows that were sorted by their values, any class of those values forms a block."""
    steps = np.diff(values)
    return bool((steps >= 0).all() or (steps <= 0).all())


def range_of_means(values: FloatArray, codes: IntArray) -> str:
    means = np.bincount(codes, values) / np.bincount(codes)
    return f"Their means run from {means.min():.3g} to {means.max():.3g}."
