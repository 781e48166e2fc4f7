"""The global test by extreme rank length, and its envelope (Myllymäki and others 2017).

At each distance, every pattern is ranked from whichever end is nearer. A pattern's ranks are
sorted, and the patterns are then ordered as words are. The data are one of the patterns.
"""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from estimators.arrays import BoolArray, FloatArray, IntArray

#: A row for each distance and a column for each pattern, with the data first.
Ranks = NDArray[np.int32]
#: Random halves of the simulations, whose p-values give the Monte Carlo error.
_HALVES = 16


@dataclass(frozen=True)
class RankEnvelope:
    #: The share of the patterns, the data included, that are at least as extreme as the data.
    p_value: float
    p_value_mcse: float
    #: The band that the patterns span which the test would not reject. The data leave it
    #: somewhere if and only if `p_value` is at most the test's size.
    lower: FloatArray
    upper: FloatArray


def rank_envelope(observed: FloatArray, simulated: FloatArray, size: float) -> RankEnvelope:
    """Test `observed` (distances) against `simulated` (replicates, distances), at `size`."""
    values, codes = _coded(observed, simulated)
    ranks = _ranks(codes)
    p_value = _p_value(ranks)
    kept = ~_rejected(ranks, size)
    lower, upper = np.array([(row[kept].min(), row[kept].max()) for row in values]).T
    if not kept[0] and not ((observed < lower) | (observed > upper)).any():
        # Counts can tie with the band's edge. The tie goes to the data, which are more extreme.
        for at in np.flatnonzero(ranks[:, 0] == ranks[:, 0].min()):
            if len(others := values[at, kept & (values[at] != observed[at])]):
                lower[at], upper[at] = others.min(), others.max()
    return RankEnvelope(p_value, _p_value_mcse(codes, p_value), lower, upper)


def rank_p_value(observed: FloatArray, simulated: FloatArray) -> float:
    """The p-value of `rank_envelope` alone."""
    return _p_value(_ranks(_coded(observed, simulated)[1]))


def is_rejected(p_value: float, size: float) -> bool:
    """Whether p ≤ size. The slack allows for the rounding in a size such as 1 − 0.9."""
    return p_value <= size + 1e-12


def _coded(observed: FloatArray, simulated: FloatArray) -> tuple[FloatArray, Ranks]:
    """The values, and a code for each distinct value in each row. Codes rise from row to row."""
    values = np.empty((len(observed), len(simulated) + 1))
    values[:, 0], values[:, 1:] = observed, simulated.T
    codes = np.empty(values.shape, np.int32)
    first = 0
    for row, own in zip(codes, values, strict=True):
        distinct, places = np.unique(own, return_inverse=True)
        row[:], first = places + first, first + len(distinct)
    return values, codes


def _ranks(codes: Ranks) -> Ranks:
    """Twice the rank from the nearer end, along each row. Equal values share their mean rank."""
    ties, patterns = np.bincount(codes.ravel()), codes.shape[1]
    below = (ties.cumsum() - ties) % patterns
    rank = 2 * below + ties + 1
    return np.minimum(rank, 2 * (patterns + 1) - rank).astype(np.int32)[codes]


def _as_extreme(ranks: Ranks) -> IntArray:
    """For each pattern (column), how many are at least as extreme, itself included."""
    words = np.sort(ranks, axis=0)
    order = np.lexsort(words[::-1])
    groups = np.concatenate([[0], np.diff(words[:, order], axis=1).any(axis=0).cumsum()])
    counts = np.empty(len(order), np.int64)
    counts[order] = np.bincount(groups).cumsum()[groups]
    return counts


def _p_value(ranks: Ranks) -> float:
    # Only patterns that share the data's first letter need to be compared in full.
    least = ranks.min(axis=0)
    ahead = np.sum(least < least[0]) + _as_extreme(ranks[:, least == least[0]])[0]
    return float(ahead / len(least))


def _rejected(ranks: Ranks, size: float) -> BoolArray:
    """The patterns whose own p-value is at most `size`."""
    least = ranks.min(axis=0)
    most = min(math.floor((size + 1e-12) * len(least)), len(least) - 1)
    bar = np.partition(least, most)[most]
    rejected = least < bar
    rejected[least == bar] = rejected.sum() + _as_extreme(ranks[:, least == bar]) <= most
    return rejected


def _p_value_mcse(codes: Ranks, p_value: float) -> float:
    """The spread of the p-value among halves of the simulations: the delete-half jackknife.

    The data's own extreme rank is a small, noisy count, so this error is several times the
    binomial one. The binomial error is the least that is given.
    """
    rng, count = np.random.default_rng(0), codes.shape[1] - 1
    if count < 2:
        return math.nan
    found = []
    for _ in range(_HALVES // 2):
        first = rng.permutation(count) < count // 2
        for half in (first, ~first):
            found.append(_p_value(_ranks(codes.compress(np.append(True, half), axis=1))))
    share = (p_value * (count + 1)) / (count + 2)
    return max(float(np.std(found)), math.sqrt(share * (1 - share) / count))
