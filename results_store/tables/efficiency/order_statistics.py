"""Exact order statistics of more values than memory holds, by Floyd and Rivest's selection.

Each pass counts a group's values below a bracket and samples those inside it. The sample gives a
narrower bracket around the wanted ranks, until all that is inside can be kept and sorted. Chance
decides only how many passes that takes, which is nearly always one, two or three.
"""

from collections.abc import Callable, Iterable

import numpy as np

from estimators.arrays import FloatArray
from results_store.tables.efficiency.outcomes import Indices, known, sums_by

#: The values that a pass may keep, unless there are very many groups.
KEPT = 3_000_000
_MARGIN = 4

#: Goes through all the values once, giving them in batches with their groups. NaN is passed over.
Values = Callable[[], Iterable[tuple[Indices, FloatArray]]]


def order_statistics(values: Values, counts: FloatArray, ranks: FloatArray) -> FloatArray:
    """For each group and each of its `ranks` (from 1, a column for each), that value.

    A group's ranks should lie close together. A rank that is NaN gives NaN. `counts` are the
    numbers of values in the groups.
    """
    found, waiting = np.full(ranks.shape, np.nan), (ranks >= 1) & (ranks <= counts[:, None])
    size, rng = len(counts), np.random.default_rng(0)
    low, high, inside = np.full(size, -np.inf), np.full(size, np.inf), counts.astype(float)
    while waiting.any():
        first = np.where(waiting, ranks, np.inf).min(axis=1)
        last = np.where(waiting, ranks, -np.inf).max(axis=1)
        active = waiting.any(axis=1)
        room = KEPT + 100 * active.sum() + 4 * (last - first)[active].sum()
        rate = min(1.0, room / max(inside[active].sum(), 1))
        low[~active] = high[~active] = np.nan
        (below, to_low, under_high, to_high), sample, starts = _pass(values, low, high, rate, rng)

        for end, start, stop in ((low, below, to_low), (high, under_high, to_high)):
            tied = waiting & (ranks > start[:, None]) & (ranks <= stop[:, None])
            found, waiting = np.where(tied, end[:, None], found), waiting & ~tied
        inside, kept = (under_high - to_low).clip(0), np.diff(starts)
        within = waiting & (ranks > to_low[:, None]) & (ranks <= under_high[:, None])
        within &= (kept == inside)[:, None]
        found[within] = sample[(ranks + (starts[:-1] - to_low - 1)[:, None])[within].astype(int)]
        waiting &= ~within

        first = np.where(waiting, ranks, counts[:, None]).min(axis=1)
        last = np.where(waiting, ranks, 0).max(axis=1)
        ends = []
        for end, rank, side in ((low, first, -1), (high, last, 1)):
            share = ((rank - to_low) / inside.clip(1)).clip(0, 1)
            at = np.rint(share * kept + side * (_MARGIN * np.sqrt(kept * share * (1 - share)) + 2))
            usable = (at >= 0) & (at < kept)
            end[usable] = sample[(starts[:-1] + at)[usable].astype(int)]
            ends.append(at.clip(0, kept))
        inside = inside * np.where(kept, (ends[1] - ends[0]) / kept.clip(1), 1)
        # A bracket that has missed its ranks is opened again on that side.
        under, over = first <= below, last > to_high
        low[under], high[over] = -np.inf, np.inf
        inside += under * to_low + over * (counts - under_high)
    return found


def _pass(
    values: Values, low: FloatArray, high: FloatArray, rate: float, rng: np.random.Generator
) -> tuple[FloatArray, FloatArray, Indices]:
    """The counts below and up to each end, a sorted sample of what lies between the ends, and
    where each group starts in that sample."""
    size = len(low)
    tallies, groups, kept = np.zeros((4, size)), [np.empty(0, np.intp)], [np.empty(0)]
    for batch in values():
        group, value = known(*batch)
        total, lows, highs = sums_by(group, size), low[group], high[group]
        to_low, under_high = value <= lows, value < highs
        tallies += [total(each) for each in (value < lows, to_low, under_high, value <= highs)]
        between = np.flatnonzero(under_high & ~to_low)
        if rate < 1:
            between = between[rng.random(len(between), np.float32) < rate]
        groups.append(group[between])
        kept.append(value[between])
    group, value = np.concatenate(groups), np.concatenate(kept)
    order = np.argsort(value)
    order = order[np.argsort(group[order].astype(np.min_scalar_type(size)), kind="stable")]
    return tallies, value[order], np.append(0, np.bincount(group, minlength=size).cumsum())
