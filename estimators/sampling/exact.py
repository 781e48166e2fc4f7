"""The exact test of random scatter, for counts too sparse for χ².

Given their total N, Poisson counts in q units are multinomial. χ² and Morisita's index both rise
with the number of pairs of individuals that share a unit, so its distribution serves for both.
"""

import math
from functools import lru_cache

import numpy as np
from scipy import special

from estimators.arrays import FloatArray

#: Rounding hides a smaller chance.
SMALLEST = 1e-10
#: With this many pairs expected, a 5% χ² test rejects under 6% of random samples.
_ENOUGH_PAIRS = 500


def is_sparse(units: int, total: int) -> bool:
    """Whether χ² is a poor guide. Its error falls with the root of the pairs expected."""
    return total * (total - 1) / 2 / units < _ENOUGH_PAIRS


def exact_p_value(units: int, total: int, pairs: float) -> float:
    """The chance of at least so many unordered pairs, or `SMALLEST` if it is below that."""
    tails = _upper_tails(units, total)
    return max(float(tails[int(pairs)]), SMALLEST) if pairs < len(tails) else SMALLEST


def two_sided_size(units: int, total: int) -> float:
    """How often random scatter falls outside the 2.5% and 97.5% points of χ²."""
    tails = _upper_tails(units, total)
    chi_square = units * (2 * np.arange(len(tails)) + total) / total - total
    low, high = special.chdtri(units - 1, [0.975, 0.025])
    chances = -np.diff(tails, append=0)
    return float(chances[(chi_square <= low) | (chi_square >= high)].sum())


@lru_cache(maxsize=1024)
def _upper_tails(units: int, total: int) -> FloatArray:
    """The chance of at least 0, 1, 2, … pairs.

    For independent Poisson counts, the characteristic function of the total and the pairs is that
    of one unit to the power q. Summing over the total's angles picks out the samples with N
    individuals, and a Fourier transform over the pairs' angles gives their distribution.
    """
    mean, expected = total / units, total * (total - 1) / 2 / units
    counts = np.arange(min(total, int(mean + 12 * math.sqrt(mean)) + 30) + 1)
    chances = np.exp(special.xlogy(counts, mean) - mean - special.gammaln(counts + 1))
    # Both circles are so long that what wraps around them has a chance below 1e-15.
    crowded = counts[units * chances > 1e-16][-1]
    most = crowded * (crowded - 1) / 2 + expected + 12 * math.sqrt(expected) + 40
    length, steps = 2 * math.ceil(most / 2), 2 * int(5 * math.sqrt(total)) + 31
    turns = 2 * np.pi * np.arange(-(steps // 2), steps // 2 + 1) / steps
    # |φ|² is at most 1 − 2p₀p₁(1 − cos θ), so with many units few angles matter.
    turns = turns[units * chances[0] * chances[1] * (1 - np.cos(turns)) < 45]
    angles = 2 * np.pi * np.arange(length // 2 + 1) / length
    by_pairs = special.expm1(1j * np.outer(counts * (counts - 1) / 2, angles))
    by_total = special.expm1(1j * np.outer(turns, counts))
    # φ − 1, since φ itself would lose the digits that a power of 10⁹ needs.
    excess = (by_total * chances) @ (by_pairs + 1) + chances @ by_pairs
    excess -= special.pdtrc(counts[-1], mean)
    terms = np.exp(units * special.log1p(excess) - 1j * total * turns[:, None]).sum(axis=0)
    distribution = np.fft.irfft(np.conj(terms / terms[0]), length)
    return np.clip(np.cumsum(distribution[::-1])[::-1], 0, 1)
